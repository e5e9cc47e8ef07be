"""The same genes of a reference and of a query, on the same scale."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.field.scaling import finite
from .._core.vectors import Array, spaced
from . import columns
from .producers import LINEAR, MOMENTS
from .reduction import MOST_GENES
from .result import Result
from .scales import Scale, sample

FEWEST_GENES, LEAST_SHARE = 10, 0.2  # of the genes that vary in the reference
SAMPLE = 3000  # cells of the query by which its genes are judged


@dataclass(frozen=True)
class Side:
    """One AnnData's expression of the shared genes."""

    matrix: Any
    genes: Array
    scale: Scale
    total: float  # to which each cell is normalised; 0 for values that are taken as they are

    def position(self, block: Array) -> Array:
        return np.log1p(self._normalised(block)[0]) if self.total else block.astype(float)

    def velocity(self, block: Array, v: Array) -> Array:
        """The rate of change of `position`."""
        if not self.total:
            return finite(v)
        x, factor = self._normalised(block)
        return finite(v) * factor * (np.exp(block) if self.scale.logged else 1) / (1 + x)

    def _normalised(self, block: Array) -> tuple[Array, Array]:
        x = self.scale.linear(block)
        factor = self.total / np.maximum(x.sum(axis=1, keepdims=True), 1e-100)
        return x * factor, factor


@dataclass(frozen=True)
class Match:
    """Both sides, and the positions of some cells of each."""

    xkey: str
    query: Side
    order: Array  # of the query's columns, that puts them in the order of the reference's
    ours: Array  # cells x genes
    theirs: Array

    @classmethod
    def of(cls, adata: AnnData, reference: Result, rows: Array) -> Self:
        """`rows` are the reference's cells to use."""
        ref, xkey = reference.adata, _common_layer(adata, reference)
        matrices = [columns.layer(each, xkey) for each in (ref, adata)]
        both = rows, spaced(adata.n_obs, SAMPLE)
        scales = [
            Scale.of(matrix, cells, f"The {side}'s {xkey}", linear=xkey in LINEAR)
            for matrix, cells, side in zip(matrices, both, ("reference", "query"), strict=True)
        ]
        if scales[0].centred != scales[1].centred:
            raise ValueError(
                f"{xkey} is scaled in one of the two, and not in the other. Put normalised counts, "
                "or their logarithm, in both."
            )
        spread = sample(matrices[0], rows[spaced(len(rows), 1000)]).astype(np.float32)
        spread = (spread if scales[0].logged or scales[0].centred else np.log1p(spread)).var(axis=0)
        spread[ref.var_names.isin(reference.uns["input"].get("left_out", []))] = 0
        spread[ref.var_names.duplicated()] = 0
        wanted = np.sort(np.argsort(-spread, kind="stable")[: min(MOST_GENES, (spread > 0).sum())])
        first = np.flatnonzero(~adata.var_names.duplicated())
        found = pd.Index(adata.var_names[first]).get_indexer(ref.var_names[wanted])
        ours, theirs = wanted[found >= 0], first[found[found >= 0]]
        if len(ours) and xkey in MOMENTS:  # the recipe fills the genes that it left out with 0
            measured = sample(matrices[1], both[1], np.sort(theirs)).max(axis=0)[_rank(theirs)] > 0
            ours, theirs = ours[measured], theirs[measured]
        if len(ours) < max(min(FEWEST_GENES, len(wanted)), LEAST_SHARE * len(wanted), 1):
            raise too_few_genes(adata, ref, len(ours), len(wanted))
        x = sample(matrices[0], rows, ours)
        total = 0.0 if scales[0].centred else float(np.median(scales[0].linear(x).sum(axis=1)))
        query, order = Side(matrices[1], np.sort(theirs), scales[1], total), _rank(theirs)
        y = query.position(sample(query.matrix, both[1], query.genes))[:, order]
        return cls(xkey, query, order, Side(None, ours, scales[0], total).position(x), y)


def too_few_genes(adata: AnnData, ref: AnnData, shared: int, wanted: int) -> ValueError:
    """The error for too few shared genes."""
    return ValueError(
        f"Too few shared genes: the query has {shared} of the {wanted} that vary in the reference. "
        f"Its var_names begin {list(adata.var_names[:3])}, and the reference's "
        f"{list(ref.var_names[:3])}. Name the genes of both in one way, and keep all in the query."
    )


def _common_layer(adata: AnnData, reference: Result) -> str:
    """The tree's own layer if both have it, and otherwise another that both have."""
    ref = reference.adata
    if not ref.n_vars or not adata.n_vars:
        raise too_few_genes(adata, ref, 0, ref.n_vars)
    for name in (reference.params.get("xkey", "X"), "X", "spliced"):
        if all(each.X is not None if name == "X" else name in each.layers for each in (ref, adata)):
            return str(name)
    raise ValueError("The query and the reference share no layer. Put expression in X of both.")


def _rank(values: Array) -> Array:
    return np.argsort(np.argsort(values))
