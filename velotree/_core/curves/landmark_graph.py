"""The landmarks of one tree as a graph, with what their curves say of them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array

from ..field.neighbourhood import Neighbourhood
from ..field.unsmoothed import UnsmoothedCounts
from ..graph.graph import Graph
from ..graph.network import Network
from ..links.link import Link
from ..parallel import kernel
from ..polylines import Curves, resampled
from ..vectors import TINY, Array, medoid, nearest

FOLLOWING = 0.75  # a tip is among the quarter of the late cells whose pasts fit best
ROUTE_POINTS, ROUTE_CELLS = 64, 8  # a route is the cells nearest to points along a curve


@dataclass(frozen=True)
class LandmarkGraph:
    """Connected landmarks with a root."""

    near: Neighbourhood
    graph: Graph
    root: int

    @cached_property
    def ties(self) -> csr_array:
        """The edges, weighted by the neighbours that their ends share (Jarvis and Patrick 1973),
        so that a shortcut between two branches is weak. The mean row sums to 1."""
        graph, n = self.graph, len(self.graph)
        shared = np.maximum(_shared_neighbours(self.near.index, graph.pointer, graph.head), 1)
        return csr_array((shared * (n / shared.sum()), graph.head, graph.pointer), (n, n))

    @cached_property
    def geodesic(self) -> Array:
        """The distance from the root. Unlike the regressed time, it peaks at every short branch."""
        return np.nan_to_num(self.graph.paths(self.root)[0], posinf=0)

    @cached_property
    def network(self) -> Network:
        return Network.of(self.near, self.graph, self.ties, self.root, self.geodesic)

    def centre_line(self, cells: Array) -> Array:
        """Points along the middle of the current from the root to some landmarks."""
        middle = self.network.route(self.network.current(cells), self.geodesic[cells].mean())
        return np.vstack([self.near.denoised[self.root], middle])


@dataclass(frozen=True)
class TracedGraph(LandmarkGraph):
    """A graph of landmarks, with what the backward curves say of each."""

    unsmoothed: UnsmoothedCounts | None
    landmarks: Array  # their numbers among those of all trees
    curves: Curves
    read_features: Callable[[], Array]  # of the landmarks of all trees
    time: Array
    collected: Array  # the rank of the collection time, from 0 to 1; or 1 if that is not known
    agreement: Array  # the cosine between the velocity and the curve
    links: list[Link]  # that start in this tree; a head in another tree is -1

    @cached_property
    def features(self) -> Array:
        """Vectors whose squared distances are the dissimilarity, with the root at 0."""
        own = self.read_features()[self.landmarks]
        return np.asarray(own - own[self.root])

    @cached_property
    def _mean_features(self) -> Array:
        return np.asarray(self.features.mean(axis=0))

    @property
    def resolution(self) -> float:
        """The length of the tree but for its last outliers, in radii of a neighbourhood."""
        return float(np.quantile(self.geodesic, 0.95) / (np.median(self.near.radius) + TINY))

    def route(self, cell: int) -> Array:
        """The landmarks along the curve of a cell."""
        points = resampled(self.curves[cell], ROUTE_POINTS)
        return np.union1d(cell, nearest(points, self.near.denoised, ROUTE_CELLS))

    def tip(self, cells: Array, *, bulk: bool = True) -> int:
        """A typical late cell of a group, among those whose pasts are `following` it best."""
        late = thirds(cells)[0]
        following = self.following(late, cells, bulk=bulk)
        return medoid(self.features, late[following >= np.quantile(following, FOLLOWING)])

    def following(self, cells: Array, group: Array, *, bulk: bool) -> Array:
        """How much past each of some cells shares with a group, and with the `bulk` of all cells
        rather than a thin route beside them."""
        typical = self.features[group].mean(axis=0)
        if bulk:
            typical = typical + self._mean_features
        return np.asarray(self.features[cells] @ typical)


@kernel
def _shared_neighbours(index: Array, pointer: Array, head: Array) -> Array:
    """For each edge, the number of cells that `index` lists for both of its ends."""
    shared, listed_for = np.zeros(len(head)), np.full(len(index), -1)
    for i in range(len(index)):
        for cell in index[i]:
            listed_for[cell] = i
        for edge in range(pointer[i], pointer[i + 1]):
            j, count = head[edge], 0
            for cell in index[j]:
                count += (listed_for[cell] == i) & (cell != j)
            shared[edge] = count + (listed_for[j] == i)
    return shared


def later_half(cells: Array) -> Array:
    """The later half of a group that is sorted from late to early."""
    return cells[: len(cells) // 2 + 1]


def thirds(cells: Array) -> list[Array]:
    """The thirds of a group, in its own order."""
    return np.array_split(cells, min(3, len(cells)))
