"""The tree of all cells, in either flavor."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import forests
from ..field.landmarks import Landmarks
from ..vectors import Array, nearest
from . import joining, placement


@dataclass(frozen=True)
class Builder:
    """What joining needs to know of the landmarks."""

    marks: Landmarks
    features: Array
    distances: Callable[[Array], Array]  # the dissimilarity among some of them
    root: Array  # of each one's tree
    stray: Array  # whose curve misses that root

    @property
    def mean_distance(self) -> float:
        return float(2 * self.features[~self.stray].var(axis=0).sum())

    def in_time(self, threshold: float, roots: Array, time: Array) -> tuple[Array, Array]:
        """Each cell's parent, which is earlier than it, and the time between them."""
        when = time[self.marks.cells]
        parent = self._join(lambda d, own: joining.join_in_time(d, when[own], threshold))
        above = placement.attach(parent, self.marks, roots, time)
        return above, time - time[above]

    def as_published(self, threshold: float, roots: Array, x: Array) -> tuple[Array, Array]:
        """Each cell's parent, and its dissimilarity from it. A stray takes the nearest in `x`."""

        def join(distance: Array, own: Array) -> Array:
            root = int(np.argmax(own == self.root[own]))
            return forests.reroot(joining.join(distance, threshold), root)

        parent, joined = self._join(join), np.flatnonzero(~self.stray)
        gap = np.square(self.features - self.features[parent]).sum(axis=1)
        length = np.zeros(len(self.marks.anchor))
        length[self.marks.cells] = np.where(parent < 0, 0, gap)
        if self.stray.any():
            parent[self.stray] = joined[nearest(x[self.stray], x[joined], 1)[:, 0]]
        above = placement.attach(parent, self.marks, roots, None)
        return above, np.maximum(length, 1e-9 * (self.mean_distance or 1))

    def _join(self, join: Callable[[Array, Array], Array]) -> Array:
        parent = np.full(len(self.root), -1)
        for root in np.unique(self.root):
            own = np.flatnonzero((self.root == root) & ~self.stray)
            found = join(self.distances(own), own)
            parent[own] = np.where(found < 0, -1, own[found])
        return parent


def pseudotime(parent: Array, length: Array, mode: str) -> Array:
    """Depth or length from the root, from 0 to 1."""
    time = forests.depth(parent) if mode == "depth" else forests.accumulate(parent, length)
    return time / time.max()
