"""A new lineage on a finished tree. It takes its cells from the route on which it lay."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..fates.candidates import Candidate
from ..lineages.choice import TipCandidates
from ..tree import Tree
from ..vectors import Array
from . import reshaping

FEWEST_BETWEEN = 10  # cells between two forks; with fewer, the new lineage leaves at the old fork
SHARED = 1 / 3  # a segment off the route gives up cells only if it holds this much of the candidate

# Names a new inner segment, from the tree, the segment that it is cut from, and any new fates.
InnerNamer: TypeAlias = Callable[[Tree, int, list[str]], str]


def add_lineage(
    tree: Tree, candidate: Candidate, fates: TipCandidates, clock: Array, name_inner: InnerNamer
) -> Tree:
    """Make a named candidate a lineage. `fates` has the graph in which its tip lies, and `clock`
    is each cell's time in that graph."""
    tip = int(tree.landmarks.cells[candidate.tip])
    host = int(tree.of_cell[tip])
    through = np.flatnonzero(tree.above[host, tree.last])
    lineage = int(through[tree.weights[tip, through].argmax()])
    side, parting = _parting(tree, candidate, lineage, fates)

    # The fork is found by the clock, and must be put in pseudotime: at the same rank on the route.
    time, route = tree.time, tree.on_lineage(lineage)
    rank = max(int((clock[route] <= parting).sum()), 1)
    just_after = np.nextafter(np.sort(time[route])[rank - 1], np.inf)
    earlier = time[route & (time < min(time[tip], time[tree.tips[lineage]], just_after))]
    held = _held_cells(tree, host, tip)
    if not len(earlier) or tip in held:
        raise _no_room(candidate, tree.names[host])

    side &= np.isin(tree.of_cell, [*tree.path(host), *_sharing_segments(tree, candidate)])
    side[held], side[tip] = False, True
    tree, parent = _make_fork(tree, candidate, float(earlier.max()), side, name_inner)
    return reshaping.sprout(tree, parent, side & (time > tree.spans[1][parent]), candidate)


def _parting(
    tree: Tree, candidate: Candidate, lineage: int, fates: TipCandidates
) -> tuple[Array, float]:
    """Which cells have a past most like the candidate's, and when it parts from a lineage."""
    landmarks, last = fates.graph.landmarks, tree.last[lineage]
    number = np.full(len(tree.landmarks.cells), -1)
    number[landmarks] = np.arange(len(landmarks))
    known = [each for each in tree.candidates if each.segment >= 0]
    tips = [each.renumbered(number) for each in (*known, candidate) if number[each.tip] >= 0]
    tips = [tip if len(tip.cells) else replace(tip, cells=np.array([tip.tip])) for tip in tips]
    if last not in (segments := [tip.segment for tip in tips]):
        raise ValueError(f"{tree.names[last]!r} is no lineage of cells, so nothing can leave it.")
    forks = fates.forks_between(tips)
    serves_both = forks.serves[:, -1] & forks.serves[:, segments.index(last)]
    side = landmarks[forks.likelihood.argmax(axis=1) == len(tips) - 1]
    return np.isin(tree.landmarks.anchor, side), float(forks.end[serves_both].max())


def _held_cells(tree: Tree, host: int, tip: int) -> list[int]:
    """The cells that no new lineage may take: each segment on its way keeps its last one, each
    lineage its tip, and each merge its tail."""
    held = tree.tips.tolist()
    for link, (tail, _) in zip(tree.links, tree.link_cells, strict=True):
        if link.kind == "merge":
            held.append(tail)
    for segment in tree.path(host):
        if not tree.is_tip[segment] and len(own := tree.cells_on(segment)):
            held.append(own[np.where(own == tip, -1, tree.time[own]).argmax()])
    return held


def _sharing_segments(tree: Tree, candidate: Candidate) -> list[int]:
    """The segments among which the cells of a candidate that a search proposed were divided."""
    if candidate.found_as == "cell":
        return []
    own = tree.of_cell[tree.landmarks.cells[candidate.cells]]
    return [segment for segment in range(len(tree)) if (own == segment).mean() >= SHARED]


def _make_fork(
    tree: Tree, candidate: Candidate, time: float, side: Array, name_inner: InnerNamer
) -> tuple[Tree, int]:
    """The tree with a fork near `time` on the way to the candidate, whose cells are `side`; and
    the segment that ends in that fork."""
    tip, (start, end) = tree.landmarks.cells[candidate.tip], tree.spans
    host, latest = int(tree.of_cell[tip]), tree.time[tip]
    segment = next((int(s) for s in tree.path(host) if time < end[s]), host)
    name, is_inner = tree.names[segment], not tree.is_tip[segment]
    early = (tree.of_cell == segment) & (tree.time <= time)
    late = (tree.of_cell == segment) & ~early & ~side
    if is_inner and late.sum() < FEWEST_BETWEEN and end[segment] < latest:
        return tree, segment
    if tree.parent[segment] >= 0 and early.sum() < FEWEST_BETWEEN and start[segment] < latest:
        return tree, int(tree.parent[segment])
    if not late.any() or not early.any() or time < start[segment]:
        raise _no_room(candidate, name)
    # A fate keeps its name. Of an inner segment, the larger part does.
    if is_inner and early.sum() > late.sum():
        names = name, name_inner(tree, segment, [])
    else:
        names = name_inner(tree, segment, [candidate.name]), name
    return reshaping.split(tree, segment, time, names), segment


def _no_room(candidate: Candidate, segment: str) -> ValueError:
    return ValueError(
        f"{candidate.name!r} lies at the very start or end of {segment!r}, so no branch can lead "
        "to it. Choose another tip."
    )
