"""The tests of genes and of the velocity on real cells, where there is nothing to find."""

from collections.abc import Callable
from functools import cache, partial

import numpy as np
import pandas as pd
import scanpy as sc
from anndata import AnnData
from scipy import sparse

import velotree as vt

from . import data
from .data import Options
from .fitting import prepared
from .tables import Plan, mean

LEVEL = 0.05
NOISE_GENES = 400  # common ones, and as many that have about eight molecules in all
NULL_RUNS = 7  # of the velocity, for each seed


def noise_genes(options: Options) -> Plan:
    """How often genes of pure noise pass `tl.rank_genes` and `get.drivers`, on each scale."""

    @cache
    def fitted(seed: int) -> AnnData:
        """The noise genes take part in the recipe and the tree."""
        rng = np.random.default_rng(seed)
        adata = prepared(_with_noise(_pancreas_draw(options, rng), rng))
        vt.tl.tree(adata)
        return adata

    def row(*, is_logged: bool) -> list[str]:
        tables = []
        for seed in options.seeds:
            adata = fitted(seed).copy()
            if is_logged:
                sc.pp.normalize_total(adata, target_sum=1e4)
                sc.pp.log1p(adata)
            vt.tl.rank_genes(adata)
            tables.append(vt.get.ranked_genes(adata))
            for branch in vt.get.segments(adata).dropna(subset="parent").index:
                tables.append(vt.get.drivers(adata, branch).assign(test="drivers"))
        table = pd.concat(tables)
        common, rare = (table[table["gene"].str.startswith(kind)] for kind in ("noise", "rare"))
        rates = (
            common["pval"][common["test"] == test] < LEVEL
            for test in ("lineage", "fork", "drivers")
        )
        return [*(mean(rate, ".1%") for rate in rates), mean(rare["pval"] < 0.001, ".2%")]

    rows = {
        "Counts": partial(row, is_logged=False),
        "Normalised to 10,000 and logged": partial(row, is_logged=True),
    }
    return Plan(["Expression", "Lineages", "Forks", "Drivers", "Rare genes under 0.001"], rows)


def verdicts(options: Options) -> Plan:
    """How often the velocity seems to support or contradict a segment when it is scrambled."""

    @cache
    def cells(seed: int) -> tuple[AnnData, np.ndarray]:
        adata = _pancreas_draw(options, np.random.default_rng(seed))
        return prepared(adata, subset=True), (adata.obs["label"] == "Ductal").to_numpy()

    def signs(v: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return v * rng.choice(np.float32([-1, 1]), v.shape[1])

    def shuffled(v: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return rng.permutation(v)

    def row(scramble: Callable[..., np.ndarray]) -> list[str]:
        tables = []
        for seed in options.seeds:
            for run in range(1 if options.quick else NULL_RUNS):
                adata, root = cells(seed)[0].copy(), cells(seed)[1]
                rng = np.random.default_rng([seed, run])
                adata.layers["velocity"] = scramble(adata.layers["velocity"], rng)
                vt.tl.tree(adata, root=root if run % 2 else None)
                tables.append(vt.get.segments(adata))
        table = pd.concat(tables)
        return [mean(table["velocity_pval"] < LEVEL, ".1%"), str(len(table))]

    rows = {
        "Random signs of the genes": partial(row, signs),
        "Shuffled among the cells": partial(row, shuffled),
    }
    return Plan(["Velocity", "Under 0.05", "Segments"], rows)


def _pancreas_draw(options: Options, rng: np.random.Generator) -> AnnData:
    adata = data.pancreas(options)
    return data.some_cells(adata, int(data.SHARE * adata.n_obs), rng)


def _with_noise(adata: AnnData, rng: np.random.Generator) -> AnnData:
    """With genes whose counts are Poisson noise at each cell's own depth."""
    depth = np.asarray(adata.layers["spliced"].sum(axis=1)).reshape(-1, 1)
    levels = np.r_[np.geomspace(0.05, 2, NOISE_GENES), np.full(NOISE_GENES, 8 / adata.n_obs)]
    names = [f"{kind}{i}" for kind in ("noise", "rare") for i in range(NOISE_GENES)]
    layers = {}
    for name, share in (("spliced", 1), ("unspliced", 0.2)):
        noise = sparse.csr_matrix(rng.poisson(share * levels * depth / np.median(depth)))
        layers[name] = sparse.hstack([adata.layers[name], noise], "csr", np.float32)
    return data.with_counts(adata, layers, names)
