"""`tl.fates` beside CellRank, on landscapes whose true chances are known and on the pancreas.

python benchmarks/fates.py FOLDER [--landscapes 8] [--seed 1000]

FOLDER holds situations.py and data/. CellRank, 2.3 or later, is told the last cells of each fate.
"""

from __future__ import annotations

import argparse
import logging
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

import anndata as ad
import cellrank as cr
import numpy as np
import pandas as pd
import scanpy as sc

import velotree as vt

MARKERS = {"Arx": "Alpha", "Pax4": "Beta", "Hhex": "Delta", "Ghrl": "Epsilon"}


def cellrank(adata: ad.AnnData, fates: list[str]) -> pd.DataFrame:
    """With the kernels of its tutorial."""
    velocity = cr.kernels.VelocityKernel(adata).compute_transition_matrix(show_progress_bar=False)
    kernel = 0.8 * velocity + 0.2 * cr.kernels.ConnectivityKernel(adata).compute_transition_matrix()
    order = adata.obs.sort_values("velotree_pseudotime")["velotree_segment"]
    model = cr.estimators.GPCCA(kernel)
    model.set_terminal_states({fate: order.index[order == fate][-30:].tolist() for fate in fates})
    model.compute_fate_probabilities(use_petsc=False, n_jobs=1, show_progress_bar=False)
    found = model.fate_probabilities
    return pd.DataFrame(found.X, adata.obs_names, list(found.names))


def answers(adata: ad.AnnData) -> Iterator[tuple[str, pd.DataFrame, float]]:
    """Each method's chances and CPU seconds, without the tree and the neighbours."""
    sc.pp.pca(adata, 30)
    sc.pp.neighbors(adata, 30)
    yield "lineage weights", adata.obsm["velotree_lineages"], np.nan
    start = time.process_time()
    vt.tl.fates(adata)
    yield "tl.fates", (ours := adata.obsm["velotree_fates"]), time.process_time() - start
    start = time.process_time()
    yield "CellRank", cellrank(adata, list(ours)), time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--landscapes", type=int, default=8)
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    sys.path.append(str(options.folder))
    import situations

    warnings.simplefilter("ignore")
    logging.disable(logging.INFO)
    rows = []
    for seed in range(options.seed, options.seed + options.landscapes):
        adata = vt.tl.tree(situations.landscape(seed), copy=True)
        for name, found, seconds in answers(adata):
            error = situations.fate_error(adata, found)
            rows.append({"method": name, "error": error, "seconds": seconds})
    print(pd.DataFrame(rows).groupby("method").agg(["mean", "median", "max"]).round(3))

    adata = ad.read_h5ad(options.folder / "data/pancreas/full_dynamical.h5ad")
    vt.tl.tree(adata, groupby="clusters")
    label, genes = adata.obs["clusters"].astype(str), sc.get.obs_df(adata, list(MARKERS))
    for name, found, seconds in answers(adata):
        own = (found.idxmax(axis=1) == label)[label.isin(found.columns)].mean()
        early = ~adata.obs["velotree_segment"].isin(found.columns)
        r = [f"{g} {found[fate][early].corr(genes[g]):.2f}" for g, fate in MARKERS.items()]
        print(f"{name}: {own:.1%} of mature cells in their own fate, {seconds:.2f} s,", *r)


if __name__ == "__main__":
    main()
