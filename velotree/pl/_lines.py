"""The lines of a tree, and the marks on them."""

from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.offsetbox import AnchoredText
from matplotlib.patches import FancyArrowPatch
from matplotlib.path import Path as Polyline
from matplotlib.transforms import ScaledTranslation
from scipy.ndimage import binary_dilation

from .._core.fates.model import SURE
from .._core.tree import Tree
from .._core.vectors import Array, norm
from . import _canvas, _layouts
from ._labels import Labels

DOUBTFUL = 0.7  # support under which a branch or a link is dashed
LINK = "#b2182b"
RING, TURN = 0.2, np.linspace(0.5, 2 * np.pi, 24)  # the arrow of a cycle, in inches and radians
# The sign for each verdict of the velocity in the caption, and its words
CAPTIONS = {
    "supports": "\N{BLACK RIGHT-POINTING TRIANGLE} supports",
    "unclear": "\N{WHITE RIGHT-POINTING TRIANGLE} unclear",
    "contradicts": "\N{BLACK LEFT-POINTING TRIANGLE} contradicts",
    "none": "not measured",
}


def draw_lines(
    ax: Axes,
    segments: Tree,
    placed: _layouts.Layout,
    support: Array | None,
    pen: dict[str, Any],
) -> None:
    for s, line in enumerate(placed.lines):
        style = "--" if support is not None and support[s] < DOUBTFUL else "-"
        bridged = segments.is_bridged(s, placed.times[s])
        adrift = placed.adrift[s] & ~bridged if placed.adrift else np.zeros(len(line), bool)
        solid = _only(line, ~(adrift | bridged))
        ax.plot(*solid.T, color="white", lw=1.8 * pen["lw"], zorder=2.5)
        ax.plot(*solid.T, ls=style, zorder=3, **pen)
        if bridged.any():
            ax.plot(*_only(line, binary_dilation(bridged)).T, ls=(0, (2, 1.5)), zorder=3, **pen)
        if adrift.any():
            ax.plot(
                *_only(line, ~bridged).T, color=pen["color"], lw=pen["lw"] / 2, ls=":", zorder=2
            )


def _only(line: Array, shown: Array) -> Array:
    """With breaks in place of the points that are not shown."""
    return np.where(shown[:, None], line, np.nan)


def draw_roots(ax: Axes, segments: Tree, lines: list[Array], pen: dict[str, Any]) -> None:
    ring = {"mfc": "white", "mec": pen["color"], "mew": pen["lw"], "ms": 2 + 3.5 * pen["lw"]}
    for s in np.flatnonzero(segments.parent < 0):
        if len(lines[s]):
            ax.plot(*lines[s][0], "o", zorder=5, **ring)


def draw_links(
    ax: Axes, segments: Tree, placed: _layouts.Layout, support: Array | None, *, timed: bool
) -> None:
    """An arrow from a route's end to where it flows in; or for a cycle, one that comes back."""
    for number, (link, (source, target)) in enumerate(
        zip(segments.links, segments.link_ends, strict=True)
    ):
        out, into = placed.lines[source], placed.lines[target]
        if not len(out) or not len(into):
            continue
        dashed = support is not None and support[number] < DOUBTFUL
        style: dict[str, Any] = {
            "color": LINK,
            "lw": 1.8 * _canvas.weight(ax),
            "ls": "--" if dashed else "-",
            "zorder": 4.5,
        }
        style |= {
            "arrowstyle": "-|>",
            "mutation_scale": 8 * style["lw"],
            "shrinkA": 0,
            "shrinkB": 0,
        }
        (tail, head), cells = segments.link_cells[number], segments.cells_of_link(number)
        whole = link.kind == "cycle" and tail != head
        if link.kind == "cycle" and not whole:
            # A ring of a fixed size in points, around the middle of the cycle's cells.
            middle = np.median(placed.cells[cells], axis=0) if len(cells) else into[0]
            place = ScaledTranslation(middle[0], middle[1], cast("Any", ax.transData))
            ring = Polyline(RING * np.column_stack([np.cos(TURN), np.sin(TURN)]))
            ax.add_artist(
                FancyArrowPatch(path=ring, transform=ax.figure.dpi_scale_trans + place, **style)
            )
            continue
        at = placed.cells[head]
        start = out[-1] if whole or source in segments.last else placed.cells[tail]
        end = (
            into[0]
            if whole
            else into[np.abs(into[:, 0] - at[0]).argmin() if timed else norm(into - at).argmin()]
        )
        ax.add_patch(
            FancyArrowPatch(tuple(start), tuple(end), connectionstyle="arc3,rad=0.25", **style)
        )


def mark_unsure(
    ax: Axes,
    segments: Tree,
    lines: list[Array],
    pen: dict[str, Any],
    size: float,
) -> None:
    """A question mark in a ring at the tip of each fate that is not sure."""
    ring = {"mfc": "white", "mec": pen["color"], "mew": pen["lw"] / 2, "ms": 1.3 * size}
    for s in np.flatnonzero(segments.probability < SURE):
        if len(lines[s]):
            ax.plot(*lines[s][-1], "o", zorder=5, **ring)
            ax.plot(*lines[s][-1], marker="$?$", ms=0.8 * size, mew=0, color=pen["color"], zorder=6)


def write_support(
    labels: Labels, segments: Tree, lines: list[Array], support: Array, size: float
) -> None:
    for s, line in enumerate(lines):
        if len(line) and not np.isnan(support[s]):
            at = line[0 if segments.parent[s] < 0 else _part_way(line, 0.55)]
            labels.add(f"{support[s]:.0%}", at, np.array([0, 1]), fontsize=size)


def _part_way(line: Array, share: float) -> int:
    travelled = np.r_[0, np.cumsum(norm(np.diff(line, axis=0)))]
    return min(int(np.searchsorted(travelled, share * travelled[-1])), len(line) - 1)


def draw_arrows(ax: Axes, lines: list[Array], verdicts: Array, pen: dict[str, Any]) -> None:
    """An arrowhead on each line, which shows the verdict of the velocity."""
    for line, verdict in zip(lines, verdicts, strict=True):
        if len(line) > 4:
            at = int(np.clip(_part_way(line, 0.8), 1, len(line) - 2))
            tip, tail = line[at + 1], line[at - 1]
            edge = fill = pen["color"]
            if verdict == "contradicts":
                tip, tail, edge, fill = tail, tip, LINK, LINK
            elif verdict != "supports":
                fill = "white"
            head = {
                "arrowstyle": "-|>",
                "mutation_scale": 10 * pen["lw"],
                "shrinkA": 0,
                "shrinkB": 0,
            }
            head |= {"ec": edge, "fc": fill, "lw": pen["lw"] / 2}
            ax.annotate("", tip, tip + 1e-3 * (tail - tip), arrowprops=head, zorder=4)


def explain(ax: Axes, verdicts: Array | None, size: float, *, has_support: bool) -> None:
    """A caption in the lower left corner, for the arrowheads and the percentages."""
    shown = [text for name, text in CAPTIONS.items() if verdicts is not None and name in verdicts]
    rows = ["velocity:  " + "   ".join(shown)] if shown else []
    rows += ["%:  refits that find the segment"] if has_support else []
    if rows:
        style = {"size": size, "color": "0.3"}
        ax.add_artist(AnchoredText("\n".join(rows), "lower left", prop=style, frameon=False, pad=0))
