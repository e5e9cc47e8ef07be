"""How well half of the pancreas is placed on a tree of the other half, and what is called novel.

python benchmarks/ingest.py FOLDER [--splits 3] [--seed 1000]

Each half gets its own moments, so the two share no noise.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Iterator
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from scipy import sparse

import velotree as vt

FATES = ["Alpha", "Beta", "Delta", "Epsilon"]


def rescaled(cells: ad.AnnData, fold: np.ndarray, rng: np.random.Generator) -> ad.AnnData:
    """With each gene's counts thinned or added to."""
    cells = cells.copy()
    for name in ("spliced", "unspliced"):
        x = cells.layers[name].toarray().astype(int)
        x = rng.binomial(x, np.minimum(fold, 1)) + rng.poisson(x * np.maximum(fold - 1, 0))
        cells.layers[name] = sparse.csr_matrix(x, dtype="float32")
    cells.X = cells.layers["spliced"]
    return cells


def placements(cells: ad.AnnData, rng: np.random.Generator) -> Iterator[dict[str, object]]:
    """`cells` has a tree of all cells, whose pseudotime is the answer."""
    held, time = rng.random(len(cells)) < 0.5, cells.obs["velotree_pseudotime"]
    cells = ad.AnnData(cells.X, cells.obs[["clusters"]], cells.var[[]], layers=cells.layers)
    folds = {"same": 1, "shifted": rng.lognormal(0, 0.5, cells.n_vars), "shallow": 0.25}
    queries = {}
    for batch, fold in folds.items():
        query = rescaled(cells[held], np.asarray(fold), rng)
        queries["counts", batch] = ad.AnnData(query.X, query.obs, query.var)
        queries["moments", batch] = vt.pp.recipe_velocity(query, copy=True)
    label = cells.obs["clusters"][held].astype(str)
    for missing in (None, *FATES):
        reference = vt.pp.recipe_velocity(
            cells[~held & (cells.obs["clusters"] != missing)], copy=True
        )
        vt.tl.tree(reference)
        for (kind, batch), query in queries.items():
            obs = vt.tl.ingest(query, reference, obs="clusters", copy=True).obs
            row, novel = {"from": kind, "batch": batch}, obs["velotree_novelty"] > 2
            if missing:
                yield row | {missing: novel[label == missing].mean()}
            else:
                row["label"] = (obs["clusters"].astype(str) == label).mean()
                row["pseudotime"] = obs["velotree_pseudotime"].corr(time)
            yield row | {"ordinary": novel[label != missing].mean()}


def main() -> None:
    parser = argparse.ArgumentParser()
    parser.add_argument("folder", type=Path)
    parser.add_argument("--splits", type=int, default=3)
    parser.add_argument("--seed", type=int, default=1000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    cells = ad.read_h5ad(options.folder / "unscored/pancreas_counts.h5ad")
    vt.pp.recipe_velocity(cells)
    vt.tl.tree(cells)
    rng = np.random.default_rng(options.seed)
    rows = [row for _ in range(options.splits) for row in placements(cells, rng)]
    print(pd.DataFrame(rows).groupby(["from", "batch"]).mean().round(3).to_string())


if __name__ == "__main__":
    main()
