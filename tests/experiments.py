"""Simulated experiments of several samples."""

import numpy as np
import pandas as pd

import velotree as vt


def samples(*, cut=1.0, fold=1.0, n_samples=8, n_cells=4000, n_genes=300, spread=0.15, rng=0):
    """Samples of two conditions that vary in size, depth, composition and every gene.

    In the mutants the fate D keeps the share `cut` of its cells, and ten genes that do not change
    along the tree are `fold` times as high on the fate B.
    """
    adata = vt.datasets.simulate(
        n_cells=n_cells, n_genes=n_genes, depth=20, null_genes=0.5, rng=rng
    )
    rng, segment = np.random.default_rng([rng, 1]), adata.obs["true_segment"]
    chance = rng.lognormal(0, 0.3, n_samples) * rng.lognormal(0, 0.25, (5, n_samples))
    chance = np.cumsum(chance / chance.sum(axis=1, keepdims=True), axis=1)[segment.cat.codes]
    sample = (rng.random((n_cells, 1)) > chance).sum(axis=1)
    mutant = sample >= n_samples // 2
    adata.var["shifted"] = adata.var["null"] & (adata.var["null"].cumsum() <= 10)
    factor = rng.lognormal(0, spread, (n_samples, n_genes)) * rng.lognormal(0, 0.1, (n_samples, 1))
    rate = factor[sample] * fold ** np.outer(mutant & (segment == "B"), adata.var["shifted"])
    counts = rng.poisson(adata.layers["spliced"] / 10 * rate)
    adata.layers["tested"] = np.log1p(counts, dtype="float32")
    adata.obs["sample"] = pd.Categorical(sample)
    adata.obs["genotype"] = pd.Categorical(np.where(mutant, "mutant", "control"))
    return adata[~(mutant & (segment == "D")) | (rng.random(n_cells) < cut)].copy()


def with_days(adata, n, noise, rng=0):
    """Days of collection, each a mixture of stages."""
    blurred = adata.obs["true_time"] + np.random.default_rng(rng).normal(0, noise, adata.n_obs)
    adata.obs["day"] = pd.qcut(blurred, n, labels=False)
    return adata


def with_batch_effect(adata, column, strength, rng=0):
    """Shift the logarithm of every gene at random in each batch."""
    batch = pd.Categorical(adata.obs[column]).codes
    shift = np.random.default_rng(rng).normal(0, strength, (batch.max() + 1, adata.n_vars))
    adata.X = adata.X + shift[batch].astype("float32")
    return adata
