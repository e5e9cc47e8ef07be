"""Segments and lineage weights for every cell of a forest."""

from dataclasses import dataclass, replace

import numpy as np

from .. import forests
from ..field.landmarks import Landmarks
from ..field.neighbourhood import Neighbourhood
from ..links.link import Link
from ..parallel import chunks
from ..vectors import Array, norm
from .branches import Branch
from .forks import Forks, find_forks

MEETING = 3.0  # radii from its end within which a route is met at its end


@dataclass(frozen=True)
class Lineages:
    """A forest of segments, parents first, and where each cell lies in it."""

    parent: Array  # of each segment
    last: Array  # the last segment of each lineage
    tip: Array  # the landmark at the end of each lineage
    evidence: Array  # of each segment: that of the strongest lineage through it
    segment: Array  # of each cell
    weights: Array  # cells x lineages


def assign(
    parent: Array,
    branches: list[Branch],
    state: Array,
    time: Array,
    marks: Landmarks,
) -> Lineages:
    """Find the forks of each tree of the landmarks, and put all cells between them.

    `parent` and `tips` count landmarks. `state`, `time` and `anchor` have a row for each cell.
    """
    landmarks, anchor = marks
    tree, tips = forests.root_of(parent), np.array([branch.tip for branch in branches])
    segment, weights = np.empty(len(time), np.int64), np.zeros((len(time), len(tips)))
    above: list[int] = []
    last: list[int] = []
    ordered: list[int] = []
    for own, before in forests.split(parent):
        cells, ends = np.flatnonzero(tree[anchor] == tree[own[0]]), tips[np.isin(tips, own)]
        local = [
            replace(
                b,
                tip=int(np.searchsorted(own, b.tip)),
                cells=np.searchsorted(own, b.cells),
                beside=np.searchsorted(own, b.beside),
            )
            for b in branches
            if b.tip in ends
        ]
        at = landmarks[own]
        forks = find_forks(before, time[at], state[at].astype(float), local)
        found, share = _in_chunks(forks, state, time, cells, np.searchsorted(own, anchor[cells]))
        leaves = np.flatnonzero(np.isinf(forks.end))
        columns = forks.serves[leaves].argmax(axis=1)
        segment[cells] = found + len(above)
        weights[cells, len(last) : len(last) + len(ends)] = share[:, columns]
        last += (leaves + len(above)).tolist()
        ordered += ends[columns].tolist()
        above += np.where(forks.parent < 0, -1, forks.parent + len(above)).tolist()
    # A tip cell defines its lineage, so no last segment is empty, even one that the user forced.
    stray = segment[landmarks[ordered]] != last
    for column in np.flatnonzero(stray & (parent[ordered] >= 0)):
        cell = landmarks[ordered[column]]
        segment[cell], weights[cell] = last[column], np.eye(len(last))[column]
    strength = {branch.tip: branch.evidence for branch in branches}
    through = forests.ancestry(np.array(above))[:, last]
    evidence = (through * [strength[tip] for tip in ordered]).max(axis=1)
    return _without_empty(
        Lineages(np.array(above), np.array(last), np.array(ordered), evidence, segment, weights)
    )


def _in_chunks(
    forks: Forks, state: Array, time: Array, cells: Array, anchor: Array
) -> tuple[Array, Array]:
    def work(rows: slice) -> tuple[Array, Array]:
        return forks.assign(state[cells[rows]].astype(float), time[cells[rows]], anchor[rows])

    segment, weights = zip(*chunks(work, len(cells), 32, "lineages"), strict=True)
    return np.concatenate(segment), np.concatenate(weights)


def _without_empty(found: Lineages) -> Lineages:
    """Merge the two forks around a segment that holds no cell."""
    kept = np.bincount(found.segment, minlength=len(found.parent)) > 0
    kept[found.last] = kept[found.parent < 0] = True
    number = np.cumsum(kept) - 1
    parent = np.where(found.parent < 0, -1, number[forests.climb(found.parent, kept)[found.parent]])
    last, segment = number[found.last], number[found.segment]
    return Lineages(parent[kept], last, found.tip, found.evidence[kept], segment, found.weights)


def link_ends(links: list[Link], found: Lineages, near: Neighbourhood, marks: Landmarks) -> Array:
    """Links x (tail, head), as cells, with the two ends of a merge on different segments.

    Where two routes meet only at their ends, the one with fewer cells is the one that merges.
    """
    segment, size, y = found.segment[marks.cells], np.bincount(found.segment), near.denoised
    tip, ends = dict(zip(found.last, found.tip, strict=True)), []
    for link in links:
        tail, head = link.tail, link.head
        others = np.flatnonzero(~forests.ancestry(found.parent)[segment, segment[tail]])
        if link.kind == "merge" and tip.get(segment[tail]) == tail and len(others):
            head = others[norm(y[others] - y[head]).argmin()]
            end, reach = tip.get(segment[head]), MEETING * np.median(near.radius)
            if (
                end is not None
                and norm(y[end] - y[head]) < reach
                and size[segment[head]] < size[segment[tail]]
            ):
                tail, head = end, tail
        ends.append((tail, head))
    return marks.cells[np.array(ends, int).reshape(-1, 2)]
