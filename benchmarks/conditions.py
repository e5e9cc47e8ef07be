"""False discoveries and power of `tl.compare`, on simulations in which samples vary.

python benchmarks/conditions.py
"""

import sys
import warnings
from pathlib import Path

import pandas as pd

import velotree as vt

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from experiments import samples


def run(seed: int, *, changed: bool) -> dict[str, object]:
    adata = samples(cut=0.1 if changed else 1, fold=2 if changed else 1, n_genes=1000, rng=seed)
    vt.tl.tree(adata, groupby="true_segment")
    vt.tl.compare(adata, groupby="genotype", sample_key="sample", layer="tested")
    segments, genes = vt.get.comparison(adata), vt.get.comparison(adata, genes=True)
    true_gene = adata.var["shifted"][genes["gene"]].to_numpy() & (genes["lineage"] == "B")
    row: dict[str, object] = {"changed": changed}
    for name, table, true in (
        ("segments", segments, segments.index == "D"),
        ("genes", genes, true_gene),
    ):
        hit, true = table["pval_adj"] < 0.05, true & changed
        row[f"{name}: false share"] = (hit & ~true).sum() / max(hit.sum(), 1)
        row[f"{name}: found"] = hit[true].mean()
        row[f"{name}: null p < 0.05"] = (table["pval"][~true] < 0.05).mean()
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows = [run(seed, changed=changed) for changed in (False, True) for seed in range(100, 130)]
    print(pd.DataFrame(rows).groupby("changed").mean().T.round(3).to_string())
