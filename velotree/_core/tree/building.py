"""The tree of all cells, in either flavor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import forests
from ..curves.flow import hosts
from ..field.landmarks import Landmarks
from ..vectors import Array
from . import joining, placement


@dataclass(frozen=True)
class Builder:
    """What joining needs to know of the landmarks."""

    marks: Landmarks
    features: Array
    distances: Callable[[Array], tuple[Array, Array]]  # a matrix, and the rows of some of them
    root: Array  # of each one's tree
    stray: Array  # whose curve misses that root

    def in_time(
        self, threshold: float | None, roots: Array, time: Array, fate: Array
    ) -> tuple[Array, Array, float]:
        """Each cell's earlier parent and the time between them; and the threshold, which by
        default is that of the largest tree."""
        parent = np.full(len(self.root), -1)
        for own in self._trees():
            known = *self.distances(own), time[self.marks.cells[own]], fate[own]
            found, threshold = joining.join_in_time(*known, threshold)
            parent[own] = np.where(found < 0, -1, own[found])
        above = placement.attach(parent, self.marks, roots, time)
        return above, time - time[above], threshold or 0.0

    def as_published(
        self, threshold: float | None, roots: Array, x: Array
    ) -> tuple[Array, Array, float]:
        """Each cell's parent and its dissimilarity from it; and the threshold. A stray takes the
        nearest in `x`."""
        parent, joined = np.full(len(self.root), -1), np.flatnonzero(~self.stray)
        mean = float(2 * self.features[joined].var(axis=0).sum())
        threshold = mean / 10 if threshold is None else threshold
        for own in self._trees():
            whole, rows = self.distances(own)
            found = joining.join(whole.take(rows, axis=0).take(rows, axis=1), threshold)
            found = forests.reroot(found, int(np.argmax(own == self.root[own])))
            parent[own] = np.where(found < 0, -1, own[found])
        gap = np.square(self.features - self.features[parent]).sum(axis=1)
        length = np.zeros(len(self.marks.anchor))
        length[self.marks.cells] = np.where(parent < 0, 0, gap)
        parent = np.where(self.stray, hosts(x, self.stray), parent)
        above = placement.attach(parent, self.marks, roots, None)
        return above, np.maximum(length, 1e-9 * (mean or 1)), threshold

    def _trees(self) -> list[Array]:
        """The landmarks that are joined in each tree, largest first."""
        trees = [np.flatnonzero((self.root == root) & ~self.stray) for root in np.unique(self.root)]
        return sorted(trees, key=len, reverse=True)


def pseudotime(parent: Array, length: Array, mode: str) -> Array:
    """Depth or length from the root, from 0 to 1."""
    time = forests.depth(parent) if mode == "depth" else forests.accumulate(parent, length)
    return time / time.max()
