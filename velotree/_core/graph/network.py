"""The route from the root to a group of cells, as the way that an electric current takes.

A shortest path cuts corners and takes any thin shortcut. A current spreads over all the paths in
proportion to their cells, as a random walk does (Doyle and Snell 1984). So its middle runs through
the middle of each stage, and none of it enters a dead end.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cholesky
from scipy.linalg.lapack import dpotri
from scipy.sparse import csr_array

from ..field.neighbourhood import Neighbourhood
from ..vectors import TINY, Array, between, spaced, squared_distances
from .graph import Graph

NODES = 600  # small clusters of landmarks that make up the network, at most
ROUTE_LEVELS = 40  # distances from the root at which a route has a point
MEDIAN_STEPS = 6


@dataclass(frozen=True)
class Network:
    """The neighbour graph as a network of resistors, with the root at a potential of 0."""

    node: Array  # of each landmark
    centre: Array  # of each node
    radius: float  # of a typical neighbourhood
    edges: tuple[Array, Array]  # each once, from the node that is nearer to the root
    conductance: Array  # of each edge
    inverse: Array  # of the Laplacian: the potentials for a unit of current into each node
    levels: Array
    crossings: csr_array  # from the currents of the edges to those at each level and node

    @classmethod
    def of(
        cls, near: Neighbourhood, graph: Graph, ties: csr_array, root: int, geodesic: Array
    ) -> Self:
        """`ties` weighs the edges of the graph. A long edge also conducts less, as in diffusion."""
        n, radius = len(graph), float(np.median(near.radius)) + TINY
        node = graph.nearest_source(np.union1d(root, spaced(n, NODES)))
        member, size = csr_array((np.ones(n), (node, np.arange(n)))), np.bincount(node)
        centre = member @ near.denoised / size[:, None]
        length = np.sqrt(squared_distances(centre, centre)) / radius
        conductance = (member @ ties @ member.T).toarray() / (1 + length) ** 2
        np.fill_diagonal(conductance, 0)

        laplacian = np.diag(conductance.sum(axis=1) + 1e-9) - conductance
        laplacian[node[root], node[root]] += 1e3  # which earths it
        distance = member @ geodesic / size
        distance[node[root]] = 0
        rank = np.argsort(np.argsort(distance, kind="stable"))
        tail, head = np.nonzero((conductance > 0) & (rank[:, None] < rank))
        levels = np.linspace(0, distance.max(), ROUTE_LEVELS + 1)[1:]
        return cls(
            node,
            centre,
            radius,
            (tail, head),
            conductance[tail, head],
            _inverse(laplacian),
            levels,
            _crossings(levels, distance, tail, head),
        )

    def current(self, cells: Array) -> Array:
        """Along each edge, away from the root, when one unit flows from it to some landmarks."""
        potential, (tail, head) = self.inverse[self.node[cells]].mean(axis=0), self.edges
        return np.asarray(self.conductance * (potential[head] - potential[tail]))

    def route(self, current: Array, distance: float) -> Array:
        """The middle of a current at each level, up to a `distance` from the root.

        It is a spatial median, by Weiszfeld's algorithm. Where the current divides, that lies in
        the stronger stream, and a mean would lie between the two.
        """
        share = (self.crossings @ np.maximum(current, 0)).reshape(len(self.levels), -1)
        share = share[(self.levels < distance) & share.any(axis=1)]
        # Each level crosses few of the nodes, so only those are weighed.
        level, node = np.nonzero(share)
        flow, rows = share[level, node], np.searchsorted(level, np.arange(len(share) + 1))
        weights = csr_array((flow, node, rows), share.shape)
        for _ in range(MEDIAN_STEPS):
            middle = weights @ self.centre / np.bincount(level, weights.data, len(share))[:, None]
            away = np.sqrt(between(middle, level, self.centre, node)) / self.radius + 0.2
            weights.data = flow / (away * np.sqrt(away))
        return np.asarray(middle)

    def border(self, cells: Array) -> Array:
        """The edges that lead into or out of the nodes which mostly consist of some landmarks."""
        share = np.bincount(self.node[cells], minlength=len(self.centre)) / np.bincount(self.node)
        inside, (tail, head) = share >= min(share.max(), 0.5), self.edges
        return np.flatnonzero(inside[tail] != inside[head])


def _inverse(matrix: Array) -> Array:
    """Of a positive definite matrix, by its Cholesky factor."""
    lower = dpotri(cholesky(matrix, lower=True, check_finite=False), lower=True)[0]
    return np.asarray(lower + np.tril(lower, -1).T)


def _crossings(levels: Array, distance: Array, tail: Array, head: Array) -> csr_array:
    """(Levels x nodes) x edges. An edge that crosses a level counts more at its nearer end."""
    level, edge = np.nonzero(
        (distance[tail] < levels[:, None]) & (levels[:, None] <= distance[head])
    )
    start, end, n = tail[edge], head[edge], len(distance)
    part = (levels[level] - distance[start]) / (distance[end] - distance[start])
    rows = np.r_[level * n + start, level * n + end]
    return csr_array(
        (np.r_[1 - part, part], (rows, np.r_[edge, edge])), (len(levels) * n, len(tail))
    )
