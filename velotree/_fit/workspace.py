"""What several steps of one call compute from the stored results, computed once."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache, cached_property, partial

import numpy as np

from .._core import varifold
from .._core.curves.traced import Traced
from .._core.family_joining import Distances
from .._core.field.neighbourhood import Neighbourhood, neighbourhood
from .._core.field.unsmoothed import UnsmoothedCounts
from .._core.graph.root import Hints
from .._core.paper import convergence
from .._core.parallel import meanwhile
from .._core.vectors import Array
from .._data import columns
from .._data.counts import read_unsmoothed
from .._store.result import Result


def read_counts(result: Result) -> UnsmoothedCounts | None:
    """The unsmoothed counts beside the moments, if there are any."""
    position, marks = result["position"], result.landmarks
    genes = result.input.genes
    return read_unsmoothed(result.adata, result.params, genes, result.kept, position, marks)


def distances_among(result: Result, landmarks: Array) -> Distances:
    """The dissimilarity among some landmarks: the stored one, or else that of their features."""
    if not result.has_matrix:
        return varifold.on_demand(result.features[landmarks])
    matrix, rows = result.matrix()
    rows = rows[landmarks]
    return lambda some, others: matrix[np.ix_(rows[some], rows[others])]


@dataclass
class Workspace:
    """A result, with the neighbourhoods and the counts of its landmarks."""

    result: Result
    find_counts: Callable[[Result], UnsmoothedCounts | None] = read_counts
    is_kept: bool = True  # False in a refit for `tl.support`, of which only the tree is wanted

    @cached_property
    def near(self) -> Neighbourhood:
        """The landmarks with their neighbours."""
        result = self.result
        x = result.at_landmarks("position") * result.weights
        v = result.field("projected") * result.weights
        if result.input.n_empty:
            return neighbourhood(x[:-1], v[:-1]).with_loner(x[-1])
        return neighbourhood(x, v)

    @cached_property
    def near_without_cycles(self) -> Neighbourhood:
        """The neighbourhoods as the curves saw them, with cycling progenitors shrunk to a point."""
        shift = self.result.pasts.shift
        return self.near if shift is None else self.near.shifted(shift)

    @cached_property
    def unsmoothed(self) -> UnsmoothedCounts | None:
        return self.find_counts(self.result)

    def reading_counts(self) -> AbstractContextManager[object]:
        """Read the counts beside the enclosed steps, which must leave the reduced space alone."""
        return meanwhile(lambda: self.unsmoothed)

    def traced(self) -> Traced:
        """All that the steps up to the dissimilarity find, as arrays."""
        result = self.result
        return Traced(
            landmarks=result.landmarks,
            position=result["position"],
            weights=result.weights,
            has_empty=bool(result.input.n_empty),
            pasts=result.pasts,
            links=result.links,
            bridges=result.bridges,
            near=self.near_without_cycles,
            read_features=cache(partial(_features, result)),
            agreement=result.at_landmarks("agreement"),
            collected=_collection_ranks(result),
            unsmoothed=self.unsmoothed,
        )


def _features(result: Result) -> Array:
    """A cell whose curve does not converge has the past of the nearest whose curve does."""
    if (outlier := result.at_landmarks("outlier") > 0).any():
        return result.features[convergence.hosts(result.at_landmarks("position"), outlier)]
    return result.features


def _collection_ranks(result: Result) -> Array:
    """The rank of each landmark's collection time, from 0 to 1; or 1 if no times tell."""
    if result.named_column("time_key") is not None:
        times = columns.times(result.adata, result.params["time_key"])[result.kept]
        rank = Hints.of(result.landmarks, [], times).time
        if rank is not None and np.ptp(rank):
            return (rank - rank.min()) / np.ptp(rank)
    return np.ones(len(result.landmarks.cells))
