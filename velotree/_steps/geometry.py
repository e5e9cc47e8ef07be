"""The steps from the field to the cell tree. The two flavors differ here and nowhere else."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core import bandwidths, flow, joining, placement, tracing, trees, varifold
from .._core.geometry import diameter, nearest
from .._core.parallel import chunks
from .._io.blocks import dense
from . import diagnose

if TYPE_CHECKING:
    from .._core._types import Array
    from .._io.result import Result

DEFAULT_RANK = 96  # noise alone needs more, and changes no parent by much
ALL_UP_TO = 5000  # cells for which the dissimilarity is stored as a matrix
TOLERANCE = 1e-3
ROBUST_SIGMA_T = 2.0
FEATURE_VALUES = 2**27  # half a GiB
FINEST_STEP = 1e-5  # of the diameter of the data


def is_paper(result: Result) -> bool:
    return bool(result.params["flavor"] == "paper")


def curves(result: Result, given: dict[str, Any], _: np.random.Generator) -> None:
    result.note("params", flavor=given.get("flavor", "robust"))
    landmarks, anchor = result.landmarks, result.anchor
    x, near = result.at_landmarks("position"), result.near
    wanted = result.among_kept(given["root"], "root") if "root" in given else None
    allowed = None if wanted is None else np.unique(anchor[wanted])
    if is_paper(result):
        field = result.at_landmarks("projected")
        regressed = tracing.regressed_field(x, field, result.params["radius"])
        margin = given.get("margin") or flow.best_margin(regressed)
        step = given.get("step") or flow.best_step(regressed, margin)
        if step < FINEST_STEP * diameter(x):
            raise ValueError(f"`step` must be at least {FINEST_STEP * diameter(x):.2g} here.")
        trace = tracing.by_integration(x, near, regressed, step, margin, allowed)
        trace.measures["strays"] = float(trace.outlier.mean())
        result.note("params", margin=float(margin), step=float(step))
    elif given.keys() & {"step", "margin"}:
        raise ValueError("`step` and `margin` belong to flavor='paper'. Pass that, or drop them.")
    else:
        trace = tracing.by_walking(x, near, allowed)

    roots = landmarks[np.unique(trace.root)]
    if wanted is not None:
        for i, root in enumerate(roots):
            own = wanted[anchor[wanted] == anchor[root]]
            roots[i] = own[0] if len(own) and root not in own else root
    slope = trace.slope * np.tile(result.weights, 2)
    state = result["position"], result["velocity"], near.weight
    time = placement.times(*state, landmarks, anchor, trace.time, slope)
    result.uns["curves"] = {
        "points": trace.curves.points.astype(np.float32),
        "offsets": trace.curves.offsets,
        "root": trace.root,
        "roots": roots,
        "time": placement.distinct(time, landmarks, anchor, roots),
    }
    result["outlier"] = trace.outlier[anchor]
    result["agreement"] = tracing.agreement(near, trace)[anchor]
    result.note("quality", **trace.measures)
    result.note(
        "diagnostics", **diagnose.curve_doubts(result.uns["quality"], rooted=wanted is not None)
    )


def refuse_exact(n_cells: int) -> None:
    """Refuse the double sum where its matrix does not fit."""
    if n_cells > ALL_UP_TO:
        raise ValueError(
            f"exact=True on {n_cells:,} cells needs a {8 * n_cells**2 / 2**30:.1f} GiB matrix of "
            f"double sums, and is limited to {ALL_UP_TO:,} cells. Leave it out, and lower tol= "
            "for more precision; or subsample."
        )


def dissimilarity(result: Result, given: dict[str, Any], rng: np.random.Generator) -> None:
    traced, sigma_x, sigma_t = result.curves, given.get("sigma_x"), given.get("sigma_t")
    converged = traced.take(np.flatnonzero(result.at_landmarks("outlier") == 0))
    together, parting = bandwidths.tangent_gaps(converged)
    parts = np.r_[np.zeros(len(together), bool), np.ones(len(parting), bool)]
    result.note(
        "tuning", tangent_gaps=pd.DataFrame({"gap": np.r_[together, parting], "parts": parts})
    )
    if is_paper(result):
        sigma_x = sigma_x or bandwidths.spatial(converged)
        sigma_t = sigma_t or bandwidths.angular(together, parting)
    else:
        sigma_x, sigma_t = sigma_x or traced.lengths().max(), sigma_t or ROBUST_SIGMA_T
    exact, tolerance = bool(given.get("exact")), given.get("tol", TOLERANCE)
    rank = varifold.LAST_RANK if "tol" in given or is_paper(result) else DEFAULT_RANK
    if exact:
        features, error = varifold.exact_features(traced, sigma_x, sigma_t), 0.0
    else:
        features, error = varifold.features(traced, sigma_x, sigma_t, tolerance, rng, rank)
    if rank == DEFAULT_RANK:
        tolerance = max(tolerance, error)
    if error > tolerance:
        result.note(
            "diagnostics",
            tolerance=f"The dissimilarity has relative error {error:.1g}, above tol={tolerance:g}: "
            "the kernel is too narrow for a low rank. Raise sigma_x or sigma_t, or use exact=True.",
        )
    if result.adata.n_obs <= ALL_UP_TO:
        result["varifold"] = features[result.anchor]
        result["dissimilarity"] = varifold.distances(
            result["varifold"], float if exact else np.float32
        )
    else:
        # Columns come strongest first. The landmarks keep those that do not fit for every cell.
        width = max(16, FEATURE_VALUES // len(result.anchor))
        result["varifold"] = features[:, :width].astype(np.float32)[result.anchor]
        result.uns["varifold"] = features.astype(np.float32)
    result.note(
        "params", sigma_x=float(sigma_x), sigma_t=float(sigma_t), tol=tolerance, exact=exact
    )
    result.note("quality", dissimilarity_error=error)


def tree(result: Result, given: dict[str, Any], _: np.random.Generator) -> None:
    landmarks, anchor, stored = result.landmarks, result.anchor, result.uns["curves"]
    features, time = result.features, stored["time"]
    joined = np.flatnonzero(result.at_landmarks("outlier") == 0)
    # Mean squared distance is twice the variance.
    mean = 2 * features[joined].var(axis=0).sum()
    threshold = given.get("threshold", mean / 10)
    parent = np.full(len(landmarks), -1)
    for root in np.unique(stored["root"]):
        own = joined[stored["root"][joined] == root]
        distance = _distances(result, features, own)
        if is_paper(result):
            found = trees.reroot(joining.join(distance, threshold), int(np.argmax(own == root)))
        else:
            found = joining.join_in_time(distance, time[landmarks[own]], threshold)
        parent[own] = np.where(found < 0, -1, own[found])
    strays = np.setdiff1d(np.arange(len(landmarks)), joined)
    if len(strays):
        x = result.at_landmarks("position")
        parent[strays] = joined[nearest(x[strays], x[joined], 1)[:, 0]]

    above = placement.attach(parent, landmarks, anchor, None if is_paper(result) else time)
    for root in stored["roots"]:
        above[landmarks[anchor[root]]] = root
        above[root] = -1
    if is_paper(result):
        gap = np.square(features - features[parent]).sum(axis=1)
        length = np.zeros(len(above))
        length[landmarks] = np.where(parent < 0, 0, gap)
        length[landmarks[strays]] = 0
        length = np.maximum(length, 1e-9 * (mean or 1))
    else:
        length = time - time[above]
    result["tree"] = above, length
    result.note("params", threshold=float(threshold))


def pseudotime(result: Result, given: dict[str, Any], _: np.random.Generator) -> None:
    mode = given.get("mode", "depth" if is_paper(result) else "length")
    result["pseudotime"] = along_tree(result, mode)
    result.note("params", mode=mode)


def along_tree(result: Result, mode: str) -> Array:
    parent, length = result.tree()
    time = trees.depth(parent) if mode == "depth" else trees.accumulate(parent, length)
    return time / time.max()


def _distances(result: Result, features: Array, which: Array) -> Array:
    """The dissimilarity among some landmarks."""
    if result.has("dissimilarity"):
        rows, whole = result.kept[result.landmarks[which]], dense(result.whole("dissimilarity"))

        def work(part: slice) -> Array:
            return whole.take(rows[part], axis=0).take(rows, axis=1)

        return np.concatenate(chunks(work, len(rows), len(whole), "joining"))
    return varifold.distances(features[which], np.float32)
