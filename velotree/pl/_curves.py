"""The picture of the curves that follow the velocity backward."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, to_rgba_array
from matplotlib.patheffects import withStroke
from scipy.ndimage import gaussian_filter1d
from scipy.spatial import KDTree

from .._accessors import accepting_accessors
from .._aliases import Selection
from .._core.vectors import Array, far_apart, nearest, spaced, squared_distances
from .._data import columns
from .._data.genes import Genes
from .._docs import shared
from .._store.access import read
from .._store.colors import FADED, Palette, default_colors
from . import _canvas
from ._canvas import INK, Drawn, Sheet, Size
from ._labels import Labels
from ._legend import Legend
from ._paint import Bounds, Paint, Style

MOST_CURVES = 200
MOST_SIDE_BY_SIDE = 30  # more would make a band that is wider than the data
MOST_NAMED = 6  # cells up to which each curve has its cell's name
STEP = 0.005  # between the points of a line; this and the next are shares of the picture
TOGETHER = 0.03  # lines that are closer than this run side by side
LANE = 0.0055  # from one such line to the next
SMOOTHING = 4  # points of a line over which the jitter of the embedding is averaged


@accepting_accessors
@shared
def curves(
    adata: AnnData,
    *,
    cells: Selection | None = None,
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
    """Draw the backward curves of some cells, from a dot at each cell to a ring at its end.

    Each curve has the colour of its cell. Up to 30 curves are moved a little, so that those with
    a common past run side by side until they part. :func:`velotree.get.curves` gives them unmoved.

    Parameters
    ----------
    {adata}
    cells
        Names, row numbers or a mask of cells, or ``(obs_column, value)``, of which at most 200 are
        drawn. By default 20 cells from all over the data. Up to six are labelled with their names.
    {basis}
    {color}
    {legend}
    {key}
    {show}

    Returns
    -------
    The axes, or a list of them, unless the figure is shown.
    """
    result = read(adata, key, "curves")
    sheet = Sheet("curves", ax, figsize, show, save)
    legend = Legend(legend_loc, legend_fontsize, colorbar_loc)
    genes = Genes(adata, layer, use_raw, gene_symbols)
    style = Style(color, palette, cmap, size, genes, (vmin, vcenter, vmax))
    (basis, xy), paints = _canvas.plane(result, basis), style.paints(result)
    x, at = result.at_landmarks("position"), xy[result.landmarks.cells]
    if cells is None:
        chosen = result.landmarks.cells[far_apart(x, 20)]
    else:
        chosen = np.flatnonzero(np.isin(result.kept, columns.selection(adata, cells)))
        chosen = chosen[spaced(len(chosen), MOST_CURVES)]
    lines, span = [], np.ptp(xy, axis=0) + 1e-100
    for cell, curve in zip(chosen, result.curves_of(result.kept[chosen]), strict=True):
        if result.input.is_cut and not result.input.is_placed:
            # The pasts of a subtree go on before its root, where it has no cells to show them by.
            roots = result["position"][result.pasts.roots]
            curve = curve[: squared_distances(curve, roots).min(axis=1).argmin() + 1]
        # Only our own space has a linear map. Elsewhere a point goes where the cells around it are.
        line = (
            curve[:, :2] if basis == result.stem else np.median(at[nearest(curve, x, 15)], axis=1)
        )
        lines.append(_smoothed(np.vstack([xy[cell], line[1:]]) / span))
    if len(lines) <= MOST_SIDE_BY_SIDE:
        lines = _side_by_side(lines)
    names = adata.obs_names[result.kept[chosen]] if len(chosen) <= MOST_NAMED else []
    axes = sheet.panels(len(paints), (5.6, 4.4))
    for panel, paint in zip(axes, paints, strict=True):
        labels = Labels(panel)
        paint.scatter(panel, xy, legend=legend, labels=labels, alpha=0.2)
        _draw(panel, [line * span for line in lines], _colors(paint, chosen))
        for name, cell in zip(names, chosen, strict=False):
            labels.add(str(name), xy[cell], np.array([1, 0]), fontsize=legend.points(panel))
        _canvas.title(panel, "backward curves" if color is None else paint.title)
        _canvas.tidy(panel)
    return sheet.finish(axes)


def _colors(paint: Paint, cells: Array) -> Array:
    """The colours of the cells; or one for each curve, if the cells are not coloured at all."""
    if paint.legend == {}:
        return np.resize(to_rgba_array(default_colors(len(cells))), (len(cells), 4))
    own = paint.colors(cells)
    return np.where((own == to_rgba_array(FADED)).all(axis=1)[:, None], to_rgba_array(INK), own)


def _draw(ax: Axes, lines: list[Array], colors: Array) -> None:
    scale, few = _canvas.weight(ax), len(lines) <= MOST_SIDE_BY_SIDE
    width = scale * (1.3 if few else 0.5)
    outline = [withStroke(linewidth=1.6 * width, foreground="white")] if few else []
    for line, color in zip(lines, colors, strict=True):
        ax.plot(*line.T, color=color, lw=width, path_effects=outline)
        ax.plot(*line[0], "o", mfc=color, mec=INK, mew=0.6, ms=scale * (6 if few else 3), zorder=5)
        ax.plot(*line[-1], "o", mfc="white", mec=INK, mew=0.6, ms=5 * scale, zorder=4)


def _smoothed(line: Array) -> Array:
    """At even steps and without jitter, between the same ends."""
    along = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    stations = np.linspace(0, along[-1], 2 + int(along[-1] / STEP))
    even = np.column_stack([np.interp(stations, along, coordinate) for coordinate in line.T])
    # Mirrored through its ends, a line keeps them when it is averaged.
    reach = 4 * SMOOTHING
    mirrored = np.pad(even, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
    return gaussian_filter1d(mirrored, SMOOTHING, axis=0)[reach:-reach]


def _side_by_side(lines: list[Array]) -> list[Array]:
    """Where lines run together, give each a lane, on the side to which it later turns off."""
    normals = [_normals(line) for line in lines]
    side = np.zeros((len(lines), len(lines)))
    gaps = {}
    for j, other in enumerate(lines):
        closest = KDTree(other).query
        for i, line in enumerate(lines):
            distance, index = closest(line)
            across = ((line - other[index]) * normals[i]).sum(axis=1)
            gaps[i, j] = np.exp(-((distance / TOGETHER) ** 4)), across
            side[i, j] = across[distance < 3 * TOGETHER].sum()
    side = np.sign(side - side.T + 1e-12 * np.subtract.outer(*[np.arange(len(lines))] * 2))
    moved = []
    for i, line in enumerate(lines):
        near, across = map(np.array, zip(*(gaps[i, j] for j in range(len(lines))), strict=True))
        shift = LANE / 2 * side[i] @ near - (near * across).sum(axis=0) / near.sum(axis=0)
        shift = gaussian_filter1d(shift, SMOOTHING)
        shift *= np.minimum(np.arange(len(line)) / (2 * SMOOTHING), 1)  # it starts at its cell
        moved.append(line + shift[:, None] * normals[i])
    return moved


def _normals(line: Array) -> Array:
    tangent = gaussian_filter1d(np.gradient(line, axis=0), SMOOTHING, axis=0)
    return tangent[:, ::-1] * [-1, 1] / (np.linalg.norm(tangent, axis=1, keepdims=True) + 1e-100)
