"""Filtered and normalised counts of the variable genes, with no copy of all the counts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _check
from .._core.parallel import each, slices
from .._core.vectors import Array, spaced
from .._io.blocks import by_rows, is_dask

# Spliced, then unspliced. kb-python's reads that fit both kinds count as spliced.
LAYERS = ((("spliced",), ("unspliced",)), (("mature", "ambiguous"), ("nascent",)))
BLOCK_VALUES = 2**25
SAMPLE = 50_000  # cells on which genes are chosen and components fitted


@dataclass(frozen=True)
class Counts:
    """Normalised counts of some genes, in the cells that have any."""

    spliced: sparse.csr_matrix
    unspliced: sparse.csr_matrix
    cells: Array
    genes: Array
    depth: float  # the total to which each cell's spliced counts were scaled


def layer_names(adata: AnnData) -> list[list[str]] | None:
    """The layers that add up to the spliced counts, and to the unspliced ones."""
    for kinds in LAYERS:
        if all(names[0] in adata.layers for names in kinds):
            return [[name for name in names if name in adata.layers] for names in kinds]
    return None


def prepare(adata: AnnData, min_shared_counts: int, n_top_genes: int) -> Counts:
    """scVelo's filter and normalisation, and scanpy's choice of variable genes."""
    if (names := layer_names(adata)) is None:
        raise KeyError(
            "adata lacks the layers 'spliced' and 'unspliced', or 'mature' and 'nascent'. Count "
            "such reads with velocyto, STARsolo, kb-python or alevin-fry, and add them as layers."
        )
    _check.enough_cells(adata.n_obs)

    def count(_: slice, s: Any, u: Any) -> tuple[Array, Array]:
        both = (s + u).multiply(s.multiply(u) > 0)
        totals = np.hstack([s.sum(axis=1, dtype=float), u.sum(axis=1, dtype=float)])
        return totals, both.sum(axis=0, dtype=float)

    by_cell, by_gene = zip(*_over_rows(count, adata, names), strict=True)
    totals, shared = np.asarray(np.vstack(by_cell)).T, np.ravel(sum(by_gene))
    live, genes = totals[0] > 0, np.flatnonzero(shared >= min_shared_counts)
    _check.enough_cells(int(live.sum()))
    if len(genes) < 3:
        raise ValueError(
            f"Only {len(genes)} genes have {min_shared_counts} shared counts. "
            "Lower min_shared_counts."
        )
    depth = np.median(totals[:, live], axis=1, keepdims=True)
    factors = (np.where(depth > 0, depth, 1) / np.where(totals > 0, totals, 1)).astype(np.float32)

    def gather(kind: int, cells: Array, genes: Array) -> sparse.csr_matrix:
        def scaled(rows: slice, counts: Any) -> Any:
            return sparse.diags(factors[kind, rows][cells[rows]]) @ counts[cells[rows]][:, genes]

        return sparse.csr_matrix(sparse.vstack(_over_rows(scaled, adata, [names[kind]]), "csr"))

    if len(genes) > n_top_genes:
        sample = np.zeros_like(live)
        sample[np.flatnonzero(live)[spaced(live.sum(), SAMPLE)]] = True
        genes = genes[_variable(gather(0, sample, genes), n_top_genes)]
    spliced, unspliced = (gather(kind, live, genes) for kind in (0, 1))
    return Counts(spliced, unspliced, np.flatnonzero(live), genes, float(depth[0, 0]))


def _variable(counts: sparse.csr_matrix, n_top_genes: int) -> Array:
    import scanpy as sc

    np.log1p(counts.data, out=counts.data)
    table = sc.pp.highly_variable_genes(AnnData(counts), n_top_genes=n_top_genes, inplace=False)
    return np.asarray(table["highly_variable"], bool)


def _over_rows(work: Callable[..., Any], adata: AnnData, names: list[list[str]]) -> list[Any]:
    """`work(rows, *blocks)` on some rows at a time of each sum of layers."""
    layers = {name: by_rows(adata.layers[name]) for kind in names for name in kind}

    def read(name: str, rows: slice) -> sparse.csr_matrix:
        block = layers[name][rows]
        block = sparse.csr_matrix(block.compute() if is_dask(block) else block, dtype=np.float32)
        if not np.isfinite(block.data).all() or (block.data < 0).any():
            raise ValueError(f"layers[{name!r}] holds NaN or negative values. It must hold counts.")
        return block

    def task(rows: slice) -> Any:
        return work(rows, *(reduce(add, (read(name, rows) for name in kind)) for kind in names))

    return list(each(task, slices(adata.n_obs, BLOCK_VALUES // max(adata.n_vars, 1)), "counts"))
