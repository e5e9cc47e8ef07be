"""The picture of the tree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import Colormap, is_color_like
from matplotlib.ticker import MaxNLocator

from .. import _check
from .._accessors import accepting_accessors
from .._aliases import Mask
from .._core.tree import Tree
from .._core.vectors import Array
from .._data import columns
from .._data.genes import Genes
from .._docs import shared
from .._fit import velocity_test
from .._store.access import read_tree
from .._store.colors import Palette
from .._store.freshness import require
from . import _candidates, _canvas, _layouts, _lines
from ._canvas import INK, Drawn, Sheet, Size
from ._labels import Labels
from ._legend import Legend
from ._paint import Bounds, Paint, Style

FEW = 12  # lineages up to which the segments have a legend, and the lines their full weight


@dataclass(frozen=True)
class _Pen:
    """The user's `edges_width` and `edges_color`."""

    width: float | None
    color: Any

    def __post_init__(self) -> None:
        if self.width is not None:
            _check.number("edges_width", self.width)
        if self.color is not None and not is_color_like(self.color):
            raise ValueError(f"`edges_color` must be a colour, as 'grey', not {self.color!r}.")

    def style(self, width: float, color: str = INK) -> dict[str, Any]:
        """The user's choices, or else these."""
        return {"lw": self.width or width, "color": color if self.color is None else self.color}


@accepting_accessors
@shared
def tree(
    adata: AnnData,
    *,
    color: str | Sequence[str] | None = None,
    groups: Any = None,
    mask_obs: Mask | None = None,
    basis: str | None = None,
    layout: Literal["tidy", "kamada_kawai"] = "tidy",
    palette: Palette = None,
    cmap: str | Colormap | None = None,
    vmin: Bounds = None,
    vmax: Bounds = None,
    vcenter: Bounds = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    size: float | None = None,
    title: str | None = None,
    legend_loc: str | None = "right margin",
    legend_fontsize: float | str | None = None,
    colorbar_loc: str | None = "right",
    tip_labels: bool | Mapping[str, tuple[float, float] | None] = True,
    candidates: bool | str | Sequence[str] = False,
    edges: bool = True,
    edges_width: float | None = None,
    edges_color: Any = None,
    arrows: bool = True,
    support: bool | None = None,
    key: str = "velotree",
    ax: Axes | None = None,
    figsize: Size | None = None,
    show: bool | None = None,
    save: bool | str | Path | None = None,
) -> Drawn:
    """Draw the tree, with a red arrow for each link, and any support.

    A line is dashed where it bridges a gap. A question mark stands at the tip of a fate whose
    probability is under 0.8.

    After :func:`velotree.tl.fates`, `color` may name a fate, to show its probability, or be
    ``"velotree_fates"`` for all of them. Of more than 100,000 cells, a random 100,000 are drawn.

    Parameters
    ----------
    {adata}
    {color}
    groups
        Colour only these categories of `color`. The other cells are grey.
    mask_obs
        Colour only these cells, such as those of one condition: booleans, or such a column.
    basis
        Draw the segments over this embedding, such as ``"umap"``. Where the embedding has torn a
        branch from its parent, the line between them is dotted.
    layout
        Without a `basis`: ``"tidy"`` puts pseudotime on the horizontal axis, and
        ``"kamada_kawai"`` is the paper's picture of the tree of cells.
    title
        Title of each panel. By default its `color`.
    {legend}
    tip_labels
        Whether to name the tips. A dictionary puts the names that it holds at those coordinates
        of the picture, or hides them for None: ``{"Beta": (4, -2), "Delta": None}``.
    candidates
        Mark the candidates of :func:`velotree.get.candidates` that are no lineage: the five most
        probable, or those of these names. A cross is the tip of each, and rings are its cells.
    edges
        Whether to draw the lines of the tree, with its roots, links and support.
    edges_width, edges_color
        Their width in points, and their colour. By default they are black and suit the panel.
    arrows
        Whether the lines have arrowheads. One is filled where the velocity supports the segment,
        red and reversed where it contradicts it, and otherwise hollow.
    support
        Whether to show the share of the refits of :func:`velotree.tl.support` that find each
        segment. By default only in panels of categories, where it cannot pass for their values.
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
    >>> ax = vt.pl.tree(adata, figsize=(3.4, 2.4), legend_loc="none", show=False)
    """
    _check.one_of("layout", layout, ("tidy", "kamada_kawai"))
    if basis is not None and layout != "tidy":
        raise ValueError("Give `basis` or `layout`, not both.")
    result, segments = read_tree(adata, key)
    sheet = Sheet("tree", ax, figsize, show, save)
    legend, lines = (
        Legend(legend_loc, legend_fontsize, colorbar_loc),
        _Pen(edges_width, edges_color),
    )
    places = _tip_places(segments, tip_labels)
    marked = _candidates.chosen(result, segments, candidates)
    genes = Genes(adata, layer, use_raw, gene_symbols)
    style = Style(color, palette, cmap, size, genes, (vmin, vcenter, vmax))
    n, shown = len(segments.last), columns.mask(adata, "obs", mask_obs)[result.kept]
    keyed = color is not None or n <= FEW or legend_loc != "right margin"
    paints = [replace(paint, keyed=keyed).only(shown) for paint in style.paints(result)]
    if groups is not None:
        paints = _only_groups(paints, [str(group) for group in np.atleast_1d(groups)])
    if support and edges:
        require(result, "support")
    refitted = result.findings("support") if edges and result.done("support") else {}
    verdicts = (
        velocity_test.verdicts(result, segments)[0]
        if arrows and edges and layout == "tidy"
        else None
    )
    timed, springs = basis is None and layout == "tidy", None
    if timed:
        placed = _layouts.tidy(segments)
    elif basis is not None:
        placed = _layouts.over(segments, _canvas.plane(result, basis)[1])
    else:
        require(result, "tree")
        xy, springs = _layouts.springs(result.edges.parent, result["varifold"], *result.landmarks)
        placed = _layouts.over(segments, xy)
        for s, tip in zip(segments.last, segments.tips, strict=True):
            placed.lines[s][-1] = xy[tip]

    grown = max(1, (n / 8) ** 0.4)
    margin = max((legend.width(paint.labels) for paint in paints), default=0)
    height = max(2.8, min(1.6 + 0.65 * n, 4 + 0.22 * n)) if timed else 4.6 * grown
    axes = sheet.panels(
        len(paints), ((5.8 if timed else 4.8) * grown + max(margin, 0.6), height), across=2
    )
    for panel, paint in zip(axes, paints, strict=True):
        shares = refitted if support or (support is None and paint.legend is not None) else {}
        labels, font = Labels(panel), legend.points(panel, 1 if n <= FEW else 0.83)
        _name_tips(labels, segments, placed.lines, places, font, timed=timed)
        if timed:
            panel.set_xlabel("pseudotime", size=_canvas.font_size(panel))
        paint.scatter(panel, placed.cells, legend=legend, labels=labels)
        _candidates.draw(panel, labels, marked, placed.cells, 0.83 * font)
        if edges:
            pen = lines.style(1.6 * _canvas.weight(panel) * (1 if n <= FEW else 0.65))
            if springs is None:
                _lines.draw_lines(panel, segments, placed, shares.get("segments"), pen)
            else:
                thin = lines.style(0.5, "0.45")
                panel.add_collection(LineCollection(list(springs), zorder=0, **thin))
            if verdicts is not None:
                _lines.draw_arrows(panel, placed.lines, verdicts, pen)
            _lines.draw_roots(panel, segments, placed.lines, pen)
            _lines.draw_links(panel, segments, placed, shares.get("links"), timed=timed)
            _lines.mark_unsure(panel, segments, placed.lines, pen, 0.83 * font)
        if shares:
            _lines.write_support(labels, segments, placed.lines, shares["segments"], 0.83 * font)
        if legend_loc not in (None, "none"):
            _lines.explain(panel, verdicts, 0.75 * font, has_support=bool(shares))
        if timed:
            named = [name for name in places if places[name] is None]
            _time_axis(panel, segments, named, font, margin if ax is None else 0)
        else:
            _canvas.tidy(panel)
            panel.margins(0.14 if places else 0.04, 0.08 if places else 0.04)
        _canvas.title(panel, paint.title)
        if title is not None or color is None:
            panel.title.set_text(title or "")
    return sheet.finish(axes)


def _tip_places(segments: Tree, given: Any) -> dict[str, Array | None]:
    """The tips to name, each with the user's place for its name, or None for a free one."""
    if not isinstance(given, Mapping):
        if not isinstance(given, bool | np.bool_):
            raise ValueError(
                f"`tip_labels` is True, False or a dictionary of places, not {given!r}."
            )
        return dict.fromkeys(segments.lineages if given else [])
    places: dict[str, Array | None] = dict.fromkeys(segments.lineages)
    for name, place in given.items():
        if str(name) not in places:
            raise _check.unknown("lineage", name, segments.lineages)
        if place is None:
            del places[str(name)]
            continue
        at = np.asarray(place)
        if at.shape != (2,) or at.dtype.kind not in "iuf" or not np.isfinite(at).all():
            raise ValueError(
                f"In `tip_labels`, give {name!r} an x and a y, or None, not {place!r}."
            )
        places[str(name)] = at
    return places


def _only_groups(paints: list[Paint], groups: list[str]) -> list[Paint]:
    known = [name for paint in paints for name in paint.legend or ()]
    for group in groups:
        if group not in known:
            raise _check.unknown("group", group, known)
    wanted = [np.flatnonzero(np.isin(list(paint.legend or ()), groups)) for paint in paints]
    return [
        p.only(np.isin(p.values, codes)) if len(codes) else p
        for p, codes in zip(paints, wanted, strict=True)
    ]


def _time_axis(ax: Axes, segments: Tree, named: list[str], font: float, margin: float) -> None:
    """From 0 to 1, or over the times of a subtree, with room for the `named` tips in a panel that
    a legend's `margin` narrows."""
    _canvas.tidy(ax, "bottom")
    width = 72 * max(1.15 * _canvas.inches(ax)[0] - margin * _canvas.weight(ax), 1)
    first = np.floor(10 * min(segments.spans[0].min(), segments.time.min())) / 10
    last = max(np.ceil(10 * max(segments.spans[1].max(), segments.time.max())) / 10, first + 0.1)
    left = first - (0.1 if segments.links else 0.05) * (last - first)
    right = last + 0.03 * (last - first)
    for end, name in zip(segments.spans[1][segments.last], segments.lineages, strict=True):
        if name in named:
            share = min(font * (1.2 + 0.7 * max(map(len, name.split("\n")))) / width, 0.5)
            right = max(right, left + (end - left) / (1 - share))
    roomy = width * (last - first) / (right - left) > 16 * _canvas.font_size(ax)
    ax.set(xlim=(left, right), ylim=(0.4 - len(segments.last), 0.6))
    ticks = MaxNLocator(5 if roomy else 2, steps=[1, 2, 5]).tick_values(first, last)
    ax.set_xticks([tick for tick in ticks if first - 1e-9 <= tick <= last + 1e-9])
    ax.tick_params(labelsize=_canvas.font_size(ax))
    ax.xaxis.label.set_x(((first + last) / 2 - left) / (right - left))
    ax.spines["bottom"].set_bounds(first, last)


def _name_tips(
    labels: Labels,
    segments: Tree,
    lines: list[Array],
    places: dict[str, Array | None],
    size: float,
    *,
    timed: bool,
) -> None:
    for s, name in zip(segments.last, segments.lineages, strict=True):
        font = {"fontweight": "bold"} if segments.is_fate[s] else {"fontstyle": "italic"}
        if (place := places.get(name)) is not None:
            labels.add(name, place, None, fontsize=size, **font)
        elif name in places and len(line := lines[s]) and (timed or (segments.of_cell == s).any()):
            outward = np.array([1.0, 0]) if timed else line[-1] - line[-min(12, len(line))]
            labels.add(name, line[-1], outward, fontsize=size, **font)
