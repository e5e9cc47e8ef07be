"""The measures of a group, against the routes to the other fates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import nnls

from ..vectors import TINY, Array, norm, unit
from .searches import Group, Terrain

# The range of each measure. Beyond it, a larger or smaller value says no more about a fate.
RANGES = {
    "separation": (3.5, 11.0),
    "distance": (1.4, 4.0),
    "passage": (0.005, 0.035),
    "size": (10.0, 50.0),
    "lateness": (0.05, 1.0),
    "divergence": (0.3, 1.8),
}
HULL_POINTS = 60  # of the other routes, nearest first
ABREAST = 3  # points of the other routes that are nearest in time


class Routes(NamedTuple):
    """The routes to some groups, as one."""

    landmarks: Array  # along any of them
    foot: Array  # for each landmark, the nearest of those
    away: Array  # and its distance from that one
    currents: list[Array]  # to each group, in each edge

    @classmethod
    def to(cls, groups: Sequence[Group]) -> Self:
        first, *others = groups
        foot, away = first.foot.copy(), first.away.copy()
        for group in others:
            nearer = (group.away < away).nonzero()
            foot[nearer], away[nearer] = group.foot[nearer], group.away[nearer]
        landmarks = np.flatnonzero(np.bincount(np.concatenate([group.route for group in groups])))
        return cls(landmarks, foot, away, [group.current for group in groups])


@dataclass(frozen=True)
class Comparison:
    """One group beside the `others`."""

    terrain: Terrain
    group: Group
    others: Routes

    def values(self) -> Array:
        """The logarithm of each measure, in the order of `RANGES`."""
        return np.log([np.clip(getattr(self, name), *RANGES[name]) for name in RANGES])

    @property
    def separation(self) -> float:
        """Its distance from the other routes, in standard deviations of the other cells around
        their own routes in that direction.

        So a direction in which cells vary everywhere, as by the cell cycle, counts for little. The
        distance is from the routes' convex hull, in which a mixture of known states lies.
        """
        x, y = self.terrain.graph.near.position, self.terrain.graph.near.denoised
        centre, routes = x[self.group.end].mean(axis=0), self.others.landmarks
        corners = routes[np.argsort(norm(y[routes] - centre), kind="stable")[:HULL_POINTS]]
        offset = centre - _nearest_in_hull(centre, y[corners])
        residual = x @ unit(offset) - (y @ unit(offset))[self.others.foot]
        rest = ~self._nearer
        rest[routes] = True
        return float(norm(offset) / (np.sqrt(np.square(residual[rest]).mean()) + TINY))

    @property
    def distance(self) -> float:
        """From its end to the nearest other route, in radii of a neighbourhood."""
        return self._length / self.terrain.graph.network.radius

    @property
    def passage(self) -> float:
        """The strongest current to another fate on any edge of its end. A dead end has none."""
        border = self.terrain.graph.network.border(self.group.end)
        strongest = np.max([current[border] for current in self.others.currents], initial=0)
        return float(RANGES["passage"][0] + strongest)

    @property
    def lateness(self) -> float:
        """The time of its end, as a share of the latest."""
        return float(self.terrain.time[self.group.end].mean())

    @property
    def divergence(self) -> float:
        """How fast the velocity drives its branch away from the other routes at its own time: the
        difference between the two directions of flow, along the line between them."""
        near, time = self.terrain.graph.near, self.terrain.time
        routes = self.others.landmarks
        abreast = routes[np.argsort(np.abs(time[routes] - self.lateness))[:ABREAST]]
        theirs = near.index[abreast].ravel()
        line = unit(near.denoised[self.group.end].mean(axis=0) - near.denoised[theirs].mean(axis=0))
        return float((near.flow[self.branch].mean(axis=0) - near.flow[theirs].mean(axis=0)) @ line)

    @property
    def size(self) -> float:
        """The neighbourhoods on its branch."""
        return len(self.branch) / max(self.terrain.graph.near.k, 1)

    @cached_property
    def branch(self) -> Array:
        """The landmarks that are nearest to its route, and over halfway out from the others."""
        beyond = np.flatnonzero(self._nearer & (self.others.away > self._length / 2))
        return np.union1d(beyond, self.group.end)

    @cached_property
    def _nearer(self) -> Array:
        """Which landmarks are nearer to its route than to any other."""
        nearer = self.group.away < self.others.away
        nearer[self.group.end] = True
        return nearer

    @cached_property
    def _length(self) -> float:
        return float(np.median(self.others.away[self.group.end]))


def _nearest_in_hull(point: Array, corners: Array) -> Array:
    """The point of the convex hull of `corners` that is nearest to `point`."""
    offsets = (corners - point).T
    # A heavy last row holds the sum of the weights at 1.
    system = np.vstack([offsets / (30 * np.abs(offsets).max() + TINY), np.ones(len(corners))])
    weights = nnls(system, np.r_[np.zeros(len(point)), 1], maxiter=100_000)[0]
    return np.asarray(weights @ corners / weights.sum())
