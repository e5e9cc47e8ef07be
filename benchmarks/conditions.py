"""False discoveries and power of `tl.compare`, on pancreas cells that are dealt into samples.

python benchmarks/conditions.py FOLDER [--null 100] [--planted 5] [--seed 1000] [--cache FOLDER]

The rival is pydeseq2 on the summed counts of the one segment on which genes were planted.
"""

from __future__ import annotations

import argparse
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import velotree as vt

LEVEL, PLANTED, FATE = 0.05, 100, "Beta"


@dataclass(frozen=True)
class Study:
    """Each condition's number of samples, and how the last condition is handicapped."""

    samples: tuple[int, ...] = (4, 4)
    cells: float = 1
    depth: float = 1
    trunk: float = 1  # the share of the root segment's cells that it keeps
    donors: float = 0  # if paired, the spread of a gene's logarithm between donors
    covariate: str | None = None
    fold: float = 0.5  # of the planted genes


STUDIES = {
    "four a side": Study(),
    "two a side": Study((2, 2)),
    "paired donors": Study(donors=0.4),
    "a batch, 3:1": Study(covariate="batch"),
    "age, as a number": Study((5, 5), covariate="age"),
    "three conditions": Study((3, 3, 3)),
    "a fortieth of the cells": Study(cells=1 / 40, fold=0.1),
    "a quarter of the depth": Study(depth=1 / 4),
    "a third of the trunk": Study(trunk=1 / 3),
}


def deal(cells: ad.AnnData, study: Study, seed: int, *, planted: bool) -> ad.AnnData:
    """Samples that vary in size, depth, mix of types and every gene, by binomial thinning."""
    rng, adata = np.random.default_rng([seed, planted, *repr(study).encode()]), cells.copy()
    group = np.repeat(np.arange(len(study.samples)), study.samples)
    n, last, segment = len(group), group == group.max(), adata.obs["velotree_segment"]
    place = np.concatenate([np.arange(size) for size in study.samples])
    samples = pd.DataFrame({"group": group, "sample": place if study.donors else np.arange(n)})
    samples["batch"] = np.where((place == 0) == last, "a", "b")
    samples["age"] = rng.normal(last * 1.0, 1)

    size = rng.lognormal(0, 0.25, n) * np.where(last, study.cells, 1)
    chance = (size * rng.lognormal(0, 0.25, (8, n)))[adata.obs["clusters"].cat.codes].cumsum(axis=1)
    sample = (rng.random((len(adata), 1)) * chance[:, -1:] > chance).sum(axis=1)
    log = rng.normal(0, 0.15, (n, adata.n_vars)) * np.sqrt(rng.chisquare(6, adata.n_vars) / 6)
    log += rng.normal(0, study.donors, log.shape)[place]
    if study.covariate:
        value = (
            (samples["batch"] == "a") - 0.5 if study.covariate == "batch" else samples["age"] / 2
        )
        log += np.outer(value, rng.normal(0, 0.5, adata.n_vars))
    depth = 0.6 * rng.uniform(0.7, 1, n) * np.where(last, study.depth, 1)

    x = sparse.coo_array(adata.layers["spliced"])
    common = np.flatnonzero(x.tocsr()[(segment == FATE).to_numpy()].mean(axis=0) > 0.5)
    chosen = rng.choice(common, PLANTED * planted, replace=False)
    adata.var["planted"] = np.isin(np.arange(adata.n_vars), chosen)
    hit = (last[sample] & (segment == FATE).to_numpy())[x.row] & np.isin(x.col, chosen)
    kept = np.minimum(depth[:, None] * np.exp(log), 1)[sample[x.row], x.col] * study.fold**hit
    counts = sparse.csr_array((rng.binomial(x.data.astype(int), kept), (x.row, x.col)), x.shape)
    adata.layers["counts"] = counts
    adata.X = sparse.csr_array(counts * (1e4 / counts.sum(axis=1).clip(1))[:, None]).log1p()
    for name in samples:
        adata.obs[name] = samples[name].to_numpy()[sample]
    lost = last[sample] & (segment.cat.codes == 0) & (rng.random(len(adata)) > study.trunk)
    adata.obs["group"] = pd.Categorical(adata.obs["group"].astype(str).mask(lost))
    return adata


def deseq(adata: ad.AnnData, study: Study) -> np.ndarray:
    """The genes that differ between the last condition and the first."""
    from pydeseq2.dds import DeseqDataSet
    from pydeseq2.ds import DeseqStats

    on = adata[adata.obs["velotree_segment"] == FATE]
    keys = [on.obs["group"].astype(str), on.obs["sample"].astype(str)]
    counts = on.to_df("counts").groupby(keys).sum()
    samples = on.obs[["batch", "age"]].groupby(keys).first().reset_index()
    samples.index = counts.index = samples.index.astype(str)
    terms = [*["sample"] * bool(study.donors), *filter(None, [study.covariate]), "group"]
    model = DeseqDataSet(
        counts=counts, metadata=samples, design="~" + "+".join(terms), quiet=True, n_cpus=1
    )
    model.deseq2()
    test = DeseqStats(model, ["group", samples["group"].max(), "0"], quiet=True, n_cpus=1)
    test.summary()
    return (test.results_df["padj"] < LEVEL).to_numpy()


def run(cells: ad.AnnData, name: str, seed: int, planted: bool, cache: Path | None) -> dict:
    study = STUDIES[name]
    adata, start = deal(cells, study, seed, planted=planted), time.process_time()
    vt.tl.compare(adata, groupby="group", sample_key="sample", covariates=study.covariate)
    row = {"design": name, "CPU seconds": time.process_time() - start}
    segments, genes = vt.get.comparison(adata), vt.get.comparison(adata, genes=True)
    genes, true = genes[genes["pval_adj"] < LEVEL], adata.var["planted"]
    if not planted:
        steady = segments if study.trunk == 1 else segments.iloc[1:]
        return row | {
            "null: genes": len(genes) > 0,
            "null: segments": (steady["pval_adj"] < LEVEL).any(),
            "null: shifts": (segments["shift_pval_adj"] < LEVEL).any(),
        }
    file = cache / f"{name} {seed}.npy" if cache else None
    rival = np.load(file) if file and file.exists() else deseq(adata, study)
    if file:
        np.save(file, rival)
    right = true[genes["gene"]].to_numpy() & (genes["lineage"] == FATE)
    return row | {
        "found": right.sum() / PLANTED,
        "false": (~right).sum() / max(len(right), 1),
        "pydeseq2 found": rival[true].mean(),
        "pydeseq2 false": rival[~true].sum() / max(rival.sum(), 1),
    }


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    for option, default in (("--null", 100), ("--planted", 5), ("--seed", 1000)):
        parser.add_argument(option, type=int, default=default)
    parser.add_argument("--cache", type=Path, help="a folder for the results of pydeseq2")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cells = ad.read_h5ad(options.folder / "unscored/pancreas_counts.h5ad")
    vt.pp.recipe_velocity(cells)
    vt.tl.tree(cells, groupby="clusters")
    cells.obsp.pop("velotree_dissimilarity", None)
    rows = [
        run(cells, name, options.seed + i, planted, options.cache)
        for name in STUDIES
        for planted, count in ((False, options.null), (True, options.planted))
        for i in range(count)
    ]
    table = pd.DataFrame(rows).set_index("design").astype(float)
    print(table.groupby("design", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
