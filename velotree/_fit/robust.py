"""The default flavor. `step.FlavorModule` says what each function returns."""

from functools import partial

import numpy as np
import pandas as pd

from .._aliases import Mode
from .._core import method
from .._core.cell_tree import Edges
from .._core.curves import root_quality, tracing
from .._core.curves.traced import Traced
from .._core.field import diffusion, neighbourhood, tangent
from .._core.graph.root import Hints
from .._core.lineages.choice import TipCandidates
from .._core.links.cycles import phases
from .._core.vectors import Array
from .._store.result import Result
from .workspace import Workspace, distances_among

PSEUDOTIME: Mode = "length"
JOINS_ALONG_FORKS = True
TOLERANCE, compare = method.TOLERANCE, method.compare


def smooth(result: Result, t_diff: float | None) -> Array:
    x, v = result.at_landmarks("position"), result.field("velocity")
    if t_diff is None:
        times, errors = diffusion.semigroup_errors(x)
        t_diff = diffusion.best_time(times, errors)
        result.note("tuning", semigroup=pd.DataFrame({"t_diff": times, "error": errors}))
    smoothed, drift = method.smooth(x, v, t_diff, result.quality["coherence"])
    result.note("quality", removed_drift=drift)
    result.note("params", t_diff=float(t_diff))
    return smoothed


def project(result: Result, radius: float | None, k: int | None) -> tuple[Array, Array]:
    x, v = result.at_landmarks("position"), result.field("smoothed")
    k = k or neighbourhood.size(len(x))
    if radius is None:
        radii, dimension = tangent.dimension_by_radius(x, k)
        radius = radii[dimension.argmin()]
        result.note("tuning", local_dim=pd.DataFrame({"radius": radii, "dimension": dimension}))
    result.note("params", radius=float(radius), n_neighbors=int(k))
    return method.project(x, v, radius, k)


def follow(
    work: Workspace, hints: Hints, step: float | None, margin: float | None
) -> tuple[tracing.Trace, Array]:
    if step or margin:
        raise ValueError("`step` and `margin` belong to flavor='paper'. Pass that, or drop them.")
    result = work.result
    marks, weights, position = result.landmarks, result.weights, result["position"]
    x, mass, coherence = (
        result.at_landmarks("position"),
        marks.mass(position),
        result.quality["coherence"],
    )
    trace, cut = method.follow(x, work.near, hints, work.unsmoothed, mass, coherence)
    work.near_without_cycles = cut.near
    result["phase"] = phases(cut.cycles, position * weights, marks.anchor)
    agreement = root_quality.agreement(cut.near, result.field("velocity") * weights, trace.heading)
    evidence = [
        root_quality.RootEvidence(
            tree.origin,
            tree.loop_share,
            tree.walks.geodesic.sum(),
            agreement[marks.anchor[np.isin(marks.anchor, tree.cells)]],
        )
        for tree in cut.trees
    ]
    result.note("quality", **root_quality.of_roots(evidence, hints))
    return trace, agreement


def bandwidths(work: Workspace) -> tuple[float, float]:
    time = work.result.pasts.time[work.result.landmarks.cells]
    return method.kernel_width(time, work.near_without_cycles.radius), method.SIGMA_T


def join_cells(
    result: Result, traced: Traced, fates: list[TipCandidates], threshold: float | None
) -> Edges:
    """The tree of cells, along the forks between the fates."""
    edges, threshold = method.join_cells(traced, fates, partial(distances_among, result), threshold)
    result.note("params", threshold=float(threshold))
    return edges
