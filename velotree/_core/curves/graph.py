"""The neighbour graph on which robust curves run."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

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
        entries = self.length if cost is None else cost
        index = self.head.astype(np.int32), self.pointer.astype(np.int32)
        matrix = csr_array((entries, *index), shape=(len(self),) * 2)
        total, before = dijkstra(matrix, indices=source, return_predecessors=True)
        return total, np.maximum(before, -1).astype(np.int64)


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
