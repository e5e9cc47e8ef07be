"""Filtered and normalised counts of the variable genes, with no copy of all the counts."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import reduce
from operator import add
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _check
from .._core.parallel import slices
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
    totals, shared = np.zeros((2, adata.n_obs)), np.zeros(adata.n_vars)
    for rows, (s, u) in _blocks(adata, names):
        totals[:, rows] = [np.ravel(counts.sum(axis=1, dtype=float)) for counts in (s, u)]
        shared += np.ravel((s + u).multiply((s > 0).multiply(u > 0)).sum(axis=0, dtype=float))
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
        parts = [
            sparse.diags(factors[kind, rows][cells[rows]]) @ counts[:, genes][cells[rows]]
            for rows, (counts,) in _blocks(adata, [names[kind]])
        ]
        return sparse.csr_matrix(sparse.vstack(parts, "csr"))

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


def _blocks(adata: AnnData, names: list[list[str]]) -> Iterator[tuple[slice, list[Any]]]:
    """Some rows at a time of each sum of layers."""
    layers = {name: by_rows(adata.layers[name]) for kind in names for name in kind}

    def read(name: str, rows: slice) -> sparse.csr_matrix:
        block = layers[name][rows]
        block = sparse.csr_matrix(block.compute() if is_dask(block) else block, dtype=np.float32)
        if not np.isfinite(block.data).all() or (block.data < 0).any():
            raise ValueError(f"layers[{name!r}] holds NaN or negative values. It must hold counts.")
        return block

    for rows in slices(adata.n_obs, BLOCK_VALUES // max(adata.n_vars, 1)):
        yield rows, [reduce(add, (read(name, rows) for name in kind)) for kind in names]
