"""The neighbour graph on which robust curves run."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from ..forests import accumulate
from ..parallel import kernel
from ..vectors import Array, unit


@dataclass(frozen=True)
class Graph:
    """A connected, symmetric graph, as one entry for each directed edge, sorted by tail."""

    pointer: Array  # cell i is the tail of edges pointer[i]:pointer[i + 1]
    tail: Array
    head: Array
    length: Array
    cosine: Array  # between the edge and the velocity field

    @classmethod
    def of(cls, adjacency: csr_array, position: Array, field: Array) -> Self:
        tail = np.repeat(np.arange(len(position)), np.diff(adjacency.indptr))
        head = adjacency.indices.astype(np.int64)
        length, along = _edges(tail, head, np.ascontiguousarray(position), unit(field))
        length += 1e-3 * (length.mean() or 1)
        cosine = along / length
        return cls(adjacency.indptr.astype(np.int64), tail, head, length, cosine)

    def __len__(self) -> int:
        return len(self.pointer) - 1

    def paths(self, source: int, cost: Array | None = None) -> tuple[Array, Array]:
        """The cost of the cheapest path from `source` to each cell, and the cell before it."""
        matrix = self._matrix(self.length if cost is None else cost)
        total, before = dijkstra(matrix, indices=source, return_predecessors=True)
        return total, np.maximum(before, -1).astype(np.int64)

    def carried(self, before: Array) -> Array:
        """How far the path to each cell, in the tree `before`, runs with the flow."""
        taken = before[self.head] == self.tail
        return accumulate(
            before, np.bincount(self.head[taken], (self.cosine * self.length)[taken], len(self))
        )

    def territories(self, sources: Array) -> Array:
        """For each cell, the place in `sources` of the nearest."""
        options = {"indices": sources, "min_only": True, "return_predecessors": True}
        place = np.zeros(len(self), int)
        place[sources] = np.arange(len(sources))
        return place[dijkstra(self._matrix(self.length), **options)[2]]

    def measured_in(self, x: Array) -> Self:
        """The same edges with their lengths in another space."""
        length = _edges(self.tail, self.head, np.ascontiguousarray(x), np.zeros(x.shape))[0]
        return replace(self, length=length + 1e-3 * (length.mean() or 1))

    def reversed(self) -> Self:
        return replace(self, cosine=-self.cosine)

    def among(self, cells: Array) -> Self:
        """The graph of the cells of a mask, which must be connected."""
        edges, place = cells[self.tail] & cells[self.head], np.cumsum(cells) - 1
        return self._of_edges(edges, place, int(cells.sum()))

    def without(self, cut: Array) -> tuple[Self, Array]:
        """Without the `cut` edges, but for any that hold it together; and the edges that went."""
        piece = self.pieces(cut)
        loose = piece != np.bincount(piece).argmax()
        cut = cut & ~loose[self.tail] & ~loose[self.head]
        return self._of_edges(~cut, np.arange(len(self)), len(self)), cut

    def pieces(self, cut: Array) -> Array:
        """Each cell's connected component without the `cut` edges."""
        matrix = self._matrix(np.where(cut, 0.0, 1.0)).copy()
        matrix.eliminate_zeros()
        return np.asarray(connected_components(matrix, directed=False)[1])

    def _of_edges(self, edges: Array, place: Array, n: int) -> Self:
        tail, head = place[self.tail[edges]], place[self.head[edges]]
        pointer = np.searchsorted(tail, np.arange(n + 1))
        return type(self)(pointer, tail, head, self.length[edges], self.cosine[edges])

    def _matrix(self, entries: Array) -> csr_array:
        index = self.head.astype(np.int32), self.pointer.astype(np.int32)
        return csr_array((entries, *index), shape=(len(self),) * 2)


@kernel
def _edges(tail: Array, head: Array, x: Array, direction: Array) -> tuple[Array, Array]:
    """Each edge's length, and its length along the mean direction at its two ends."""
    squared, along = np.zeros(len(tail)), np.zeros(len(tail))
    for e in range(len(tail)):
        i, j, total, inner = tail[e], head[e], 0.0, 0.0
        for c in range(x.shape[1]):
            step = x[j, c] - x[i, c]
            total += step * step
            inner += step * (direction[i, c] + direction[j, c])
        squared[e], along[e] = total, inner / 2
    return np.sqrt(squared), along
