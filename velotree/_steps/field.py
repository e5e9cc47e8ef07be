"""The steps that prepare the velocity field."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import _report
from .._core import diffusion, doubts, landmarks, neighbourhood, tangent
from .._io import columns
from .._io.fingerprint import digest
from .._io.source import FEWEST_CELLS, Source, too_few
from . import diagnose

if TYPE_CHECKING:
    from .._io.result import Result

MOST_LANDMARKS = 20_000


def reduce(result: Result, given: dict[str, Any], rng: np.random.Generator) -> None:
    adata = result.adata
    if given.get("n_landmarks", 0) > MOST_LANDMARKS and adata.n_obs > MOST_LANDMARKS:
        size = min(given["n_landmarks"], adata.n_obs) ** 2 * 4 / 2**30
        raise ValueError(
            f"That many landmarks need a {size:.1f} GiB matrix. Keep `n_landmarks` at or under "
            f"{MOST_LANDMARKS:,}; the other cells are placed on the landmarks' tree."
        )
    source = Source.find(adata, given)
    cells = columns.mask(adata, "obs", given.get("mask_obs"))
    genes = columns.mask(adata, "var", given.get("mask_var"))
    found, used = source.reduce(cells, genes, given.get("n_comps"), given.get("transform"))
    x, v = found.position.astype(np.float32), found.velocity.astype(np.float32)
    if not (np.isfinite(x).all() and np.isfinite(v).all()) or np.abs(x).max() > 1e15:
        raise ValueError("Expression or velocity is too large to compute with. Scale it down.")
    chosen, anchor = landmarks.select(x, v, found.weights, given.get("n_landmarks"), rng)
    if len(chosen) < FEWEST_CELLS:
        raise too_few(len(chosen))
    if not v[chosen].any():
        raise ValueError("Velocity is zero or NaN in every cell. Recompute it, or check its key.")

    result.kept = np.flatnonzero(cells)
    result["position"], result["velocity"] = x, v
    result.uns["landmarks"], result.uns["anchor"] = chosen, anchor.astype(np.int32)
    result.uns["weights"] = found.weights
    sums = source.velocity_sums(result.kept)
    result.uns["input"] = {
        "cells": digest(x),
        "data": source.digest(result.kept, sums),
        "velocity": sums,
    }
    if not genes.all():
        result.uns["input"]["left_out"] = np.asarray(adata.var_names, dtype=object)[~genes]
    result.note("params", **used, n_comps=x.shape[1], n_landmarks=len(chosen))
    rank = np.arange(1, len(found.spectrum) + 1)
    result.note("tuning", spectrum=pd.DataFrame({"n_comps": rank, "variance": found.spectrum}))
    k = neighbourhood.size(len(chosen))
    coherence, drift = doubts.coherence(x[chosen].astype(float), v[chosen].astype(float), k)
    result.note("quality", coherence=coherence, drift=drift)
    result.note("diagnostics", **diagnose.input_doubts(used, coherence, len(chosen)))
    _report.info("    using " + ", ".join(f"{name}={value!r}" for name, value in used.items()))


def smooth_velocity(result: Result, given: dict[str, Any], _: np.random.Generator) -> None:
    x, t_diff = result.at_landmarks("position"), given.get("t_diff")
    if t_diff is None:
        times, errors = diffusion.semigroup_errors(x)
        t_diff = diffusion.best_time(times, errors)
        result.note("tuning", semigroup=pd.DataFrame({"t_diff": times, "error": errors}))
    smoothed = diffusion.smooth(x, result.at_landmarks("velocity"), t_diff)
    result["smoothed"] = smoothed.astype(np.float32)[result.anchor]
    result.note("params", t_diff=float(t_diff))


def project_velocity(result: Result, given: dict[str, Any], _: np.random.Generator) -> None:
    x, v = result.at_landmarks("position"), result.at_landmarks("smoothed")
    radius, k = given.get("radius"), given.get("n_neighbors")
    if k is not None and k >= len(x):
        raise ValueError(f"`n_neighbors` is {k}, but must be under the {len(x)} cells. Lower it.")
    if radius is None:
        radii, dimension = tangent.dimension_by_radius(x)
        radius = tangent.best_radius(radii, dimension)
        result.note("tuning", local_dim=pd.DataFrame({"radius": radii, "dimension": dimension}))
    if k is None:
        counts, spread = tangent.spread_by_neighbours(x, v, radius)
        k = counts[spread.argmin()]
        result.note("tuning", convergence=pd.DataFrame({"n_neighbors": counts, "spread": spread}))
    projected, dimension = tangent.project(x, v, np.arange(len(x)), radius, k)
    result["projected"] = projected.astype(np.float32)[result.anchor]
    result["local_dim"] = dimension[result.anchor]
    result.note("params", radius=float(radius), n_neighbors=int(k))
