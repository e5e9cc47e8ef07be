"""Merges: two routes that part, and then flow together again.

In a tree, neighbours share their route to the root. Around a loop there is a seam of cells whose
neighbours came the other way. It is a merge if a valley parts the two ways, and both flow into it.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import forests
from ..curves.graph import Graph
from ..curves.walk import bulk_costs, routes, walk
from ..field.neighbourhood import Neighbourhood, mean_over
from ..parallel import chunks
from ..vectors import Array, diameter, dot, norm, squared_distances, unit
from .link import STRONG, Link

LEVELS = 12  # at which two routes are compared
SEAM = 8  # edges, so that a few stray ones are no seam
OPEN = 1.5  # radii between two routes: any closer, they are one
VALLEY = 0.25  # the most cells that may lie between two routes, as a share of those on the thinner
CLOSING = 0.1  # how much their velocities aim at each other: strands of one branch run parallel
TRICKLE = 0.2  # a route under this share of the other's density is a few strays or doublets
TRIED = 4  # seams, the widest first
WIDE = 0.35  # width of a loop that is worth a warning whatever its flow, in diameters of the data


@dataclass(frozen=True)
class Seams:
    """Each edge of a graph, and how far apart the routes of its two ends run."""

    graph: Graph
    before: Array
    tail: Array
    head: Array
    gap: Array  # at the level where it is widest
    level: Array
    route: Array  # cells x levels x dimensions

    @classmethod
    def of(cls, graph: Graph, near: Neighbourhood, root: int) -> Self:
        y = near.denoised
        height, before = routes(graph, y, root, bulk_costs(graph, near))
        chance = (graph.head == before[graph.tail]).astype(float)
        route = walk(graph, y, height, chance, LEVELS).position.astype(np.float32)
        once = graph.tail < graph.head
        tail, head = graph.tail[once], graph.head[once]

        def work(edges: slice) -> Array:
            return norm(route[tail[edges]] - route[head[edges]])

        gaps = np.concatenate(chunks(work, len(tail), route[0].size, "loops"))
        widest = gaps.max(axis=1) - graph.length[once]
        return cls(graph, before, tail, head, widest, gaps.argmax(axis=1), route)

    def loop_share(self, y: Array) -> float:
        """The share of the cells around the thinner side of the widest loop, if that is wide."""
        edge = np.argsort(self.gap)[-min(SEAM, len(self.gap))]
        if self.gap[edge] < WIDE * diameter(y):
            return 0.0
        return float(
            min((norm(y - side) < self.gap[edge] / 2).mean() for side in self._sides(edge))
        )

    def merge(self, near: Neighbourhood) -> tuple[Link, Array] | None:
        """The widest merge, and which edges of the graph to cut in order to open it."""
        live = self.gap > OPEN * np.median(near.radius)
        for _ in range(TRIED):
            if live.sum() < SEAM:
                break
            edge = int(np.argmax(self.gap * live))
            sides, at = self._sides(edge), self.route[:, self.level[edge]]
            a, b = (norm(at - side) < self.gap[edge] / 2 for side in sides)
            seam = live & (a[self.tail] & b[self.head] | b[self.tail] & a[self.head])
            live[seam] = live[edge] = False
            if seam.sum() >= SEAM:
                # Of its wide edges the shortest, which is in the bulk of the cells.
                edges = np.flatnonzero(seam & (self.gap >= np.median(self.gap[seam])))
                y = near.denoised
                edge = edges[norm(y[self.tail[edges]] - y[self.head[edges]]).argmin()]
                if found := _judge(self.graph, near, self._loop(edge)):
                    return found
        return None

    def _sides(self, edge: int) -> Array:
        return np.asarray(self.route[[self.tail[edge], self.head[edge]], self.level[edge]])

    def _loop(self, edge: int) -> Array:
        """From where two routes part, out along one, across the edge, and back along the other."""
        out, back = (forests.path(self.before, end[edge]) for end in (self.tail, self.head))
        shared = len(np.intersect1d(out, back)) - 1
        return np.r_[out[shared:], back[shared:][::-1]]


def _judge(graph: Graph, near: Neighbourhood, loop: Array) -> tuple[Link, Array] | None:
    """If a loop is a merge, the link from its lesser route, and the edges that end that route."""
    y, flow = mean_over(near.denoised, near.index[loop]), near.flow[loop]
    step = np.diff(y, axis=0)
    gained = np.r_[0, np.cumsum(dot(step, flow[1:] + flow[:-1]) / 2)]
    meet = int(gained.argmax())
    arms = np.arange(meet + 1), np.arange(len(loop) - 1, meet - 1, -1)
    if min(map(len, arms)) < 4:
        return None
    # The two are furthest apart where one of them is furthest from the other.
    apart = norm(y[arms[0], None] - y[arms[1]])
    widest = apart.min(axis=1).argmax(), apart.min(axis=0).argmax()
    late = [arm[min(start, len(arm) - 3) :] for arm, start in zip(arms, widest, strict=True)]
    strength = min(inflow(y[arm], flow[arm]) for arm in late)
    a, b = (y[arm[0]] for arm in late)
    closing = (flow[late[0]].mean(axis=0) - flow[late[1]].mean(axis=0)) @ unit(b - a) / 2
    if strength < STRONG or closing < CLOSING or _valley(near, a, b) > VALLEY:
        return None
    crowd = (squared_distances(y, near.denoised) < np.median(near.radius[loop]) ** 2).sum(axis=1)
    thinner, thicker = sorted(np.median(crowd[arm]) for arm in late)
    if thinner < TRICKLE * thicker:
        return None
    owner = graph.territories(loop[:-1])
    size = [np.isin(owner, arm[1:-1]).sum() for arm in arms]
    lesser = int(np.argmin(size))
    arm, other = arms[lesser], arms[1 - lesser]
    # The route ends where it comes within a neighbourhood of the other.
    clear = norm(y[arm, None] - y[other]).min(axis=1) > near.radius[loop[arm]]
    stop = max(np.flatnonzero(clear).max(initial=0), np.argmax(arm == late[lesser][0]), 1)
    own, start = np.isin(owner, arm[1 : stop + 1]), np.isin(owner, arm[: (stop + 1) // 2])
    last = own & ~start
    last[loop[arm[stop]]] = True
    if last.sum() <= near.k:  # one neighbourhood is a clump by construction
        return None
    cut = (
        last[graph.tail] & ~(own | start)[graph.head]
        | last[graph.head] & ~(own | start)[graph.tail]
    )
    return Link("merge", strength, int(loop[arm[stop]]), int(loop[meet]), np.flatnonzero(last)), cut


def inflow(y: Array, flow: Array) -> float:
    """The mean cosine between a path and the flow along it."""
    step = np.diff(y, axis=0)
    return float(dot(step, flow[1:] + flow[:-1]).sum() / (2 * norm(step).sum() or 1))


def _valley(near: Neighbourhood, a: Array, b: Array) -> float:
    """The cells halfway between two points, as a share of those at the emptier one."""
    offset, width = near.denoised - (a + b) / 2, norm(b - a)
    along = offset @ unit(b - a)
    aside = np.sqrt(np.maximum(dot(offset, offset) - along**2, 0))
    along = along[aside < max(width / 3, np.median(near.radius))] / (width or 1)
    left, middle, right = (np.count_nonzero(np.abs(along - at) < 1 / 6) for at in (-0.5, 0, 0.5))
    return (middle + 1) / (min(left, right) + 1)
