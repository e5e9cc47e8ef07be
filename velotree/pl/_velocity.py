"""The picture of the velocity field."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize
from scipy.spatial import KDTree

from .. import _check
from .._accessors import accepting_accessors
from .._core.field.transfer import carry_over
from .._core.vectors import Array
from .._data.genes import Genes
from .._docs import shared
from .._store.access import read
from .._store.colors import Palette
from .._store.freshness import require
from . import _canvas
from ._canvas import INK, Drawn, Sheet, Size
from ._legend import Legend
from ._paint import Bounds, Style

Kind = Literal["raw", "smoothed", "projected"]
KINDS = {
    "raw": ("velocity", "reduce"),
    "smoothed": ("smoothed", "smooth_velocity"),
    "projected": ("projected", "project_velocity"),
}
GRID = 150  # nodes along each axis
REACH = 0.015  # how far a streamline may be from a cell, as a share of the picture
AVERAGED = 30  # nearest cells at most, whose arrows make the field at a node
TURNED = 20  # degrees from which two fields differ to the eye
RED = "#e4002b"


@accepting_accessors
@shared
def velocity(
    adata: AnnData,
    *,
    kind: Kind | Sequence[Kind] | None = None,
    basis: str | None = None,
    color: str | Sequence[str] | None = None,
    palette: Palette = None,
    cmap: str | Colormap | None = None,
    vmin: Bounds = None,
    vmax: Bounds = None,
    vcenter: Bounds = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    size: float | None = None,
    legend_loc: str | None = "right margin",
    legend_fontsize: float | str | None = None,
    colorbar_loc: str | None = "right",
    key: str = "velotree",
    ax: Axes | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    save: bool | str | Path | None = None,
) -> Drawn:
    """Draw streamlines of the velocity field, where there are cells.

    With several fields, a line is red where its direction in the picture differs by over 20
    degrees from that of the field before.

    Parameters
    ----------
    {adata}
    kind
        ``"raw"``, ``"smoothed"``, ``"projected"`` or several. By default all that have been
        computed; with `ax`, the last of them.
    {basis}
    {color}
    {legend}
    {key}
    {show}

    Returns
    -------
    The axes, or a list of them, unless the figure is shown.
    """
    result = read(adata, key)
    sheet = Sheet("velocity", ax, figsize, show, save)
    legend = Legend(legend_loc, legend_fontsize, colorbar_loc)
    genes = Genes(adata, layer, use_raw, gene_symbols)
    style = Style(color, palette, cmap, size, genes, (vmin, vcenter, vmax))
    if result.input.is_placed and not result["velocity"].any():
        raise ValueError("The query has no velocity of the reference's kind. Draw the reference.")
    done = [name for name, (_, step) in KINDS.items() if result.done(step)]
    kinds = (done if ax is None else done[-1:]) if kind is None else np.atleast_1d(kind).tolist()
    for name in kinds:
        _check.one_of("kind", name, KINDS)
    require(result, *(KINDS[name][1] for name in kinds if name not in done))
    (basis, xy), paints = _canvas.plane(result, basis), style.paints(result)
    # The fields of one colouring go in a column if the figure is taller than it is wide.
    upright = len(paints) == 1 and figsize is not None and np.argmax(figsize) == 1
    axes = sheet.panels(len(kinds) * len(paints), (4.6, 4), 1 if upright else max(len(kinds), 2))
    x, at = result.at_landmarks("position"), xy[result.landmarks.cells]
    grid, fields = _Grid(at), []
    for i, name in enumerate(kinds):
        v = result.at_landmarks(KINDS[name][0])
        fields.append(grid.average(v[:, :2] if basis == result.stem else carry_over(x, v, at)))
        turned = np.abs(np.angle(fields[i] * fields[max(i - 1, 0)].conj(), deg=True)) > TURNED
        for panel, paint in zip(axes[i :: len(kinds)], paints, strict=True):
            faint = 0.25 * _canvas.weight(panel) ** 2  # dots pile up in a small panel
            paint.scatter(panel, xy, legend=legend if i == len(kinds) - 1 else None, alpha=faint)
            _streamlines(panel, grid, fields[i], turned)
            _canvas.title(panel, f"{name} velocity")
            _canvas.tidy(panel)
            if i:
                note = f"over {TURNED}° from {kinds[i - 1]}"
                panel.set_xlabel(note, color=RED, size=legend.points(panel), labelpad=0)
    return sheet.finish(axes)


class _Grid:
    """A regular grid over the cells, on which their arrows are averaged."""

    def __init__(self, xy: Array) -> None:
        low, span = xy.min(axis=0), np.ptp(xy, axis=0) + 1e-9
        ticks = np.linspace(-0.02, 1.02, GRID)
        self.x, self.y = (low + ticks[:, None] * span).T
        cells = KDTree((xy - low) / span)
        nodes = np.stack(np.meshgrid(ticks, ticks), axis=-1)
        distance, self._nearest = cells.query(nodes, list(range(1, min(AVERAGED, len(xy)) + 1)))
        # Few cells lie far apart, so their lines may run further from them.
        third = min(3, len(xy))
        reach = max(REACH, float(np.median(cells.query(cells.data, [third])[0])))
        self._empty = (distance[..., 0] > reach) | (distance[..., third - 1] > 2 * reach)
        self._weights = np.exp(-np.square(np.minimum(distance / reach, 20)) / 2)

    def average(self, arrows: Array) -> Array:
        """The field as complex numbers, with NaN where there are no cells."""
        total = (self._weights * (arrows @ [1, 1j])[self._nearest]).sum(axis=-1)
        return np.where(self._empty, np.nan, total / self._weights.sum(axis=-1))


def _streamlines(ax: Axes, grid: _Grid, field: Array, turned: Array) -> None:
    """Lines whose width is the speed, and which are red where they are `turned`."""
    speed, scale = np.nan_to_num(np.abs(field)), _canvas.weight(ax)
    if not speed.any():
        return
    ax.streamplot(
        grid.x,
        grid.y,
        np.ma.masked_invalid(field.real),
        np.ma.masked_where(np.isnan(field), field.imag),
        color=turned.astype(float),
        cmap=ListedColormap([INK, RED]),
        norm=Normalize(0, 1),
        linewidth=scale * (0.4 + 0.7 * np.minimum(speed / np.quantile(speed[speed > 0], 0.9), 1)),
        density=1.7 * scale,
        arrowsize=0.7 * scale,
        minlength=0.05,
    )
