"""Robust curves: the mean path of a random walk that steps back against the velocity."""

from dataclasses import dataclass

import numpy as np

from ..field.neighbourhood import Neighbourhood, mean_over
from ..forests import accumulate
from ..parallel import kernel
from ..vectors import Array, norm
from .graph import Graph

LEVELS = 24  # points on the longest curve
STEERING = 2.0  # a step straight against the velocity is exp(2) times as likely as one across
SPARSE_COST = 1.5  # power that makes long edges dear, so that routes follow the bulk of the cells


@dataclass(frozen=True)
class Walk:
    """Where the walk from each cell is, on average, as it passes each level."""

    position: Array  # cells x levels x dimensions, root first; a cell's own position from its level
    count: Array  # levels below each cell
    heading: Array  # from the mean next step to the cell, so forward in time

    def pinned(self, x: Array, root: int) -> list[Array]:
        """The walks as curves, bent evenly so that each runs from its cell in `x` to the root's."""
        travelled = np.zeros(self.position.shape[:2])
        np.cumsum(norm(np.diff(self.position, axis=1)), axis=1, out=travelled[:, 1:])
        total = travelled[:, -1:]
        by_level = np.arange(self.position.shape[1]) / np.maximum(self.count, 1)[:, None]
        part = np.divide(travelled, total, out=by_level, where=total > 0)[:, :, None]
        shift = (x - self.position[:, -1])[:, None]
        bent = self.position + shift[root] + part * (shift - shift[root])
        bent[np.arange(len(x)), self.count] = x
        return [points[count::-1] for points, count in zip(bent, self.count, strict=True)]

    def lengths(self) -> Array:
        return np.asarray(norm(np.diff(self.position, axis=1)).sum(axis=1))


def route_costs(graph: Graph) -> Array:
    return graph.length * (graph.length / graph.length.mean() + 0.5) ** SPARSE_COST


def bulk_costs(graph: Graph, near: Neighbourhood) -> Array:
    """Costs that keep a route among many cells, and on its own branch where two touch."""
    sparseness = near.radius / (near.radius.mean() or 1) + 1e-3
    turns = graph.measured_in(mean_over(near.state, near.index))
    return route_costs(turns) * sparseness[graph.tail] * sparseness[graph.head]


def routes(
    graph: Graph, position: Array, root: int, cost: Array | None = None
) -> tuple[Array, Array]:
    """Each cell's height above the root, and the cell before it on its cheapest route.

    Heights are lengths, in the order of the routes' costs: every cell has a lower neighbour.
    """
    total, before = graph.paths(root, route_costs(graph) if cost is None else cost)
    length = accumulate(before, norm(position - position[before]))
    height = np.empty(len(graph))
    height[np.argsort(total, kind="stable")] = np.sort(length)
    rank = np.argsort(np.argsort(total, kind="stable"))
    return height + 1e-9 * (height.max() or 1) * rank / len(graph), before


def step_chances(graph: Graph, height: Array) -> Array:
    """For each edge, the chance of taking it: downhill only, short, and against the velocity."""
    typical = np.bincount(graph.tail, graph.length) / np.diff(graph.pointer)
    stretch = graph.length**2 / (typical[graph.tail] * typical[graph.head])
    weight = np.exp(-STEERING * graph.cosine - np.minimum(stretch, 50))
    weight *= height[graph.head] < height[graph.tail]
    total = np.bincount(graph.tail, weight)
    return np.asarray(weight / np.where(total > 0, total, 1)[graph.tail])


def walk(graph: Graph, position: Array, height: Array, chance: Array, n_levels: int) -> Walk:
    """The mean walks. Every step is downhill, so one sweep upward gives them all exactly."""
    levels = np.linspace(0, height.max(), n_levels + 1)
    mean, after = _sweep(
        position, height, np.argsort(height), graph.pointer, graph.head, chance, levels
    )
    return Walk(mean, np.searchsorted(levels, height), position - after)


@kernel
def _sweep(
    y: Array, height: Array, order: Array, pointer: Array, head: Array, chance: Array, levels: Array
) -> tuple[Array, Array]:
    n, d = y.shape
    mean, after = np.zeros((n, len(levels), d)), y.copy()
    for i in order:
        for edge in range(pointer[i], pointer[i + 1]):
            j, p = head[edge], chance[edge]
            if p == 0:
                continue
            for c in range(d):
                after[i, c] += p * (y[j, c] - y[i, c])
            for a in range(len(levels)):
                if levels[a] <= height[j]:
                    for c in range(d):
                        mean[i, a, c] += p * mean[j, a, c]
                elif levels[a] < height[i]:
                    part = (levels[a] - height[j]) / (height[i] - height[j])
                    for c in range(d):
                        mean[i, a, c] += p * (y[j, c] + part * (y[i, c] - y[j, c]))
        for a in range(len(levels)):
            if levels[a] >= height[i]:
                for c in range(d):
                    mean[i, a, c] = y[i, c]
    return mean, after
