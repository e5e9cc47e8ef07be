"""Robust curves: the mean path of a random walk that steps back against the velocity.

The walk is an absorbing Markov chain (Kemeny and Snell 1960) on a directed acyclic graph, so one
pass of dynamic programming gives every mean exactly.
"""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np

from ..forests import accumulate
from ..parallel import chunks, kernel
from ..polylines import Curves
from ..vectors import SAMPLE, TINY, Array, norm, spaced, squared_distances
from .graph import Graph

CURVE_LEVELS = 24  # points on the longest curve
STEERING = 2.0  # a step straight against the velocity is exp(2) times as likely as one across
SPARSE_COST = 1.5  # power that makes long edges dear, so that a few mixed cells are no shortcut
DENSE_CELLS = 3000  # cells from which noise, and not their density, sets the lengths of edges
BALL = 0.05  # share of the cells in a ball that measures density

# The cells' positions, their geodesic distances and order by those, and a graph's pointer and head.
WalkArrays: TypeAlias = tuple[Array, Array, Array, Array, Array]


@dataclass(frozen=True)
class Walk:
    """The mean position of the walk from each cell, at each level of geodesic distance."""

    curves: Curves
    geodesic: Array
    before: Array  # the likeliest step from each cell

    @classmethod
    def to(cls, root: int, graph: Graph, y: Array, radius: Array, mass: Array | int = 1) -> Self:
        """`mass` is the number of cells that each landmark stands for."""
        geodesic = geodesic_distance(graph, y, root, mass)
        walk = y, geodesic, np.argsort(geodesic), graph.pointer, graph.head
        chance = _one_past(walk, step_chances(graph, geodesic), radius)
        levels = np.linspace(0, geodesic.max(), CURVE_LEVELS + 1)
        offsets = np.r_[0, np.cumsum(np.searchsorted(levels, geodesic) + 1)]
        curves = Curves(_mean_walks(walk, chance, levels, offsets), offsets)
        likeliest = chance == np.maximum.reduceat(chance, graph.pointer[:-1])[graph.tail]
        before = np.full(len(y), -1)
        before[graph.tail[likeliest]], before[root] = graph.head[likeliest], -1
        return cls(curves, geodesic, before)


def geodesic_distance(graph: Graph, position: Array, root: int, mass: Array | int = 1) -> Array:
    """Each cell's distance from the root, along the cheapest path.

    An edge is dearer where cells are few, so that routes follow their bulk: a density-based
    distance. The results are lengths, in the order of the paths' costs, so every cell has a
    neighbour that is nearer to the root.
    """
    total, before = graph.paths(root, graph.length * _sparsity(graph, position, mass))
    length = np.sort(accumulate(before, norm(position - position[before])))
    length += 1e-9 * (length[-1] or 1) * np.arange(len(graph)) / len(graph)
    return length[np.argsort(np.argsort(total, kind="stable"))]


def _sparsity(graph: Graph, y: Array, mass: Array | int) -> Array:
    """How thinly the cells lie at each edge. In a crowd even a thin route has short edges, so the
    radius of a ball that holds a share of all cells counts too, and more so in twice as many."""
    out = (graph.length / graph.length.mean() + 0.5) ** SPARSE_COST
    if len(y) <= DENSE_CELLS:
        return out
    cells = np.repeat(np.arange(len(y)), mass)  # landmarks alone make a thin route look dense
    y = (y / (scale := np.abs(y).max())).astype(np.float32)
    sample, count = y[cells[spaced(len(cells), SAMPLE)]], int(BALL * SAMPLE)

    def radii(rows: slice) -> Array:
        return np.sqrt(np.partition(squared_distances(y[rows], sample), count, axis=1)[:, count])

    ball = scale * np.concatenate(chunks(radii, len(y), SAMPLE, "density")) + graph.length.min()
    power = 0.5 if len(y) > 2 * DENSE_CELLS else 0.25
    return out * (ball[graph.tail] + ball[graph.head]) ** power


def step_chances(graph: Graph, geodesic: Array) -> Array:
    """Each edge's chance of being taken: toward the root only, short, and against the velocity."""
    typical = np.bincount(graph.tail, graph.length) / np.diff(graph.pointer)
    stretch = graph.length**2 / (typical[graph.tail] * typical[graph.head])
    weight = np.exp(-STEERING * graph.cosine - np.minimum(stretch, 50))
    weight *= geodesic[graph.head] < geodesic[graph.tail]
    total = np.bincount(graph.tail, weight)
    return np.asarray(weight / np.where(total > 0, total, 1)[graph.tail])


@kernel
def _one_past(walk: WalkArrays, chance: Array, radius: Array) -> Array:
    """The chances when each cell steps only to those whose curves have nearly the commonest centre.
    Where two streams meet, all that follow would otherwise get the mean of two pasts."""
    y, geodesic, order, pointer, head = walk
    centre, out, alike = y.copy(), chance.copy(), np.zeros(len(chance))
    for i in order[1:]:
        edges, most = [b for b in range(pointer[i], pointer[i + 1]) if chance[b] > 0], 0.0
        for a in edges:
            total = 0.0
            for b in edges:
                apart = 0.0
                for c in range(y.shape[1]):
                    apart += (centre[head[a], c] - centre[head[b], c]) ** 2
                alike[b] = chance[b] / (1 + (apart / (radius[i] ** 2 + TINY)) ** 2)
                total += alike[b]
            if total > most:
                most = total
                for b in edges:
                    out[b] = alike[b] / total
        for b in edges:
            j, share = head[b], out[b] * geodesic[head[b]] / geodesic[i]
            for c in range(y.shape[1]):
                centre[i, c] += share * (centre[j, c] - y[i, c])
    return out


@kernel
def _mean_walks(walk: WalkArrays, chance: Array, levels: Array, offsets: Array) -> Array:
    """The points of curves that start at their cell, and pass each level below it."""
    y, geodesic, order, pointer, head = walk
    points = np.zeros((offsets[-1], y.shape[1]), np.float32)
    for i in order:
        for c in range(y.shape[1]):
            points[offsets[i], c] = y[i, c]
        for edge in range(pointer[i], pointer[i + 1]):
            if chance[edge] == 0:
                continue
            j, p = head[edge], np.float32(chance[edge])
            for a in range(offsets[i + 1] - offsets[i] - 1):
                ours, theirs = offsets[i + 1] - 1 - a, offsets[j + 1] - 1 - a
                if levels[a] < geodesic[j]:
                    for c in range(y.shape[1]):
                        points[ours, c] += p * points[theirs, c]
                else:
                    part = (levels[a] - geodesic[j]) / (geodesic[i] - geodesic[j])
                    for c in range(y.shape[1]):
                        points[ours, c] += p * (y[j, c] + part * (y[i, c] - y[j, c]))
    return points
