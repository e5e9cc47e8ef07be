"""The published flavor. `step.FlavorModule` says what each function returns.

The method never sees the cells without counts. If there are any, the last landmark stands for
them: it stays at rest, and is the root of a tree of its own.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._aliases import Mode
from .._core import cell_tree, family_joining, forests, varifold
from .._core.cell_tree import Edges
from .._core.curves import root_quality, tracing
from .._core.field import diffusion
from .._core.graph.populations import find_populations
from .._core.graph.root import Hints, find_origin
from .._core.paper import bandwidths as widths
from .._core.paper import convergence, denoising, integration, joining_rules
from .._core.polylines import Curves
from .._core.vectors import Array, norm
from .._store.result import Result
from .workspace import Workspace

PSEUDOTIME: Mode = "depth"
JOINS_ALONG_FORKS = False
TOLERANCE = 1e-3
REVERSED = -0.5  # agreement at which three quarters of the flow run toward the user's root
SHORTEST_EDGE = 1e-9  # of the longest, since a sparse matrix cannot hold an edge of length 0


def smooth(result: Result, t_diff: float | None) -> Array:
    live = _live(result)
    x, v = result.at_landmarks("position")[live], result.field("velocity")
    if t_diff is None:
        times, errors = diffusion.semigroup_errors(x, denoising.SEMIGROUP_CELLS)
        t_diff = diffusion.best_time(times, errors)
        result.note("tuning", semigroup=pd.DataFrame({"t_diff": times, "error": errors}))
    result.note("params", t_diff=float(t_diff))
    v[live] = denoising.smooth(x, v[live], t_diff)
    return v


def project(result: Result, radius: float | None, k: int | None) -> tuple[Array, Array]:
    live = _live(result)
    x, v = result.at_landmarks("position")[live], result.field("smoothed")
    if radius is None:
        usual = min(convergence.USUAL_NEIGHBOURS, convergence.most_neighbours(len(x)))
        radii, mean = denoising.dimension_by_radius(x, k or usual)
        radius = radii[mean.argmin()]
        result.note("tuning", local_dim=pd.DataFrame({"radius": radii, "dimension": mean}))
    if k is None:
        sizes, spread = convergence.spread_by_neighbours(x, v[live], radius)
        k = sizes[spread.argmin()]
        result.note("tuning", convergence=pd.DataFrame({"n_neighbors": sizes, "spread": spread}))
    result.note("params", radius=float(radius), n_neighbors=int(k))
    dimension = np.ones(len(v), int)
    v[live], dimension[live] = denoising.project(x, v[live], radius, k, live)
    return v, dimension


def follow(
    work: Workspace, hints: Hints, step: float | None, margin: float | None
) -> tuple[tracing.Trace, Array]:
    result = work.result
    if hints.connect is not None:
        raise ValueError(
            "flavor='paper' always gives one tree. Leave out `connect`, or the flavor."
        )
    live, x, radius = _live(result), result.at_landmarks("position"), result.params["radius"]
    field = integration.Field.of(x[live], result.field("projected")[live], radius)
    root, measures = _hinted_root(work, hints)
    if measures.get("root_agreement", 0) < REVERSED:
        field = replace(field, v=-field.v)
    if margin is None:
        margins, spread = convergence.spread_by_margin(field)
        margin = convergence.large_enough(margins, spread)
        result.note("tuning", margin=pd.DataFrame({"margin": margins, "spread": spread}))
    step = step or convergence.step_size(field, margin)
    result.note("params", step=float(step), margin=float(margin))
    found = integration.integrate(field, x[live], step, margin)

    outlier, length = convergence.outliers(found, radius), found.lengths()
    result.note("quality", root_is_given=root is not None)
    root = int(np.lexsort([length, outlier])[0]) if root is None else root
    outlier[root] = False
    host = convergence.hosts(x[live], outlier)
    time = np.abs(length - length[root])[host] + norm(x[live] - x[host])
    measures |= {"root_firmness": float(1 - outlier.mean()), "strays": float(outlier.mean())}

    empty = np.arange(len(live), len(x))
    trace = tracing.Trace(
        curves=Curves.of([*(found[i] for i in live), *x[empty, None]]),
        root=np.r_[np.full(len(live), root), empty],
        time=np.pad(time, (0, len(empty))),
        slope=np.zeros_like(x),
        heading=field(x)[0],
        outlier=np.pad(outlier, (0, len(empty))),
    )
    agreement = root_quality.agreement(work.near, result.field("velocity"), trace.heading)
    upstream = float(np.mean(agreement[live] < root_quality.UPSTREAM_COSINE))
    result.note("quality", **measures | {"upstream": upstream})
    return trace, agreement


def bandwidths(work: Workspace) -> tuple[float, float]:
    result = work.result
    found = result.pasts.curves.take(_live(result))
    outlier = result.at_landmarks("outlier")[: len(found)]
    gap, branching = widths.tangent_gaps(found.take(np.flatnonzero(outlier == 0)))
    result.note("tuning", tangent_gaps=pd.DataFrame({"gap": gap, "parts": branching}))
    return widths.spatial(found), widths.angular(gap, branching)


def compare(
    curves: Curves, sigma_x: float, sigma_t: float, tol: float | None, rng: np.random.Generator
) -> tuple[Array, float]:
    return varifold.features(curves, sigma_x, sigma_t, tol or TOLERANCE, rng)


def join_cells(result: Result, threshold: float | None) -> Edges:
    """The tree of cells, by family-joining of all landmarks."""
    live, marks, pasts = _live(result), result.landmarks, result.pasts
    if result.has_matrix:
        matrix, rows = result.matrix()
        dissimilarity = matrix[np.ix_(rows[live], rows[live])]
    else:
        dissimilarity = varifold.distances(result.features[live], np.float32)
    threshold = joining_rules.threshold(dissimilarity) if threshold is None else threshold
    result.note("params", threshold=float(threshold))
    joined = family_joining.join(dissimilarity, threshold)

    if not result.quality["root_is_given"]:
        # The published root is a leaf, so it is known only now. It replaces the curves' guess.
        outlier = result.at_landmarks("outlier")[live] > 0
        leaf = joining_rules.root(joined, pasts.curves.lengths()[live], outlier)
        result.pasts = pasts = replace(
            pasts,
            root=np.r_[np.full(len(live), leaf), pasts.root[len(live) :]],
            roots=np.r_[marks.cells[leaf], pasts.roots[1:]],
        )
    root = int(pasts.root[0])
    parent, length = np.full(len(marks.cells), -1), np.zeros(len(marks.anchor))
    parent[live] = forests.reroot(joined, root)
    length[marks.cells[live]] = np.where(live == root, 0, dissimilarity[live, parent[live]])
    above = cell_tree.attach(parent, marks, pasts.roots, None)
    return Edges(above, np.maximum(length, SHORTEST_EDGE * (length.max() or 1)))


def _live(result: Result) -> Array:
    """The landmarks that have counts."""
    return np.arange(result.n_live)


def _hinted_root(work: Workspace, hints: Hints) -> tuple[int | None, dict[str, float]]:
    """The landmark that `root=` or `time_key=` makes the root, if they overrule the curves; and
    how well the velocity fits them. The paper has neither, so they are read as in the default."""
    if not hints.roots and hints.time is None:
        return None, {}
    cells, graph = max(find_populations(work.near).graphs(), key=lambda pair: len(pair[0]))
    origin = find_origin(graph, cells, hints)
    measures = root_quality.of_roots(
        [root_quality.RootEvidence(origin, 0.0, 1.0, np.zeros(1))], hints
    )
    del measures["loop_share"]
    if origin.allowed is None and hints.roots:  # the root lies outside the largest population
        return int(hints.roots[0][0]), measures
    overruled = origin.allowed is not None or origin.conflict
    return int(cells[origin.cell]) if overruled else None, measures
