"""scVelo's models, fitted to moments. The steady-state ones take some genes at a time."""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.parallel import each
from .._core.vectors import Array
from .counts import Counts, sample
from .moments import Moments, of_cells

LAZY_CELLS = 2**17  # of lazy counts, the most on which the steady state is fitted
LAZY_VALUES = 10**8  # of each of their moments, the most that are in memory for that
PIECE_VALUES = 2**22  # scVelo holds about a dozen dense arrays of this size
FEWEST_GENES = 16  # in a piece, since narrower ones are slow to cut out
LEAST_R2 = LEAST_RATIO = 0.01  # scVelo's bars for a velocity gene
SETTINGS = {"fit_offset": False, "perc": [5, 95]}  # scVelo's own, which it records
NEIGHBORS = {"connectivities_key": "connectivities", "distances_key": "distances"}


@dataclass(frozen=True)
class Fit:
    """scVelo's results, for the fitted genes."""

    var: pd.DataFrame
    uns: dict[str, Any]
    varm: dict[str, Array] = field(default_factory=dict)
    layers: dict[str, Array] = field(default_factory=dict)  # if they do not follow from `var`


def steady(counts: Counts, mean: sparse.csr_matrix, mode: str) -> Fit:
    """The deterministic or the stochastic model.

    scVelo lowers its bar whenever under two of the genes that it is given pass, so the velocity
    genes are chosen here, among all of them.
    """
    cells = sample(counts.live, LAZY_CELLS) if counts.lazy else counts.live

    def fit(genes: Array, mode: str) -> pd.DataFrame:
        count = -(-cells.sum() * len(genes) // LAZY_VALUES) if counts.lazy else 1
        groups = np.array_split(genes, count)
        return pd.concat(
            _in_pieces(of_cells(counts, mean, cells, g), mode).set_axis(g) for g in groups
        )

    var = fit(np.arange(len(counts.genes)), "deterministic")
    r2 = var["velocity_r2"]
    used = (r2 > LEAST_R2) & (var["velocity_gamma"] > LEAST_RATIO)
    if used.sum() < 2:
        used = r2 > np.percentile(r2, 80)
        _report.warn(
            "Under two genes have unspliced counts that follow their spliced ones. The best fifth "
            "were taken, as scVelo does, but their velocity may be noise. Check the two layers."
        )
    if mode == "stochastic" and used.any():
        var.loc[used, "velocity_gamma"] = fit(np.flatnonzero(used), mode)["velocity_gamma"]
    return Fit(
        var.assign(velocity_genes=used), {"velocity_params": {"mode": mode, **deepcopy(SETTINGS)}}
    )


def steady_layers(var: pd.DataFrame, moments: Moments) -> dict[str, Array]:
    """The moments of any cells, and their distance from the steady state."""
    s, u, gamma = moments["Ms"], moments["Mu"], var["velocity_gamma"].to_numpy()
    out = {"Ms": s, "Mu": u, "velocity": u - gamma * s}
    if "Mss" in moments:
        spread = 2 * moments["Mss"] - s - 2 * s**2
        residual = 2 * moments["Mus"] + u - 2 * s * u - gamma * spread
        out["variance_velocity"] = residual * var["velocity_genes"].to_numpy()
    return out


def dynamical(counts: Counts, mean: sparse.csr_matrix, adjacency: sparse.csr_matrix) -> Fit:
    """The dynamical model, which ranks genes and smooths over cells, and so needs all at once."""
    scv, live = _report.import_scvelo(), counts.live
    moments = of_cells(counts, mean, live, np.arange(len(counts.genes)))
    shards = counts.each(lambda shard, _: shard, live, "counts")
    s, u = (sparse.vstack([x[name].normalised() for x in shards], "csr")[live] for name in moments)
    work = _with_graph(moments | {"spliced": s, "unspliced": u}, adjacency[live][:, live])
    scv.tl.recover_dynamics(work, show_progress_bar=False)
    scv.tl.velocity(work, mode="dynamical")
    layers = {k: v for k, v in work.layers.items() if k not in (None, "spliced", "unspliced")}
    return Fit(work.var.reset_index(drop=True), dict(work.uns), dict(work.varm), layers)


def _in_pieces(moments: Moments, mode: str) -> pd.DataFrame:
    """The slope and the fit of each gene."""
    scv, (n, width) = _report.import_scvelo(), moments["Ms"].shape
    names = ["velocity_gamma", "velocity_qreg_ratio", "velocity_r2"]

    def piece(chosen: Array) -> pd.DataFrame:
        def cut(name: str) -> Array:
            """With a last gene of zeros, since scVelo leaves out a column of equal results."""
            return np.pad(moments[name].take(chosen, axis=1), ((0, 0), (0, 1)))

        layers = {"Ms": cut("Ms"), "Mu": cut("Mu")}
        if mode == "stochastic":
            # scVelo takes second moments itself. With these counts and no neighbours it gets ours.
            s = np.sqrt(cut("Mss"))
            layers |= {"spliced": s, "unspliced": cut("Mus") / np.where(s > 0, s, 1)}
        work = _with_graph(layers, sparse.identity(n, np.float32, "csr"))
        scv.tl.velocity(work, mode=mode, min_r2=-np.inf, **SETTINGS)
        return work.var.reindex(columns=names, fill_value=0).iloc[:-1]

    count = min(-(-n * width // PIECE_VALUES), width // FEWEST_GENES)
    tables = each(piece, np.array_split(np.arange(width), max(count, 1)), "velocity", at_once=2)
    return pd.concat(tables).astype(dict.fromkeys(names[:2], np.float32))


def _with_graph(layers: dict[str, Any], graph: sparse.csr_matrix) -> AnnData:
    obsp = dict.fromkeys(NEIGHBORS.values(), graph)
    uns: dict[str, Any] = {"neighbors": NEIGHBORS | {"params": {}}}
    return AnnData(layers["Ms"], layers=layers, obsp=obsp, uns=uns)
