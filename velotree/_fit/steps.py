"""The steps from the reduced velocity to the distance between the curves."""

from dataclasses import dataclass

import numpy as np

from .. import _check, _report
from .._aliases import Root
from .._core import varifold
from .._core.curves import root_quality
from .._core.curves.traced import Pasts
from .._core.curves.tracing import Trace, cell_times, root_cells
from .._core.graph.root import Hints
from .._core.vectors import Array
from .._data import columns, roots
from .._store.result import Result
from . import tree_warnings
from .step import FlavoredStep, check_at_least, check_positive
from .workspace import Workspace

ALL_UP_TO = 5000  # cells for which the dissimilarity is stored as a matrix
FEATURE_VALUES = 2**27  # half a GiB


@dataclass(frozen=True, kw_only=True)
class SmoothVelocity(FlavoredStep):
    name = "smooth_velocity"
    t_diff: float | None = None

    def check(self, result: Result) -> None:
        check_positive(t_diff=self.t_diff)

    def run(self, work: Workspace, rng: np.random.Generator) -> None:
        result = work.result
        smoothed = self.use_flavor(result).smooth(result, self.t_diff)
        result["smoothed"] = smoothed.astype(np.float32)[result.landmarks.anchor]


@dataclass(frozen=True, kw_only=True)
class ProjectVelocity(FlavoredStep):
    name = "project_velocity"
    radius: float | None = None
    n_neighbors: int | None = None

    def check(self, result: Result) -> None:
        check_positive(radius=self.radius)
        check_at_least(2, n_neighbors=self.n_neighbors)

    def run(self, work: Workspace, rng: np.random.Generator) -> None:
        result = work.result
        k, n = self.n_neighbors, result.n_live
        if k is not None and k >= n:
            raise ValueError(f"`n_neighbors` is {k}, but must be under the {n} cells. Lower it.")
        projected, dimension = self.use_flavor(result).project(result, self.radius, k)
        result["projected"] = projected.astype(np.float32)[result.landmarks.anchor]
        result["local_dim"] = dimension[result.landmarks.anchor]


@dataclass(frozen=True, kw_only=True)
class TraceCurves(FlavoredStep):
    name = "curves"
    root: Root | None = None
    time_key: str | None = None
    connect: bool | None = None
    step: float | None = None
    margin: float | None = None

    def check(self, result: Result) -> None:
        check_positive(step=self.step, margin=self.margin)
        if not isinstance(self.connect, bool | np.bool_ | None):
            raise ValueError(f"`connect` must be True, False or None, not {self.connect!r}.")
        if self.root is not None:
            roots.root_rows(result.adata, self.root)
        if self.time_key is not None:
            columns.times(result.adata, self.time_key)

    def run(self, work: Workspace, rng: np.random.Generator) -> None:
        result = work.result
        marks, given_roots, collected, connect = result.landmarks, [], None, None
        if self.root is not None:
            given_roots = result.among_kept(roots.root_rows(result.adata, self.root), "root")
        if self.time_key is not None:
            collected = columns.times(result.adata, self.time_key)[result.kept]
            result.note("params", time_key=self.time_key)
        if self.connect is not None:
            result.note("params", connect=(connect := bool(self.connect)))
        hints = Hints.of(marks, given_roots, collected, connect)

        trace, agreement = self.use_flavor(result).follow(work, hints, self.step, self.margin)
        first = root_cells(trace, marks, given_roots)
        time = cell_times(trace, marks, result["position"], result.weights, first)

        result.pasts = Pasts(trace.curves, trace.root, first, time, trace.neighbours, trace.shift)
        result.links = list(trace.links)
        result.bridges = np.array([bridge.ends for bridge in trace.bridges])
        result["outlier"] = trace.outlier[marks.anchor]
        result["agreement"] = agreement[marks.anchor]
        _note_doubts(result, trace, first, has_given_root=bool(given_roots))
        _note_gaps(work, trace, hints)


def _note_doubts(result: Result, trace: Trace, first: Array, *, has_given_root: bool) -> None:
    """Tell of doubts about the root, the shape and any second origin. `first` are the roots."""
    largest = np.unique(trace.root, return_counts=True)[1].argmax()
    name = str(result.adata.obs_names[result.kept[first[largest]]])
    found = tree_warnings.root_warnings(result.quality, result.diagnostics, name, len(result.kept))
    found |= tree_warnings.shape_warnings(result.quality, trace.links)
    if not has_given_root:
        arms = sum(trace.root[link.tail] != trace.root[link.head] for link in trace.links)
        found |= tree_warnings.origin_warnings(arms)
    result.note("diagnostics", **found)


def _note_gaps(work: Workspace, trace: Trace, hints: Hints) -> None:
    """Tell of the gaps that were left open, and of those that were bridged."""
    result = work.result
    merging = [link.tail for link in trace.links if link.kind == "merge"]
    explained = np.r_[np.flatnonzero(work.near.alone), merging].astype(int)
    trees = (np.flatnonzero(trace.root == root) for root in np.unique(trace.root))
    rooted = np.array([cells[0] for cells in trees if hints.inside(cells)], int)
    apart = root_quality.separate_share(trace.root, result.landmarks.anchor, rooted, explained)
    count, beyond = len(trace.bridges), root_quality.bridged_share(trace.bridges, trace.time)
    result.note("quality", separate=apart, bridged=beyond)
    result.note("diagnostics", **tree_warnings.forest_warnings(apart, hints.connect))
    result.note("diagnostics", **tree_warnings.bridge_warnings(count, beyond, hints.connect))
    if count:
        _report.info(f"    bridged {count} of the gaps between cells; vt.pl.tree draws them dashed")


@dataclass(frozen=True, kw_only=True)
class CompareCurves(FlavoredStep):
    name = "dissimilarity"
    sigma_x: float | None = None
    sigma_t: float | None = None
    tol: float | None = None
    exact: bool | None = None

    def check(self, result: Result) -> None:
        check_positive(sigma_x=self.sigma_x, sigma_t=self.sigma_t)
        if self.tol is not None:
            _check.number("tol", self.tol, below=1)

    def check_size(self, n: int) -> None:
        if self.exact and n > ALL_UP_TO:
            raise ValueError(
                f"exact=True on {n:,} cells needs a {8 * n**2 / 2**30:.1f} GiB matrix of double "
                f"sums, and is limited to {ALL_UP_TO:,} cells. Leave it out, and lower tol= for "
                "more precision; or keep fewer cells with mask_obs=."
            )

    def run(self, work: Workspace, rng: np.random.Generator) -> None:
        result = work.result
        self.check_size(len(result.kept))
        flavor, curves, exact = self.use_flavor(result), result.pasts.curves, bool(self.exact)
        widths = flavor.bandwidths(work)
        sigma_x, sigma_t = float(self.sigma_x or widths[0]), float(self.sigma_t or widths[1])
        if exact:
            features, error = varifold.exact_features(curves, sigma_x, sigma_t), 0.0
        else:
            features, error = flavor.compare(curves, sigma_x, sigma_t, self.tol, rng)
        tol = self.tol or max(flavor.TOLERANCE, error)

        if work.is_kept:
            _store_dissimilarity(result, features, tol, exact=exact)
        else:
            result["varifold"] = features[result.landmarks.anchor]
        if exact and self.tol:
            result.note("diagnostics", **tree_warnings.unused_warnings(["tol"], "exact"))
        result.note("diagnostics", **tree_warnings.distance_warnings(error, tol))
        result.note("params", sigma_x=sigma_x, sigma_t=sigma_t, tol=tol, exact=exact)
        result.note("quality", dissimilarity_error=error)


def _store_dissimilarity(result: Result, features: Array, tol: float, *, exact: bool) -> None:
    """Give each cell its landmark's features, and store their distances if the cells are few."""
    anchor = result.landmarks.anchor
    if result.adata.n_obs <= ALL_UP_TO:
        result["varifold"] = features[anchor]
        matrix = varifold.distances(result["varifold"], float if exact else np.float32)
        if not exact and tol >= varifold.SINGLE_PRECISION:  # so that those digits mean nothing
            varifold.shorten(matrix)
        result["dissimilarity"] = matrix
    else:
        # Columns come strongest first. The landmarks keep those that do not fit for every cell.
        result.wide_features = features = features.astype(np.float32)
        result["varifold"] = features[anchor, : max(16, FEATURE_VALUES // len(anchor))]
    result.vouch_for_matrix()
