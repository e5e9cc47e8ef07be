"""The automatic choices, and where the velocity was overruled."""

from pathlib import Path

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.ticker import LogLocator, NullFormatter, ScalarFormatter

from .._accessors import accepting_accessors
from .._docs import shared
from .._store.access import read
from .._store.result import Result
from .._store.trees import load_tree
from . import _canvas, _layouts
from ._canvas import INK, Drawn, Sheet, Size
from ._paint import Paint

# Tuning curve -> parameter, measure, label of the measure, and which axis is logarithmic.
CURVES = {
    "spectrum": ("n_comps", "variance", "variance of the component", "y"),
    "semigroup": ("t_diff", "error", "semigroup error", "x"),
    "local_dim": ("radius", "dimension", "mean local dimension", ""),
    "convergence": ("n_neighbors", "spread", "mean distance between ends", ""),
    "margin": ("margin", "spread", "spread of the ends, in radii", ""),
}
CHOSEN = "#d62728"


@accepting_accessors
@shared
def diagnostics(
    adata: AnnData,
    *,
    basis: str | None = None,
    key: str = "velotree",
    figsize: Size | None = None,
    show: bool | None = None,
    save: bool | str | Path | None = None,
) -> Drawn:
    """Draw each automatic choice on its tuning curve, and where velocity disagrees with the tree.

    A red line marks the chosen value, and a parameter that you gave has no curve. The paper flavor
    adds its criteria for `n_neighbors`, `margin` and `sigma_t`. In the last panel, red cells have a
    velocity that points against their curve: there the geometry of the data overruled it.

    Parameters
    ----------
    {adata}
    {basis}
    {key}
    {output}

    Returns
    -------
    The axes, or a list of them, unless the figure is shown.
    """
    result = read(adata, key)
    tuning, params = result.tuning, result.params
    names = [name for name in CURVES if name in tuning]
    gaps, traced = "tangent_gaps" in tuning, result.done("curves")
    if basis is None and not _canvas.has_umap(result) and result.done("lineages"):
        xy = _layouts.tidy(load_tree(result)).cells
    elif traced:
        xy = _canvas.plane(result, basis)[1]
    sheet = Sheet("diagnostics", None, figsize, show, save)
    axes = sheet.panels(len(names) + gaps + traced, (4, 3.1), across=4 if gaps else 3)
    for ax, name in zip(axes, names, strict=False):
        parameter, measure, label, log = CURVES[name]
        table = tuning[name][tuning[name][measure] > 0] if log == "y" else tuning[name]
        ax.plot(table[parameter], table[measure], "o-", color=INK, ms=3, lw=1)
        ax.axvline(params[parameter], color=CHOSEN, lw=1.2)
        ax.set(xlabel=parameter, ylabel=label, title=f"{parameter} = {params[parameter]:.3g}")
        if log:
            ax.set(**{f"{log}scale": "log"})
            axis = ax.xaxis if log == "x" else ax.yaxis
            axis.set(major_locator=LogLocator(), minor_formatter=NullFormatter())
            axis.set_major_formatter(ScalarFormatter() if log == "x" else "{x:g}")
        _canvas.tidy(ax, "left", "bottom")
    if gaps:
        _tangent_gaps(axes[len(names)], result)
    if traced:
        title = "velocity against (red) or along the tree"
        Paint(title, result["agreement"], None, "coolwarm_r", Normalize(-1, 1)).scatter(
            axes[-1], xy
        )
        _canvas.tidy(axes[-1])
    return sheet.finish(axes)


def _tangent_gaps(ax: Axes, result: Result) -> None:
    table, sigma_t = result.tuning["tangent_gaps"], result.params["sigma_t"]
    for parts, label in ((False, "same branch"), (True, "different branches")):
        gap = table["gap"][table["parts"] == parts]
        ax.hist(gap, np.linspace(0, 2, 31).tolist(), alpha=0.6, label=label)
    ax.axvline(sigma_t, color=CHOSEN, lw=1.2)
    ax.set(xlabel="largest tangent gap", ylabel="pairs of curves", title=f"sigma_t = {sigma_t:.3g}")
    ax.legend(frameon=False, fontsize="small")
    _canvas.tidy(ax, "left", "bottom")
