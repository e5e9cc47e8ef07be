"""scVelo's dynamical model (Bergen et al. 2020), which needs all cells in memory.

On pandas 3, scVelo 0.3.4 fails on a list of genes, and wherever it writes into the array of a
column. So it gets one gene at a time, and copies of the columns that it writes into.
"""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.parallel import progress
from .._core.vectors import Array
from .fitted_counts import FittedCounts
from .moments import moments_of_cells
from .scvelo_calls import VelocityFit, scvelo_input

TIMES = ("fit_t", "fit_tau", "fit_tau_")  # the layers in which scVelo times each cell for each gene


def fit_dynamical(
    counts: FittedCounts, mean: sparse.csr_matrix, adjacency: sparse.csr_matrix
) -> VelocityFit:
    """Fit the rates of each velocity gene, put the genes on one clock, and work out velocity."""
    scv, live = _report.import_scvelo(), counts.live
    layers = moments_of_cells(counts, mean, live, np.arange(len(counts.genes)))
    shards = counts.map_shards(lambda shard, _: shard, live, "counts")
    for kind, moment in (("spliced", "Ms"), ("unspliced", "Mu")):
        layers[kind] = sparse.vstack([shard[moment].normalised() for shard in shards], "csr")[live]
    graph = adjacency[live][:, live]

    # The steady state chooses the genes, as it does inside scVelo's `recover_dynamics`.
    steady = scvelo_input(layers, graph)
    scv.tl.velocity(steady, mode="deterministic", r2_adjusted=True)
    chosen = np.flatnonzero(steady.var.get("velocity_genes", np.ones(steady.n_vars)))

    work = scvelo_input(layers, graph)
    recovered = _recover_genes(work, chosen)
    work.var.insert(0, "fit_r2", steady.var.get("velocity_r2", 0.0))
    work.var = _CopyingTable(work.var)
    scv.tl.align_dynamics(work, idx=recovered)
    work.var = pd.DataFrame(work.var)
    std_u = work.var["fit_std_u"][work.var["fit_alpha"].notna()].to_numpy(copy=True)
    scv.tl.velocity(work, mode="dynamical", std_u=std_u)

    results = {k: v for k, v in work.layers.items() if k not in (None, "spliced", "unspliced")}
    return VelocityFit(work.var.reset_index(drop=True), dict(work.uns), dict(work.varm), results)


def _recover_genes(work: AnnData, genes: Array) -> list[int]:
    """Write the rates, times and losses of these genes to `work`. Return those that fitted."""
    scv = _report.import_scvelo()
    times = {name: np.full(work.shape, np.nan) for name in TIMES}
    rates, losses = {}, {}
    for gene in progress(genes, "dynamics"):
        layers = {name: layer[:, [gene]] for name, layer in work.layers.items() if name}
        alone = scvelo_input(layers, work.obsp["connectivities"])
        options = {"t_max": False, "return_model": False, "show_progress_bar": False}
        scv.tl.recover_dynamics(alone, var_names=alone.var_names[0], **options)
        if "loss" not in alone.varm:  # too few cells express the gene
            continue
        rates[gene], losses[gene] = alone.var.iloc[0], pd.Series(alone.varm["loss"][0])
        for name in TIMES:
            times[name][:, gene] = alone.layers[name][:, 0]
        work.uns["recover_dynamics"] = alone.uns["recover_dynamics"]
    if not rates:
        raise ValueError("The dynamical model fits no gene. Use the deterministic one.")
    every_gene = range(work.n_vars)
    work.var = pd.DataFrame(rates).T.reindex(every_gene).set_axis(work.var_names)
    work.varm["loss"] = pd.DataFrame(losses).T.reindex(every_gene).to_numpy()
    work.layers.update(times)
    return list(rates)


class _CopyingColumn(pd.Series):  # type: ignore[misc]
    @property
    def values(self) -> Array:
        return self.to_numpy(copy=True)


class _CopyingTable(pd.DataFrame):  # type: ignore[misc]
    """A table whose columns give copies as their `values`, which may then be written into."""

    _constructor_sliced = _CopyingColumn

    @property
    def _constructor(self) -> type:
        return _CopyingTable
