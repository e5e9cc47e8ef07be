"""Score velotree and its peers on a folder of files with known answers.

python benchmarks/compare.py FOLDER [--tools NAME ...]
"""

from __future__ import annotations

import argparse
import io
import sys
import time
import warnings
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import anndata as ad
import pandas as pd
import peers
from answers import Answer, outcome, scored_files, without_answers

import velotree as vt

TOLD = {
    "robust": "nothing",
    "paper": "nothing",
    "scvelo": "nothing",
    "dpt": "the true root",
    "scfates": "the true root",
    "palantir": "the true root",
    "cellpath": "the number of paths",
}


def run(tool: str, data: ad.AnnData, answer: Answer) -> dict[str, float]:
    """One tool on one file. The time includes the PCA and neighbours that the tool needs."""
    adata, start = without_answers(data), time.perf_counter()
    if tool == "cellpath":
        times, seconds = peers.cellpath(adata, len(answer.paths))
        return answer.score(times) | {"seconds": seconds}
    if tool in ("robust", "paper"):
        vt.tl.tree(adata, flavor=tool)
        found = outcome(adata)
    else:
        peers.neighbours(adata)
        told = () if tool == "scvelo" else (true_root(adata, answer),)
        found = getattr(peers, tool)(adata, *told)
    seconds = time.perf_counter() - start
    return answer.score(*found) | {"seconds": seconds}


def true_root(adata: ad.AnnData, answer: Answer) -> int:
    """Of the cells with the earliest true time, the one furthest from the others' centre."""
    x, first = adata.obsm["X_pca"], answer.time == answer.time.min()
    return int((((x - x[~first].mean(axis=0)) ** 2).sum(axis=1) * first).argmax())


def attempt(tool: str, data: ad.AnnData, answer: Answer) -> dict[str, float]:
    """`run`, quietly. A tool that fails on a file is counted, and left out of its means."""
    try:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            return run(tool, data, answer) | {"failed": 0}
    except Exception as error:
        print(f"{tool} failed: {error!r}", file=sys.stderr)
        return {"failed": 1}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--tools", nargs="+", choices=TOLD, default=list(TOLD))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    warm, rows = vt.datasets.simulate(n_cells=500), []
    for tool in options.tools:
        attempt(tool, warm, Answer.of(warm))
        for path in scored_files(options.folder):
            data = ad.read_h5ad(path)
            names = {"data": path.parent.name, "file": path.stem, "tool": tool, "told": TOLD[tool]}
            rows.append(names | attempt(tool, data, Answer.of(data)))
    table = pd.DataFrame(rows)
    print(table.drop(columns="told").round(2).to_string(index=False), end="\n\n")
    groups = table.drop(columns="file").groupby(["data", "tool", "told"], sort=False)
    print(groups.mean().sort_index(level="data", sort_remaining=False).round(2).to_string())


if __name__ == "__main__":
    main()
