"""The candidates that were turned down, on a picture of the tree."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._check import not_among
from .._core.fates.candidates import Candidate
from .._core.tree import Tree
from .._core.vectors import Array, spaced
from .._data.columns import distinct_names
from .._fit import listing
from .._store.result import Result
from . import _canvas
from ._labels import Labels

MARK = "0.2"
MOST_MARKED = 5  # candidates, unless they are named
MOST_RINGS = 60  # of one candidate's cells


def chosen(result: Result, tree: Tree, given: Any) -> dict[str, tuple[int, Array]]:
    """The tip and the cells of each candidate that `given` asks for, by its name."""
    is_flag = isinstance(given, bool | np.bool_)
    if given is None or (is_flag and not given):
        return {}
    listing.warn_if_unlisted(tree)
    rows = {row.name: row for row in listing.named_candidates(result, tree)}
    names = _likeliest(rows.values()) if is_flag else distinct_names(given)
    for name in names:
        if name not in rows:
            raise not_among("candidate", name, rows)
    return {
        name: (listing.tip_cell(tree, rows[name]), listing.members(tree, rows[name]))
        for name in names
    }


def _likeliest(candidates: Iterable[Candidate]) -> list[str]:
    """The names of the most probable of the candidates that are no lineage."""
    free = [candidate for candidate in candidates if candidate.segment < 0]
    free.sort(key=lambda candidate: -np.nan_to_num(candidate.probability))
    return [candidate.name for candidate in free[:MOST_MARKED]]


def draw(
    ax: Axes, labels: Labels, marked: dict[str, tuple[int, Array]], xy: Array, font: float
) -> None:
    """A ring on some cells of each, and a cross with its name at its tip."""
    scale = _canvas.weight(ax)
    for name, (tip, cells) in marked.items():
        own = xy[cells[spaced(len(cells), MOST_RINGS)]]
        ax.plot(*own.T, "o", mfc="none", mec=MARK, mew=0.5 * scale, ms=4.5 * scale, alpha=0.8)
        ax.plot(*xy[tip], "X", mfc=MARK, mec="white", mew=0.7 * scale, ms=9 * scale, zorder=5)
        labels.add(name, xy[tip], np.array([0, 1]), fontsize=font, color=MARK)
