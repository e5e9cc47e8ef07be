"""Whether the accuracy holds on subsamples, other recipes, fresh trees and crossing branches.

python benchmarks/robustness.py FOLDER
"""

from __future__ import annotations

import sys
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from answers import FATES, Answer, outcome, scored_files, without_answers

import velotree as vt

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from polygons import crossing, kept_apart


def row(name: str, data: ad.AnnData, rng: int = 0) -> dict[str, object]:
    found = outcome(vt.tl.tree(without_answers(data), rng=rng, copy=True))
    return {"set": name, "tips": found[2]} | Answer.of(data).score(*found)


def from_counts(folder: Path) -> None:
    """The pancreas under ordinary changes of its recipe."""
    counts = ad.read_h5ad(folder / "unscored" / "pancreas_counts.h5ad")
    rng = np.random.default_rng(11)
    rows = []
    grid = [(genes, k, "") for genes in (300, 700, 1400, 2000) for k in (10, 20, 40, 100)]
    for genes, k, halved in grid + [
        (g, 30, h) for g in (700, 1400, 2000) for h in ("cells", "depth")
    ]:
        adata = counts[rng.random(len(counts)) < (0.5 if halved == "cells" else 1)].copy()
        for name in ("spliced", "unspliced") * (halved == "depth"):
            layer = adata.layers[name]
            layer.data = rng.binomial(layer.data.astype(int), 0.5).astype(layer.dtype)
        vt.pp.recipe_velocity(adata, n_top_genes=genes, n_neighbors=k)
        for n_comps in (None, 10, 30, 50) if k == 40 else (None,):
            vt.tl.tree(adata, groupby="clusters", n_comps=n_comps)
            fates = sorted(adata.obsm["velotree_lineages"])
            doubts = list(adata.uns["velotree"]["diagnostics"])
            rows.append(fates == FATES)
            if doubts or not rows[-1]:
                print(genes, k, halved, n_comps, fates, doubts)
    print(f"pancreas from counts: exactly the four fates in {sum(rows)} of {len(rows)}")


def main() -> None:
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(2024), []
    for path in scored_files(Path(sys.argv[1])):
        data, group = ad.read_h5ad(path), path.parent.name
        rows += [row(f"{group}, rng 1 and 2", data, seed) for seed in (1, 2)]
        for _ in range(5 if group == "pancreas" else 0):
            rows.append(row("pancreas, 70%", data[rng.random(len(data)) < 0.7].copy()))
    for i in range(32):
        tips, options = 1 + i % 8, {"velocity_noise": i // 8, "depth": 0.5 if i // 8 % 2 else 1}
        data = vt.datasets.simulate(tips, n_cells=400 * tips, rng=2000 + i, **options)
        rows.append(row("fresh trees of 1 to 8 tips", data))
    measures = {"order": ["mean", "min"], "branch": ["mean", "min"], "tips": ["min", "max"]}
    measures["tips right"] = ["sum", "size"]
    print(pd.DataFrame(rows).groupby("set").agg(measures).round(2).to_string())

    from_counts(Path(sys.argv[1]))

    for noise in (1, 3):
        for gap in (0.5, 0.3, 0.0):
            runs = (vt.tl.tree(crossing(gap, seed, noise), copy=True) for seed in range(300, 310))
            count = sum(kept_apart(adata) > 0.95 for adata in runs)
            print(f"crossing at gap {gap}, noise x {noise}: kept apart in {count} of 10")


if __name__ == "__main__":
    main()
