"""Known answers, and scores of any tool's result against them."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anndata as ad
import numpy as np
from sklearn.metrics import adjusted_rand_score

from velotree.metrics import _answer, ordering_accuracy

STAGES = {"Ductal": 0, "Ngn3 low EP": 0, "Ngn3 high EP": 1, "Pre-endocrine": 2}
FATES = ["Alpha", "Beta", "Delta", "Epsilon"]


@dataclass(frozen=True)
class Answer:
    """True times, a mask of cells for each path, and true segments, with -1 for unknown."""

    time: np.ndarray
    paths: np.ndarray
    segment: np.ndarray

    @classmethod
    def of(cls, adata: ad.AnnData) -> Answer:
        """From a milestone network, or from the cell types of the pancreas."""
        if "milestone_network" in adata.uns:
            time, paths = _answer(adata)
            return cls(time, paths, np.unique(paths, axis=1, return_inverse=True)[1].ravel())
        kind = adata.obs["clusters"].astype(str).to_numpy()
        time = np.array([STAGES.get(name, 3) for name in kind], float)
        paths = np.array([(time < 3) | (kind == fate) for fate in FATES])
        return cls(time, paths, np.where(time < 3, -1, paths.argmax(axis=0)))

    def score(self, time: Any, segment: Any = None, tips: int | None = None) -> dict[str, float]:
        """`time` may have a column for each predicted path; each true path then takes its best."""
        columns = np.asarray(time, float).reshape(len(self.time), -1).T
        best = [max(ordering_accuracy(c, self.time, paths=p) for c in columns) for p in self.paths]
        scores = {"order": float(np.mean(best)), "branch": np.nan, "tips right": np.nan}
        if segment is not None:
            known = self.segment >= 0
            found = np.asarray(segment, dtype=str)[known]
            scores["branch"] = adjusted_rand_score(self.segment[known], found)
        if tips is not None:
            scores["tips right"] = float(tips == len(self.paths))
        return scores


def scored_files(folder: Path) -> list[Path]:
    """The h5ad files under a folder, but for those in a folder named "unscored"."""
    return [path for path in sorted(folder.rglob("*.h5ad")) if path.parent.name != "unscored"]


def without_answers(adata: ad.AnnData) -> ad.AnnData:
    """What a tool may see."""
    var = adata.var[[name for name in ("velocity_genes",) if name in adata.var]]
    layers = {name: layer for name, layer in adata.layers.items() if name is not None}
    return ad.AnnData(adata.X, obs=adata.obs[[]], var=var, layers=layers).copy()


def outcome(adata: ad.AnnData) -> tuple[Any, Any, int]:
    """velotree's result, as `Answer.score` takes it."""
    tips = adata.obsm["velotree_lineages"].shape[1]
    return adata.obs["velotree_pseudotime"], adata.obs["velotree_segment"], tips
