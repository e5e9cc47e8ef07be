"""Pictures of the varifold dissimilarity."""

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, to_rgba_array

from .. import _check
from .._accessors import accepting_accessors
from .._core.varifold import distances
from .._core.vectors import spaced
from .._data.genes import Genes
from .._docs import shared
from .._store.access import read
from .._store.colors import Palette, segment_colors
from .._store.result import Result
from .._store.trees import load_tree
from . import _canvas
from ._canvas import Drawn, Sheet, Size
from ._mds import metric_mds
from ._paint import Bounds, Style

HEATMAP_CELLS = 800


@accepting_accessors
@shared
def dissimilarity(
    adata: AnnData,
    *,
    kind: Literal["mds", "heatmap"] | None = None,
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
    key: str = "velotree",
    ax: Axes | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    save: bool | str | Path | None = None,
) -> Drawn:
    """Draw the dissimilarity by multidimensional scaling, and as a heatmap in tree order.

    The scaling is metric MDS of the squared varifold distance, as in the paper. Of more than 500
    cells, 500 are embedded and the others are placed among them.

    Parameters
    ----------
    {adata}
    kind
        Only one of the two. By default both, or the scaling alone with `ax` or without a tree.
    {color}
    {key}
    {show}

    Returns
    -------
    The axes, or a list of them, unless the figure is shown.
    """
    if kind is not None:
        _check.one_of("kind", kind, ("mds", "heatmap"))
    result = read(adata, key, "lineages" if kind == "heatmap" else "dissimilarity")
    sheet = Sheet("dissimilarity", ax, figsize, show, save)
    genes = Genes(adata, layer, use_raw, gene_symbols)
    style = Style(color, palette, cmap, size, genes, (vmin, vcenter, vmax))
    heatmap = kind == "heatmap" or (kind is None and ax is None and result.done("lineages"))
    paints = [] if kind == "heatmap" else style.paints(result)
    axes = sheet.panels(len(paints) + heatmap, (5.4, 4.2))
    if paints:
        xy = metric_mds(result.features)[result.landmarks.anchor]
        for panel, paint in zip(axes, paints, strict=False):
            paint.scatter(panel, xy)
            _canvas.tidy(panel, "left", "bottom")
            panel.set(xlabel="MDS 1", ylabel="MDS 2", xticks=[], yticks=[])
            if color is None:
                panel.set_title("squared varifold distance")
    if heatmap:
        _heatmap(axes[-1], result, palette if color is None else None, cmap)
    return sheet.finish(axes)


def _heatmap(ax: Axes, result: Result, palette: Palette, cmap: str | Colormap | None) -> None:
    """Cells by segment, parents first, and by time within a segment."""
    tree = load_tree(result)
    order = np.lexsort([tree.time, tree.of_cell])[spaced(len(tree.time), HEATMAP_CELLS)]
    image = ax.imshow(distances(result["varifold"][order]), cmap=cmap or "magma", aspect="auto")
    ax.figure.colorbar(image, ax=ax, shrink=0.6, aspect=25, pad=0.02, label="squared distance")
    colors = segment_colors(result, tree, palette)
    segment = tree.of_cell[order]
    strip = to_rgba_array([colors[name] for name in tree.names])[segment]
    n = len(order)
    ax.imshow(strip[:, None], extent=(-0.045 * n, -0.01 * n, n - 0.5, -0.5), aspect="auto")
    _canvas.tidy(ax)
    named = np.flatnonzero(np.bincount(segment) > 0.025 * n)
    ticks = [np.flatnonzero(segment == s).mean() for s in named]
    ax.set_yticks(ticks, [_canvas.literal(tree.names[s]) for s in named], fontsize="small")
    ax.set(xlim=(-0.045 * n, n - 0.5), title="cells in tree order")
