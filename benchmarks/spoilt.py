"""The pancreas with the troubles of other experiments."""

from collections.abc import Callable
from functools import partial

import numpy as np
from anndata import AnnData
from scipy import sparse

from . import data
from .data import Options
from .fitting import fit
from .scores import score
from .tables import Plan, count, mean

DRAWS = 4  # for each seed
N_MITOCHONDRIAL, USUAL_SHARE = 10, 0.03  # genes that are added, and their counts over all others

Trouble = Callable[[AnnData, np.random.Generator], tuple[AnnData, np.ndarray]]


def poor_cells(options: Options) -> Plan:
    """The fates of the pancreas among poor cells and ambient RNA, and which cells are set aside."""

    def row(trouble: Trouble) -> list[str]:
        exact, found, false = [], [], []
        for seed in options.seeds:
            for draw in range(1 if options.quick else DRAWS):
                adata, is_poor = trouble(
                    data.pancreas(options), np.random.default_rng([seed, draw])
                )
                result = fit(adata)
                exact.append(score(adata, result)["fates"] == 1)
                is_aside = ~np.broadcast_to(result.obs.get("velotree_qc_pass", True), adata.n_obs)
                found += list(is_aside[is_poor])
                false += list(is_aside[~is_poor])
        return [count(exact), mean(found, ".0%"), mean(false, ".1%")]

    troubles: dict[str, Trouble] = {
        "10% shallow cells": partial(_damaged, 0.1, 0.1, 0.1, USUAL_SHARE),
        "5% broken cells": partial(_damaged, 0.05, 0.15, 0.8, 1),
        "20% ambient RNA": partial(_with_soup, None),
        "The same, from the fates alone": partial(_with_soup, data.PANCREAS_FATES),
        "A fate rich in mitochondria": partial(_odd_fate, 1, 0.35),
        "A fate with 15% of the RNA": partial(_odd_fate, 0.15, USUAL_SHARE),
    }
    rows = {label: partial(row, trouble) for label, trouble in troubles.items()}
    return Plan(["Trouble", "Exactly four fates", "Poor cells set aside", "Healthy ones"], rows)


def _damaged(
    share: float,
    spliced: float,
    unspliced: float,
    mitochondrial: float,
    adata: AnnData,
    rng: np.random.Generator,
) -> tuple[AnnData, np.ndarray]:
    """A random `share` of the cells keeps that much of each layer."""
    is_poor = rng.random(adata.n_obs) < share
    return _changed(adata, is_poor, (spliced, unspliced), mitochondrial, rng), is_poor


def _odd_fate(
    kept: float, mitochondrial: float, adata: AnnData, rng: np.random.Generator
) -> tuple[AnnData, np.ndarray]:
    """One fate differs so by nature."""
    cells = (adata.obs["label"] == rng.choice(data.PANCREAS_FATES)).to_numpy()
    return _changed(adata, cells, (kept, kept), mitochondrial, rng), np.zeros_like(cells)


def _changed(
    adata: AnnData,
    cells: np.ndarray,
    kept: tuple[float, float],
    mitochondrial: float,
    rng: np.random.Generator,
) -> AnnData:
    s, u = (
        rng.binomial(adata.layers[name].toarray().astype(int), np.where(cells, share, 1)[:, None])
        for name, share in zip(("spliced", "unspliced"), kept, strict=True)
    )
    level = (
        np.where(cells, mitochondrial, USUAL_SHARE) * rng.lognormal(0, 0.25, len(s)) * s.sum(axis=1)
    )
    added = rng.poisson(np.outer(level, np.full(N_MITOCHONDRIAL, 1 / N_MITOCHONDRIAL)))
    layers = {"spliced": np.c_[s, added], "unspliced": np.c_[u, 0 * added]}
    layers = {name: sparse.csr_matrix(layer, dtype=np.float32) for name, layer in layers.items()}
    return data.with_counts(adata, layers, [f"mt-{i}" for i in range(N_MITOCHONDRIAL)])


def _with_soup(
    sources: list[str] | None, adata: AnnData, rng: np.random.Generator
) -> tuple[AnnData, np.ndarray]:
    """A share of each cell's spliced counts is swapped for those of burst cells of some types."""
    s = adata.layers["spliced"].toarray().astype(int)
    soup = s[adata.obs["label"].isin(sources or adata.obs["label"])].sum(axis=0)
    share = np.minimum(0.2 * rng.lognormal(0, 0.5, len(s)), 0.8)
    ambient = rng.poisson(np.outer(share * s.sum(axis=1), soup / soup.sum()))
    spliced = sparse.csr_matrix(rng.binomial(s, 1 - share[:, None]) + ambient, dtype=np.float32)
    layers = {"spliced": spliced, "unspliced": adata.layers["unspliced"]}
    return data.with_counts(adata, layers, []), np.zeros(len(s), bool)
