"""All that is known of the cells once their curves are traced and compared."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..field.landmarks import Landmarks
from ..field.neighbourhood import Neighbourhood, symmetric
from ..field.unsmoothed import UnsmoothedCounts
from ..graph.graph import Graph
from ..graph.populations import connected
from ..links.link import Link
from ..polylines import Curves
from ..remainder import Remainder
from ..vectors import Array
from .landmark_graph import TracedGraph


def _none() -> Array:
    return np.empty(0, int)


@dataclass(frozen=True)
class Pasts:
    """The landmarks' curves, and where they lead. Cells that were placed on a reference have only
    the curves, which they borrow."""

    curves: Curves
    root: Array = field(default_factory=_none)  # for each landmark, that at the root of its tree
    roots: Array = field(default_factory=_none)  # the first cell of each tree
    time: Array = field(default_factory=_none)  # of each cell
    neighbours: Array | None = None  # pairs of landmarks between which the curves could step
    shift: Array | None = None  # taken from each landmark's state, to shrink a cycle to a point

    def among(self, remainder: Remainder) -> Self:
        """The pasts of the cells that remain. `rerooted` must then say where they start."""
        return replace(
            self,
            curves=self.curves.take(remainder.sources),
            time=self.time[remainder.cells] if len(self.time) else self.time,
            neighbours=None if self.neighbours is None else remainder.pairs(self.neighbours),
            shift=None if self.shift is None else self.shift[remainder.sources],
        )

    def rerooted(self, root: Array, marks: Landmarks) -> Self:
        """The pasts with a time that starts at the `root` of each cell."""
        return replace(
            self,
            root=marks.anchor[root[marks.cells]].astype(int),
            roots=np.unique(root),
            time=np.maximum(self.time - self.time[root], 0),
        )


@dataclass(frozen=True, kw_only=True)
class Traced:
    """What the fates and the segments are read from."""

    landmarks: Landmarks
    position: Array  # of each cell
    weights: Array  # of the components
    has_empty: bool  # whether the last landmark stands for cells without counts
    pasts: Pasts
    links: list[Link]
    bridges: Array

    # For each landmark
    near: Neighbourhood  # as the curves saw it, with cycling progenitors shrunk to a point
    read_features: Callable[[], Array]  # which is called only once the curves are compared
    agreement: Array  # the cosine between the velocity and the curve
    collected: Array  # the rank of the collection time, from 0 to 1; or 1 if that is not known
    unsmoothed: UnsmoothedCounts | None

    def graphs(self, time: Array) -> list[TracedGraph]:
        """The graph of each tree, largest first. `time` is that of all cells."""
        roots, sizes = np.unique(self.pasts.root, return_counts=True)
        largest_first = roots[np.argsort(-sizes, kind="stable")]
        return [self._graph(root, time[self.landmarks.cells]) for root in largest_first]

    def _graph(self, root: int, time: Array) -> TracedGraph:
        inside = self.pasts.root == root
        cells, number = np.flatnonzero(inside), np.where(inside, np.cumsum(inside) - 1, -1)
        near, agreement = self.near.among(cells), self.agreement[cells]
        if agreement.mean() < 0:  # most of the velocity runs backward
            near, agreement = near.reversed(), -agreement
        if (pairs := self.pasts.neighbours) is None:
            edges = connected(near)
        else:
            edges = symmetric(pairs[:, 0], pairs[:, 1], len(inside))[cells][:, cells]
        return TracedGraph(
            near=near,
            graph=Graph.of(edges, near.denoised, near.flow),
            root=int(number[root]),
            unsmoothed=self.unsmoothed and self.unsmoothed.among(cells),
            landmarks=cells,
            curves=self.pasts.curves.take(cells),
            read_features=self.read_features,
            time=time[cells],
            collected=self.collected[cells],
            agreement=agreement,
            links=[link.within(number) for link in self.links if inside[link.tail]],
        )
