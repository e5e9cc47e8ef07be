"""The picture of where cells lie along each lineage."""

from pathlib import Path

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from .._accessors import accepting_accessors
from .._core.tree import Tree
from .._core.vectors import Array
from .._docs import shared
from .._genes.courses import Names, Strata, chosen_lineages
from .._store.access import read_tree
from .._store.colors import Palette, category_colors, segment_colors
from . import _canvas
from ._canvas import FADED, Drawn, Sheet, Size
from ._legend import BESIDE

STATIONS = 200
WIDTH = 0.03  # of the kernel, as a share of the lineage
MOST_SAMPLES = 40  # that get a line each


@accepting_accessors
@shared
def pseudotime(
    adata: AnnData,
    *,
    groupby: str | None = None,
    lineages: Names = None,
    sample_key: str | None = None,
    palette: Palette = None,
    key: str = "velotree",
    ax: Axes | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    save: bool | str | Path | None = None,
) -> Drawn:
    """Draw the density of cells along each lineage, in a panel for each.

    The area under a curve is the share of the condition's cells that are on the lineage, so both
    a delay and a loss show. Dotted lines mark the forks.

    Parameters
    ----------
    {adata}
    groupby
        Column of ``obs`` with conditions. Each gets its own curve.
    lineages
        Names of lineages. By default all.
    sample_key
        Column of ``obs`` with samples, each of which gets a faint line. By default that of
        :func:`velotree.tl.compare`, if it had the same `groupby`.
    palette
        Colours of the conditions; or of the segments, whose last ones lend theirs to the lineages.
    {key}
    {show}

    Returns
    -------
    The axes, or a list of them, unless the figure is shown.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> adata.obs["genotype"] = ["control", "mutant"] * 200
    >>> vt.tl.tree(adata)
    >>> len(vt.pl.pseudotime(adata, groupby="genotype", show=False))
    2
    """
    result, tree = read_tree(adata, key)
    sheet = Sheet("pseudotime", ax, figsize, show, save)
    wanted, strata = chosen_lineages(tree, lineages), Strata.of(result, groupby, sample_key)
    colors = segment_colors(result, tree, palette) if groupby is None else {}
    if groupby is not None:
        found = category_colors(result, groupby, strata.names, palette)
        colors = dict(zip(strata.names, found, strict=True))
    present = {name: cells for name, cells in strata.groups().items() if cells.any()}
    axes = sheet.panels(len(wanted), (3.6, 2.8), across=4)
    for i, (panel, lineage) in enumerate(zip(axes, wanted, strict=True)):
        for name, cells in present.items():
            label = lineage if groupby is None else name
            color, samples = colors[label], np.unique(strata.sample[cells])
            curve = _density(tree, lineage, cells)
            panel.fill_between(*curve, color=color, alpha=0.15, lw=0)
            panel.plot(*curve, color=color, lw=2, label=_canvas.literal(label), zorder=3)
            for s in samples if 1 < len(samples) <= MOST_SAMPLES else ():
                own = _density(tree, lineage, cells & (strata.sample == s))
                panel.plot(*own, color=color, lw=0.6, alpha=0.4)
        last = tree.names.index(lineage)
        forks = tree.spans[0][tree.above[:, last] & (tree.parent >= 0)]
        panel.vlines(forks, 0, 1, FADED, ":", transform=panel.get_xaxis_transform(), zorder=0)
        panel.set(title=_canvas.literal(lineage), xlabel="pseudotime", ylim=(0, None))
        panel.set_ylabel("" if i % 4 else "density of cells")
        _canvas.tidy(panel, "left", "bottom")
    if groupby is not None:
        BESIDE.draw(axes[:4][-1], {name: colors[name] for name in present}, lw=2)
    return sheet.finish(axes)


def _density(tree: Tree, lineage: str, cells: Array) -> tuple[Array, Array]:
    """One kernel for all conditions, reflected at both ends."""
    on, time = tree.course(tree.lineages.index(lineage))
    span = 0, time[on].max(initial=0) or 1
    count, edges = np.histogram(time[on & cells], STATIONS, span)
    density = count / cells.sum() / np.diff(edges)
    return (edges[1:] + edges[:-1]) / 2, gaussian_filter1d(density, WIDTH * STATIONS)
