"""The neighbour graph on which robust curves run."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from .geometry import dot, norm, unit

if TYPE_CHECKING:
    from ._types import Array


@dataclass(frozen=True)
class Graph:
    """A connected, symmetric graph, as one entry for each directed edge, sorted by tail."""

    pointer: Array  # cell i is the tail of edges pointer[i]:pointer[i + 1]
    tail: Array
    head: Array
    length: Array
    cosine: Array  # between the edge and the velocity field

    @classmethod
    def of(cls, adjacency: csr_array, position: Array, field: Array) -> Graph:
        tail = np.repeat(np.arange(len(position)), np.diff(adjacency.indptr))
        head = adjacency.indices.astype(np.int64)
        step, direction = position[head] - position[tail], unit(field)
        length = norm(step)
        length += 1e-3 * (length.mean() or 1)
        cosine = dot(step, direction[tail] + direction[head]) / (2 * length)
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
