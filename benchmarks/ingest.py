"""How well a held-out fifth of the pancreas is placed on a tree of the rest.

python benchmarks/ingest.py FOLDER
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Iterator
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
from answers import without_answers

import velotree as vt

SPLITS = 20


def placements(cells: ad.AnnData, rng: np.random.Generator) -> Iterator[dict[str, object]]:
    """Against a fit of all cells, each of whose segments matches the reference's commonest."""
    whole = vt.tl.tree(cells, copy=True).obs
    joint = whole["velotree_segment"].astype(str)
    for _ in range(SPLITS):
        held = rng.random(len(cells)) < 0.2
        reference = vt.tl.tree(cells[~held], copy=True)
        match = pd.crosstab(joint[~held], reference.obs["velotree_segment"]).idxmax(axis=1)
        bare = ad.AnnData(cells.X[held], cells.obs[held], cells.var[[]])
        for kind, query in (("with moments", cells[held]), ("X alone", bare)):
            obs = vt.tl.ingest(query, reference, copy=True).obs
            same = (joint[held].map(match) == obs["velotree_segment"].astype(str)).mean()
            time = obs["velotree_pseudotime"].corr(whole["velotree_pseudotime"])
            yield {"query": kind, "pseudotime": time, "segment": same, "over 90%": same > 0.9}


def main() -> None:
    warnings.simplefilter("ignore")
    rng, rows = np.random.default_rng(2027), []
    for path in sorted((Path(sys.argv[1]) / "pancreas").glob("*.h5ad")):
        cells = without_answers(ad.read_h5ad(path))
        rows += [{"file": path.stem} | row for row in placements(cells, rng)]
    measures = {"pseudotime": "min", "segment": ["mean", "min"], "over 90%": ["sum", "size"]}
    print(pd.DataFrame(rows).groupby(["file", "query"]).agg(measures).round(3).to_string())


if __name__ == "__main__":
    main()
