"""The searches that propose groups of cells as tips. They need only include the right ones."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ..curves.landmark_graph import LandmarkGraph, thirds
from ..field.neighbourhood import mean_over
from ..vectors import Array, between, medoid, nearest, norm, spaced
from .persistence import merge_tree

Search: TypeAlias = Literal["peak", "side route", "subcluster", "merge", "cell"]

FEWEST, FEWEST_ASIDE = 0.5, 0.2  # neighbourhoods that must stand out at a peak, and on a side route
PROMINENT = 3.0  # and at a peak from whose route the side routes are sought
PASSES = 2
CREST = 0.7  # a side route is the cells that are this share of its furthest distance out


@dataclass(frozen=True, eq=False)
class Group:
    """Landmarks that may be a tip, and the route to them."""

    found_as: Search
    cells: Array  # latest first
    end: Array  # those of them that are furthest out
    prominence: float  # the neighbourhoods that lie beyond where it meets a larger peak
    current: Array  # in each edge of the network
    route: Array  # the landmarks along the middle of that current
    foot: Array  # for each landmark, the nearest on the route
    away: Array  # and its distance from that one


@dataclass(frozen=True)
class Terrain:
    """The graph in which groups are sought and measured."""

    graph: LandmarkGraph
    time: Array  # of each landmark, as a share of the latest in its tree

    @cached_property
    def root(self) -> Group:
        """The root as a group, whose route is one point."""
        root, y = np.array([self.graph.root]), self.graph.near.denoised
        foot, current = np.repeat(root, len(y)), np.zeros(len(self.graph.network.conductance))
        return Group("cell", root, root, 0.0, current, root, foot, norm(y - y[root]))

    def group(self, found_as: Search, cells: Array, prominence: float = 0.0) -> Group:
        """From its landmarks, those that are furthest out first."""
        graph, y, k = self.graph, self.graph.near.denoised, self.graph.near.k
        end = _end(cells, k)
        cells = cells[np.argsort(-graph.geodesic[cells], kind="stable")]
        current, late = graph.network.current(end), thirds(cells)[0]
        way = graph.centre_line(end)
        route = np.unique(
            np.r_[nearest(way, y, 1)[:, 0], medoid(y, end), late[spaced(len(late), 4)]]
        )
        foot = route[nearest(y, y[route], 1)[:, 0]]
        away = np.sqrt(between(y, np.arange(len(y)), y, foot))
        return Group(found_as, cells, end, prominence, current, route, foot, away)


class Summit(NamedTuple):
    """The landmarks around a peak of the distance from the root."""

    cells: Array  # furthest first
    prominence: float  # as in `Group`


def find_peaks(graph: LandmarkGraph) -> list[Summit]:
    """The peaks that stand out, of which there is at least one."""
    peaks = merge_tree(graph.ties, graph.geodesic)
    prominence = peaks.persistence / max(graph.near.k, 1)
    large = (prominence >= 1) | (peaks.into < 0)  # averaging makes clusters of one neighbourhood
    listed = np.flatnonzero(large | (prominence >= FEWEST))
    return [Summit(peaks.summit(p, large), prominence[p]) for p in listed.tolist()]


def find_side_routes(terrain: Terrain, peaks: list[Group]) -> list[Group]:
    """The groups that lie furthest from the routes to the peaks. They go out and come back, as a
    fate does that ends up like another, so their distance from the root has no peak."""
    least = min(PROMINENT, max(peak.prominence for peak in peaks))
    away = np.min([peak.away for peak in peaks if peak.prominence >= least], axis=0)
    found: list[Group] = []
    for _ in range(PASSES):  # since the furthest group can hide one that lies next to it
        new: list[Group] = []
        for cells in _crests(terrain.graph, away):
            end = _end(cells, terrain.graph.near.k)
            is_end = np.bincount(end, minlength=len(away)) > 0
            if not any(is_end[old.end].sum() > len(end) / 2 for old in peaks + found + new):
                new.append(terrain.group("side route", cells))
        found += new
        furthest = max(peaks + found, key=lambda group: away[group.end].mean())
        away = np.minimum(away, furthest.away)
    return found


def _crests(graph: LandmarkGraph, away: Array) -> Iterator[Array]:
    """The landmarks around each peak of a distance, furthest first."""
    k = graph.near.k
    away = mean_over(away, graph.near.index[:, : max(k // 2, 1)])
    crests = merge_tree(graph.ties, away)
    large = crests.persistence >= FEWEST_ASIDE * k
    owner = crests.basins(large)
    for crest in np.flatnonzero(large):
        cells = np.flatnonzero(owner == crest)
        cells = cells[np.argsort(-away[cells], kind="stable")]
        yield cells[: max(np.count_nonzero(away[cells] >= CREST * away[cells[0]]), k // 2)]


def _end(cells: Array, k: int) -> Array:
    """The first third of a group, but from one to three neighbourhoods of `k` cells."""
    return cells[: max(int(np.clip(len(cells) // 3, k, 3 * k)), 1)]
