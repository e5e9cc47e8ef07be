"""The picture of the tree."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patheffects import withStroke

from .. import _check
from .._core.lineages.segments import Segments
from .._core.vectors import Array, norm, unit
from .._docs import shared
from .._io.result import Result
from . import _canvas, _layouts
from ._canvas import INK, Drawn, Paint, Palette

HALO = [withStroke(linewidth=3, foreground="white")]
DOUBTFUL = 0.7  # support under which a branch is dashed


@shared
def tree(
    adata: AnnData,
    *,
    color: str | Sequence[str] | None = None,
    basis: str | None = None,
    layout: Literal["tidy", "kamada_kawai"] = "tidy",
    palette: Palette = None,
    cmap: str | None = None,
    layer: str | None = None,
    size: float | None = None,
    title: str | None = None,
    key: str = "velotree",
    ax: Axes | None = None,
    show: bool | None = None,
) -> Drawn:
    """Draw the tree. After :func:`velotree.tl.support`, each branch carries its support.

    Of more than 100,000 cells, a random 100,000 are drawn.

    Parameters
    ----------
    {adata}
    {color}
    basis
        Draw the segments over this embedding, such as ``"umap"``. Where the embedding has torn a
        branch from its parent, the line between them is dotted.
    layout
        Without a `basis`: ``"tidy"`` puts pseudotime on the horizontal axis, and
        ``"kamada_kawai"`` is the paper's picture of the tree of cells.
    title
        Title of each panel. By default its `color`.
    {key}
    {show}

    Returns
    -------
    The axes, or a list of them, unless the figure is shown.

    Examples
    --------
    >>> adata = vt.datasets.simulate(n_cells=500)
    >>> vt.tl.tree(adata)
    >>> axes = vt.pl.tree(adata, color=["true_segment", "gene3"], show=False)
    """
    _check.one_of("layout", layout, ("tidy", "kamada_kawai"))
    if basis is not None and layout != "tidy":
        raise ValueError("Give `basis` or `layout`, not both.")
    result = Result.current(adata, key, "lineages", "pseudotime")
    segments, paints = result.segments(), Paint.each(result, color, palette, layer)
    support = result.uns["support"]["segments"] if result.done("support") else None
    timed, edges = basis is None and layout == "tidy", None
    if timed:
        placed = _layouts.tidy(segments)
    elif basis is not None:
        placed = _layouts.over(segments, _canvas.plane(result, basis)[1])
    else:
        parent = result.tree()[0]
        xy, edges = _layouts.springs(parent, result["varifold"], *result.landmarks)
        placed = _layouts.over(segments, xy)
        for s, tip in zip(segments.last, result.uns["segments"]["tip"], strict=True):
            placed.lines[s][-1] = xy[tip]

    height = float(np.clip(1.6 + 0.65 * len(segments.last), 2.8, 12)) if timed else 4.6
    axes = _canvas.panels(len(paints), ax, (7 if timed else 6, height), across=2)
    for panel, paint in zip(axes, paints, strict=True):
        paint.scatter(panel, placed.cells, size, cmap)
        if edges is None:
            _draw_lines(panel, placed, support, arrows=not timed)
        else:
            panel.add_collection(
                LineCollection(list(edges), colors="0.45", linewidths=0.5, zorder=0)
            )
        _label(panel, segments, placed.lines, support, timed=timed)
        if timed:
            _time_axis(panel, segments)
        else:
            _canvas.tidy(panel)
            panel.margins(0.14, 0.08)
        if title is not None or color is None:
            panel.set_title(title or "")
    return _canvas.finish(axes, ax, show)


def _time_axis(ax: Axes, segments: Segments) -> None:
    _canvas.tidy(ax, "bottom")
    longest = max(map(len, segments.lineages))
    ax.set(xlabel="pseudotime", xticks=np.linspace(0, 1, 6), ylim=(0.4 - len(segments.last), 0.6))
    ax.set_xlim(-0.05, 1.06 + 0.022 * min(longest, 25))
    ax.spines["bottom"].set_bounds(0, 1)


def _draw_lines(ax: Axes, placed: _layouts.Layout, support: Array | None, *, arrows: bool) -> None:
    for s, line in enumerate(placed.lines):
        style = "--" if support is not None and support[s] < DOUBTFUL else "-"
        solid = np.where(placed.adrift[s][:, None], np.nan, line) if placed.adrift else line
        ax.plot(*solid.T, color="white", lw=3.2, zorder=2.5)
        ax.plot(*solid.T, color=INK, lw=1.6, ls=style, zorder=3)
        if placed.adrift and placed.adrift[s].any():
            ax.plot(*line.T, color=INK, lw=0.8, ls=":", zorder=2)
        if arrows and len(line) > 4:
            head = {"arrowstyle": "-|>", "color": INK, "lw": 0, "mutation_scale": 17, "shrinkB": 0}
            at = min(_part_way(line, 0.7), len(line) - 2)
            ax.annotate("", line[at + 1], line[at - 1], arrowprops=head, zorder=4)


def _label(
    ax: Axes, segments: Segments, lines: list[Array], support: Array | None, *, timed: bool
) -> None:
    """Mark the roots, name the tips, and write the supports."""

    def write(text: str, at: Array, offset: Array, size: str, weight: str = "normal") -> None:
        ha = "left" if offset[0] > 2 else "right" if offset[0] < -2 else "center"
        ax.annotate(
            text,
            (at[0], at[1]),
            (offset[0], offset[1]),
            textcoords="offset points",
            ha=ha,
            va="center",
            fontsize=size,
            fontweight=weight,
            path_effects=HALO,
            zorder=6,
        )

    for s, line in enumerate(lines):
        first = segments.parent[s] < 0
        if first:
            ax.plot(*line[0], "o", mfc="white", mec=INK, mew=1.6, ms=8, zorder=5)
        if s in segments.last:
            outward = np.array([1.0, 0]) if timed else unit(line[-1] - line[-min(12, len(line))])
            write(_canvas.literal(segments.names[s]), line[-1], 9 * outward, "medium", "bold")
        if support is not None and not np.isnan(support[s]):
            at = line[0 if first else _part_way(line, 0.55)]
            write(f"{support[s]:.0%}", at, np.array([0, 11]), "small")


def _part_way(line: Array, share: float) -> int:
    travelled = np.cumsum(norm(np.diff(line, axis=0)))
    return min(int(np.searchsorted(travelled, share * travelled[-1])) + 1, len(line) - 1)
