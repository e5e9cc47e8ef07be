"""The tree of cells: a parent for every cell, time along the edges, and agreement with segments."""

from typing import NamedTuple

import numpy as np

from . import forests
from .field.landmarks import Landmarks
from .parallel import chunks, kernel
from .vectors import Array, squared_distances

SHORTEST = 1e-12  # time of a new edge between cells that tie, since an edge must have a length


class Edges(NamedTuple):
    """Each cell's parent, and the length of the edge from it."""

    parent: Array
    length: Array

    def pseudotime(self, mode: str) -> Array:
        """Depth or length from the root, from 0 to 1."""
        time = forests.depth(self.parent) if mode == "depth" else forests.accumulate(*self)
        return time / time.max()

    def rising(self, time: Array) -> Array:
        """The latest time on the way down to each cell, which never falls along an edge. The
        paper's tree can run against the time of the curves."""
        return forests.accumulate(self.parent, time, np.maximum)


def attach(parent: Array, marks: Landmarks, roots: Array, time: Array | None) -> Array:
    """Parents for all cells: its landmark, or with `time`, that one's last earlier ancestor."""
    landmarks, above = marks.cells, marks.anchor.copy()
    if time is not None:
        late = np.arange(len(above))
        while len(late):
            late = late[(time[landmarks[above[late]]] > time[late]) & (parent[above[late]] >= 0)]
            above[late] = parent[above[late]]
    out = landmarks[above]
    out[landmarks] = np.where(parent < 0, -1, landmarks[parent])
    out[landmarks[marks.anchor[roots]]] = roots
    out[roots] = -1
    return np.asarray(out)


def among_landmarks(above: Array, marks: Landmarks) -> Array:
    """The landmarks' own parent array, from that of all cells."""
    parent = np.where(above[marks.cells] < 0, -1, marks.anchor[above[marks.cells]])
    return np.where(parent == np.arange(len(parent)), -1, parent)


def along_segments(
    edges: Edges, segment: Array, nested: Array, time: Array, x: Array, marks: Landmarks
) -> Edges:
    """The edges, changed so that each tree has one root and none leads into another branch.

    A cell whose parent has left has none in `edges`. `nested` is the segments' own parent array.
    A cell that needs a parent gets the nearest earlier landmark on its own route.
    """
    leads, old = forests.ancestry(nested), edges.parent
    parent, loose = old.copy(), (old < 0) | ~leads[segment[old], segment]
    for top in np.flatnonzero(nested < 0):
        own = np.flatnonzero((segment == top) & loose)
        root = own[time[own].argmin()]
        if (leads[top, segment] & (old < 0)).sum() > 1:
            first = marks.cells[marks.anchor[root]]  # follows the root, as in `attach`
            parent[first], loose[first] = root, False
        parent[root], loose[root] = -1, False
        for s in np.flatnonzero(leads[top]):
            if len(cells := np.flatnonzero(loose & (segment == s))):
                options = np.r_[root, marks.cells[leads[segment[marks.cells], s]]]
                parent[cells] = _nearest_earlier(cells, options, time, x)
    return Edges(parent, _lengths(parent, edges, time))


def _nearest_earlier(cells: Array, options: Array, time: Array, x: Array) -> Array:
    """For each cell the nearest option that is earlier, or the first option if none is."""

    def work(rows: slice) -> Array:
        squared = squared_distances(x[cells[rows]], x[options])
        return np.where(time[options] < time[cells[rows], None], squared, np.inf).argmin(axis=1)

    return np.asarray(options[np.concatenate(chunks(work, len(cells), len(options), "editing"))])


def _lengths(parent: Array, old: Edges, time: Array) -> Array:
    """The length of each edge. A new one is its step in time, in the units of the `old` ones."""
    step, same = time - time[parent], (parent == old.parent) & (parent >= 0)
    scale = old.length[same].sum() / step[same].sum() if step[same].sum() > 0 else 1.0
    return np.where(same, old.length, scale * np.maximum(step, SHORTEST))


@kernel
def cheapest_segments(parent: Array, order: Array, cost: Array, nested: Array) -> Array:
    """The cheapest segment for each cell of a tree, which is its parent's or one after that, by
    Sankoff's parsimony algorithm (Sankoff 1975).

    `cost` is cells x segments, and `nested` is the segments' own parent array, parents first.
    `order` has the cells with parents first.
    """
    cost, segment = cost.copy(), np.zeros(len(parent), np.int64)
    choice = np.empty(cost.shape, np.int64)  # of each cell, for each segment of its parent
    for i in order[:0:-1]:
        for s in range(len(nested)):
            choice[i, s] = s
        for s in range(len(nested) - 1, 0, -1):
            if cost[i, s] < cost[i, nested[s]]:
                cost[i, nested[s]], choice[i, nested[s]] = cost[i, s], choice[i, s]
        for s in range(len(nested)):
            cost[parent[i], s] += cost[i, s]
    for i in order[1:]:
        segment[i] = choice[i, segment[parent[i]]]
    return segment
