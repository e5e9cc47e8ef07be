"""The neighbour graph on which robust curves run, and the populations that it falls into."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, dijkstra

from .geometry import diameter, dot, nearest, norm, unit

if TYPE_CHECKING:
    from ._types import Array
    from .neighbourhood import Neighbourhood

SMALL_GAP = 0.1  # of the larger piece's diameter: always crossed
LARGE_GAP = 1.0  # of the larger piece's diameter: never crossed
ALIGNED = 0.25  # mean cosine between the flow and the gap that lets the gaps in between be crossed
CLUMP, CLUMP_GAP = 0.03, 0.4  # a piece with this share of the cells is joined over this gap
PLANKS = 5  # edges in a bridge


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


def populations(x: Array, near: Neighbourhood) -> tuple[csr_array, Array]:
    """The adjacency with thinly sampled stretches bridged, and each cell's population."""
    tail, head = np.repeat(np.arange(len(x)), near.k), near.index[:, 1:].ravel()
    n_pieces, piece = connected_components(_symmetric(tail, head, len(x)))
    members = [np.flatnonzero(piece == p) for p in range(n_pieces)]
    gaps = [_closest(x, a, b) for a, b in combinations(members, 2)]
    label, refused = piece.copy(), list[tuple[int, int]]()
    # Shortest gaps first, as in Kruskal's algorithm. A refusal stands for the longer gaps too.
    for a, b in sorted(gaps, key=lambda gap: float(norm(x[gap[0][0]] - x[gap[1][0]]))):
        sides = {label[a[0]], label[b[0]]}
        if len(sides) == 1:
            continue
        extent = max(diameter(x[label == side]) for side in sides)
        width = float(norm(x[a[0]] - x[b[0]])) / extent
        barred = any({label[i], label[j]} == sides for i, j in refused)
        clump = min((label == side).mean() for side in sides) < CLUMP
        stretch = not barred and width < LARGE_GAP and _flows_across(near, a, b)
        if width < (CLUMP_GAP if clump else SMALL_GAP) or stretch:
            label[label == label[b[0]]] = label[a[0]]
            tail, head = np.r_[tail, a], np.r_[head, b]
        else:
            refused.append((a[0], b[0]))
    return _symmetric(tail, head, len(x)), np.unique(label, return_inverse=True)[1]


def _symmetric(tail: Array, head: Array, n: int) -> csr_array:
    tail, head = tail[tail != head], head[tail != head]
    return csr_array((np.ones(2 * len(tail)), (np.r_[tail, head], np.r_[head, tail])), shape=(n, n))


def _closest(x: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The closest pairs of one cell of `a` and one of `b`, closest first."""
    facing = b[nearest(x[a], x[b], 1)[:, 0]]
    order = np.argsort(norm(x[a] - x[facing]))[:PLANKS]
    return a[order], facing[order]


def _flows_across(near: Neighbourhood, a: Array, b: Array) -> bool:
    """Whether the flow runs into the gap on one side and out of it on the other."""
    across = unit(near.denoised[b].mean(axis=0) - near.denoised[a].mean(axis=0))
    cosine = np.array([unit(near.flow[side].mean(axis=0)) @ across for side in (a, b)])
    cosine *= np.sign(cosine.sum())
    return bool(cosine.mean() > ALIGNED and cosine.min() > -ALIGNED / 2)
