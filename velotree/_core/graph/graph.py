"""The neighbour graph on which robust curves run."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from .. import forests
from ..field.neighbourhood import adjacency
from ..parallel import kernel
from ..vectors import Array, between


@dataclass(frozen=True)
class Graph:
    """A connected, symmetric graph, as one entry for each directed edge, sorted by tail."""

    pointer: Array  # cell i is the tail of edges pointer[i]:pointer[i + 1]
    tail: Array
    head: Array
    length: Array
    cosine: Array  # between the edge and the velocity field

    @classmethod
    def of(cls, edges: csr_array, position: Array, field: Array) -> Self:
        tail = np.repeat(np.arange(len(position)), np.diff(edges.indptr))
        head = edges.indices.astype(np.int64)
        length = np.sqrt(between(position, tail, position, head))
        behind, ahead = position - field / 2, position + field / 2
        along = (between(behind, tail, ahead, head) - between(ahead, tail, behind, head)) / 4
        length += 1e-3 * (length.mean() if length.any() else 1)
        return cls(edges.indptr.astype(np.int64), tail, head, length, along / length)

    def __len__(self) -> int:
        return len(self.pointer) - 1

    def paths(self, source: int, cost: Array | None = None) -> tuple[Array, Array]:
        """The cost of the cheapest path from `source` to each cell, and the cell before it."""
        cost = self.length if cost is None else cost
        return _dijkstra(self.pointer, self.head, cost, np.array([source]))

    def carried(self, before: Array) -> Array:
        """How far the path to each cell, in the tree `before`, runs with the flow."""
        taken = before[self.head] == self.tail
        along = np.bincount(self.head[taken], (self.cosine * self.length)[taken], len(self))
        return forests.accumulate(before, along)

    def nearest_source(self, sources: Array) -> Array:
        """For each cell, the place in `sources` of the nearest."""
        place = np.zeros(len(self), int)
        place[sources] = np.arange(len(sources))
        before = _dijkstra(self.pointer, self.head, self.length, np.unique(sources))[1]
        return place[forests.root_of(before)]

    def reversed(self) -> Self:
        return replace(self, cosine=-self.cosine)

    def among(self, cells: Array) -> Self:
        """The graph of the cells of a mask, which must be connected."""
        edges, place = cells[self.tail] & cells[self.head], np.cumsum(cells) - 1
        return self._of_edges(edges, place, int(cells.sum()))

    def without(self, cut: Array) -> Self:
        """Without the `cut` edges, but for any that hold it together."""
        piece = self.pieces(cut)
        loose = piece != np.bincount(piece).argmax()
        cut = cut & ~loose[self.tail] & ~loose[self.head]
        return self._of_edges(~cut, np.arange(len(self)), len(self))

    def pieces(self, cut: Array) -> Array:
        """Each cell's connected component without the `cut` edges."""
        return connected_components(adjacency(self.tail[~cut], self.head[~cut], len(self)))[1]

    def _of_edges(self, edges: Array, place: Array, n: int) -> Self:
        tail, head = place[self.tail[edges]], place[self.head[edges]]
        pointer = np.searchsorted(tail, np.arange(n + 1))
        return type(self)(pointer, tail, head, self.length[edges], self.cosine[edges])


@kernel
def _dijkstra(pointer: Array, head: Array, cost: Array, sources: Array) -> tuple[Array, Array]:
    """Dijkstra's algorithm (1959). SciPy's takes longer, and holds the GIL."""
    total, before = np.full(len(pointer) - 1, np.inf), np.full(len(pointer) - 1, -1)
    heap, place, size = np.empty(len(total), np.int64), np.full(len(total), -1), 0
    for source in sources:
        total[source], heap[size], place[source] = 0, source, size
        size += 1
    while size > 0:
        i = heap[0]
        size -= 1
        _sink(heap, place, total, size)
        for edge in range(pointer[i], pointer[i + 1]):
            j, through = head[edge], total[i] + cost[edge]
            if through < total[j]:
                total[j], before[j] = through, i
                if place[j] < 0:
                    place[j] = size
                    size += 1
                _rise(heap, place, total, j)
    return total, before


@kernel
def _sink(heap: Array, place: Array, key: Array, size: int) -> None:
    """Put the cell just beyond a binary heap in place of its top, and let it sink."""
    cell, at = heap[size], 0
    while 2 * at + 1 < size:
        child = 2 * at + 1
        if child + 1 < size and key[heap[child + 1]] < key[heap[child]]:
            child += 1
        if key[heap[child]] >= key[cell]:
            break
        heap[at], place[heap[child]] = heap[child], at
        at = child
    heap[at], place[cell] = cell, at


@kernel
def _rise(heap: Array, place: Array, key: Array, cell: int) -> None:
    """Let a cell whose key has fallen rise in the heap."""
    at = place[cell]
    while at > 0 and key[heap[(at - 1) // 2]] > key[cell]:
        above = (at - 1) // 2
        heap[at], place[heap[above]] = heap[above], at
        at = above
    heap[at], place[cell] = cell, at
