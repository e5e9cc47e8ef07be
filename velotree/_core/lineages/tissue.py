"""The landmarks of one tree as a graph in time, and the measures of a group of them."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import nnls
from scipy.sparse import csr_array

from .. import forests
from ..curves.graph import Graph
from ..curves.walk import bulk_costs
from ..field.neighbourhood import Neighbourhood
from ..vectors import Array, nearest, norm, spaced, squared_distances, unit

BACKWARD = 2.0  # a step straight back in time costs exp(2) times as much as one across


@dataclass(frozen=True)
class Tissue:
    """Cells with their ties, their distance from the root, and their route to it."""

    near: Neighbourhood
    ties: csr_array
    before: Array  # the cell before each on its route, which keeps to the bulk of the cells
    forward: Array  # the same on a route that also runs forward in time
    time: Array  # the distance, which has a peak at the end of each branch
    agreement: Array  # with the velocity, which is turned round if most of it runs backward

    @classmethod
    def of(cls, near: Neighbourhood, parent: Array, agreement: Array) -> Self:
        """`parent` is the cell tree, which gives the root and crosses any gaps."""
        if agreement.mean() < 0:
            near, agreement = near.reversed(), -agreement
        ties, root = near.ties(parent), int(parent.argmin())
        graph = Graph.of(ties, near.denoised, near.flow)
        time, cost = graph.paths(root)[0], bulk_costs(graph, near)
        slope = (time[graph.head] - time[graph.tail]) / graph.length
        forward = graph.paths(root, cost * np.exp(-BACKWARD * slope))[1]
        return cls(near, ties, graph.paths(root, cost)[1], forward, time, agreement)

    def onward(self) -> Self:
        """The same with the routes that run forward.

        Those that only keep to the bulk wind through more cells, and so leave fewer to pass for
        side routes. But they reach a thin branch backward, from a thick one that it touches late.
        """
        return replace(self, before=self.forward)

    def route(self, cell: int) -> Array:
        return forests.path(self.before, cell)

    def tip(self, cells: Array) -> int:
        """Of a group's late cells, the one whose route best follows the group."""
        y, late = self.near.denoised, thirds(cells)[0]
        sample = y[cells[spaced(len(cells), 200)]]

        def misfit(tip: int) -> float:
            return float(np.sqrt(squared_distances(sample, y[self.route(tip)]).min(axis=1)).mean())

        return int(min(late[spaced(len(late), 8)], key=misfit))

    def rivals(self, part: Array, others: Array, territory: Array) -> Array:
        """The contemporaries of `part` in that territory of `others` which is nearest to it."""
        state, time = self.near.state, self.time
        lag = np.maximum(np.maximum(time[part].min() - time, time - time[part].max()), 0)

        def contemporaries(cells: Array) -> Array:
            count = min(max(len(part), self.near.k), len(cells) - 1)
            return cells[lag[cells] <= np.partition(lag[cells], count)[count]]

        found = contemporaries(others)
        facing = found[nearest(state[part[spaced(len(part), 100)]], state[found], 1)[:, 0]]
        return contemporaries(others[territory[others] == np.bincount(territory[facing]).argmax()])

    def separation(self, ours: Array, theirs: Array, ahead: float) -> float:
        """How far two sets of cells are apart, in standard deviations along the line between them.

        Noise in other directions does not count. Both first drift with their velocity, the faster
        by `ahead` radii of a neighbourhood.
        """
        near = self.near

        def difference(values: Array) -> Array:
            return values[ours].mean(axis=0) - values[theirs].mean(axis=0)

        line = unit(difference(near.state))
        a, b = near.state[ours] @ line, near.state[theirs] @ line
        spread = np.hypot(_scatter(a, self.time[ours]), _scatter(b, self.time[theirs])) / np.sqrt(2)
        gap = difference(near.denoised)
        flow = [near.velocity[c].mean(axis=0) for c in (ours, theirs)]
        drift = (flow[0] - flow[1]) * near.radius[ours].mean() / (max(map(norm, flow)) + 1e-100)
        growth = max(1 + ahead * (drift @ gap) / (gap @ gap + 1e-100), 0)
        return float(growth * (np.median(a) - np.median(b)) / (spread + 1e-100))


def thirds(cells: Array) -> list[Array]:
    return np.array_split(cells, min(3, len(cells)))


def outside_hull(points: Array, corners: Array) -> float:
    """The median distance of `points` from the convex hull of `corners`."""
    centre = points.mean(axis=0)
    # A heavy last row holds the sum of the weights at 1.
    heavy = 100 * np.abs(corners - centre).max() + 1e-100
    system = np.vstack([(corners - centre).T / heavy, np.ones(len(corners))])
    gaps = [nnls(system, np.r_[(p - centre) / heavy, 1], maxiter=10**5)[1] for p in points]
    return float(heavy * np.median(gaps))


def _scatter(value: Array, time: Array) -> float:
    """A standard deviation about the trend in time, which strays do not inflate."""
    time = time - time.mean()
    rest = value - time * (time @ value) / (time @ time + 1e-100)
    return float(np.abs(rest - np.median(rest)).mean() * np.sqrt(np.pi / 2))
