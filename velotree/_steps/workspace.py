"""The stored results, with what several steps of one call derive from them, derived once."""

from functools import cached_property

import numpy as np

from .._arguments import columns
from .._core import method
from .._core.fates.candidates import Candidate
from .._core.field.neighbourhood import Neighbourhood, neighbourhood
from .._core.field.unsmoothed import UnsmoothedCounts
from .._core.graph.origin import Hints
from .._core.lineages.forks import Forks
from .._core.lineages.landmark_graph import TracedGraph, traced_graphs
from .._core.vectors import Array
from .._expression import unsmoothed
from .._io.result import Result


class Workspace(Result):
    """One tree's results, while a call works on them."""

    _trees: list[tuple[TracedGraph, list[Candidate]]] | None = None

    @cached_property
    def near(self) -> Neighbourhood:
        """The landmarks with their neighbours."""
        x, v = self.at_landmarks("position") * self.weights, self.field("projected") * self.weights
        if self.n_empty:
            return neighbourhood(x[:-1], v[:-1]).with_loner(x[-1])
        return neighbourhood(x, v)

    @cached_property
    def near_without_cycles(self) -> Neighbourhood:
        """The same as the curves saw it, with cycling progenitors shrunk to a point."""
        shift = self.uns.get("links", {}).get("shift")
        return self.near if shift is None else self.near.shifted(shift)

    @cached_property
    def unsmoothed(self) -> UnsmoothedCounts | None:
        """The unsmoothed counts beside the moments, if there are any."""
        genes = self.uns["input"].get("genes", ())
        cells = self.kept, self["position"], self.landmarks
        return unsmoothed.read(self.adata, self.params, genes, *cells)

    def trees(self, features: Array, time: Array) -> list[tuple[TracedGraph, list[Candidate]]]:
        """Each tree, largest first, with the candidates for its tips. `features` are the
        landmarks', and `time` is that of all cells."""
        if self._trees is None:
            self._trees = [(each, method.find_tips(each)) for each in self.graphs(features, time)]
        return self._trees

    def forks(
        self, tree: TracedGraph, found: list[Candidate], tips: list[Candidate] | None = None
    ) -> Forks:
        """`method.find_forks`, which the joining and the lineages both need."""
        key = tuple(tips or (each for each in found if each.accepted))
        if key not in self._forks:
            self._forks[key] = method.find_forks(tree, found, tips)
        return self._forks[key]

    @cached_property
    def _forks(self) -> dict[tuple[Candidate, ...], Forks]:
        return {}

    def _collected(self) -> Array | None:
        """The rank of each landmark's collection time, from 0 to 1, if those times were given."""
        if (key := self.params.get("time_key")) not in list(self.adata.obs.columns):
            return None
        rank = Hints.of(self.landmarks, [], columns.times(self.adata, str(key))[self.kept]).time
        return None if rank is None or not np.ptp(rank) else (rank - rank.min()) / np.ptp(rank)

    def graphs(self, features: Array, time: Array) -> list[TracedGraph]:
        """The same without the candidates."""
        curves = self.uns["curves"]
        return list(
            traced_graphs(
                self.near_without_cycles,
                curves.get("edges"),
                np.asarray(curves["root"]),
                self.unsmoothed,
                self.curves,
                features,
                time[self.landmarks.cells],
                self.at_landmarks("agreement"),
                self.links,
                self._collected(),
            )
        )
