"""Filtered and normalised counts of the variable genes, with no copy of all the counts."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce
from operator import add
from typing import Any, Self

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _check
from .._core.parallel import kernel, slices
from .._core.vectors import Array, spaced
from .._data import columns, scales, splicing
from .._data.blocks import row_tasks
from .._data.tasks import Task, is_dask, persist, run, task
from .._data.units import Units, typical
from . import sources

BLOCK_VALUES = 2**24
FEWEST_GENES = 3  # that give two principal components
SAMPLE = 20_000  # cells on which genes are chosen and components fitted
BYTE = 255  # the largest count in one packed entry
SHARD = 2**16  # cells whose lazy counts are held as one object
NOTED = ("initial_size_spliced", "initial_size_unspliced")  # scVelo's totals over all genes


@dataclass(frozen=True)
class Packed:
    """Sparse counts in three bytes an entry, where SciPy takes eight, and the factor that
    normalises each row. A gene may have several entries in a row, which add up."""

    data: Array
    indices: Array
    lengths: Array
    factor: Array
    width: int

    @classmethod
    def of(cls, counts: sparse.csr_matrix, factor: Array) -> Self:
        """Pack a matrix, as far as its values and its number of columns allow."""
        counts.sort_indices()
        data, indptr, width = counts.data, counts.indptr, counts.shape[1]
        indices = counts.indices.astype(np.uint16 if width <= 2**16 else np.uint32)
        if data.sum() < BYTE * len(data) and (data == np.rint(data)).all():
            large = np.flatnonzero(data > BYTE)
            full, rest = np.divmod(data[large].astype(np.int64), BYTE)
            data = np.minimum(data, BYTE).astype(np.uint8)
            data[large] = rest
            added = np.repeat(large, full)
            data, indices = np.insert(data, added, BYTE), np.insert(indices, added, indices[added])
            indptr = indptr + np.searchsorted(added, indptr)
        return cls(data, indices, np.diff(indptr), factor, width)

    @classmethod
    def stack(cls, parts: list[Self]) -> Self:
        """Consecutive rows as one."""
        fields = zip(*((p.data, p.indices, p.lengths, p.factor) for p in parts), strict=True)
        data, indices, lengths, factor = map(np.concatenate, fields)
        return cls(data, indices, lengths, factor, parts[0].width)

    @cached_property
    def indptr(self) -> Array:
        return np.r_[0, np.cumsum(self.lengths, dtype=np.int64)]

    def normalised(self, rows: slice = slice(None)) -> sparse.csr_matrix:
        """The normalised counts of some rows, as SciPy holds them."""
        start, stop, _ = rows.indices(len(self.lengths))
        ends = self.indptr[start : stop + 1]
        place = slice(ends[0], ends[-1])
        data = np.repeat(self.factor[rows], self.lengths[rows]) * self.data[place]
        entries = data, self.indices[place].astype(np.int32), ends - ends[0]
        counts = sparse.csr_matrix(entries, (stop - start, self.width))
        counts.sum_duplicates()
        return counts


Shard = dict[str, Packed]  # consecutive cells, by the name of the moment that averages them


@dataclass(frozen=True)
class FittedCounts:
    """The counts of the genes to fit. Lazy ones are held by the user's scheduler."""

    shards: list[Any]  # each a `Shard`, or Dask's task for one
    starts: list[int]  # the first cell of each
    live: Array  # which cells have any counts
    genes: Array
    depth: float  # the total, in molecules, to which each cell's spliced counts are scaled

    @property
    def lazy(self) -> bool:
        return is_dask(self.shards[0])

    def map_shards(self, work: Callable[..., Any], rows: Array, label: str) -> list[Any]:
        """`work(shard, mask)` on each shard, with its part of the mask `rows`."""
        parts = zip(self.shards, np.split(rows, self.starts[1:]), strict=True)
        return run([task(work, shard, mask) for shard, mask in parts], label)


def filter_and_normalise(
    adata: AnnData, mask: Array, min_shared_counts: int, n_top_genes: int, *, squares: bool
) -> FittedCounts:
    """scVelo's filter and normalisation, and scanpy's choice of variable genes, among the genes of
    the `mask`.

    `squares` asks for the products of counts too, whose means are the second moments.
    """
    _check.enough_cells(adata.n_obs)
    kinds = sources.matrices(adata)
    if mask.sum() < min(FEWEST_GENES, len(mask)):
        raise ValueError(f"`mask_var` leaves only {mask.sum()} genes. True keeps a gene.")
    first = np.arange(min(adata.n_obs, scales.SAMPLE))  # so that lazy counts are not read whole
    units = [Units.of(reduce(add, (scales.sample(m, first) for m in k.values()))) for k in kinds]
    _, tasks = _block_tasks(partial(_count_totals, mask, units), kinds)
    by_cell, by_gene = zip(*run(tasks, "counts"), strict=True)
    totals, molecule = np.concatenate(by_cell, axis=2)  # each has a row for each kind of counts
    shared, *layer_totals = np.sum(by_gene, axis=0)
    sources.warn_of_droplets(totals.sum(axis=0))
    if fault := splicing.fault(*layer_totals):
        raise ValueError(fault)
    live = totals[0] > 0
    genes = np.flatnonzero(mask & (shared >= min_shared_counts))
    _check.enough_cells(int(live.sum()))
    if len(genes) < FEWEST_GENES:
        raise ValueError(
            f"Only {len(genes)} genes have {min_shared_counts} shared counts. "
            "Lower min_shared_counts."
        )
    sizes = np.array(
        [_size_factors(adata, *each) for each in zip(NOTED, totals, units, strict=True)]
    )
    depth = np.median(sizes[:, live], axis=1, keepdims=True)
    depth /= [[typical(each[live])] for each in molecule]
    factors = np.where(depth > 0, depth, 1) / np.where(sizes > 0, sizes, 1)
    factors = np.where(live, factors, 0).astype(np.float32)
    if len(genes) > n_top_genes:
        cells = spaced_cells(live, SAMPLE)
        _, tasks = _block_tasks(partial(_normalise_sample, cells, genes, factors[0]), kinds[:1])
        spliced = sparse.vstack(run(tasks, "genes"), "csr")
        genes = genes[are_variable(spliced, n_top_genes)]
    shards, starts = _gather_shards(
        *_block_tasks(partial(_pack_block, genes, factors, squares), kinds)
    )
    return FittedCounts(shards, starts, live, genes, float(depth[0, 0]))


def _gather_shards(blocks: list[slice], tasks: list[Task]) -> tuple[list[Any], list[int]]:
    """The shards, and the first cell of each: one in memory, or several on Dask's scheduler."""
    if not is_dask(tasks[0]):
        return [_stack_blocks(*run(tasks, "normalising"))], [0]
    groups = slices(len(tasks), SHARD // blocks[0].stop)
    shards = persist([task(_stack_blocks, *tasks[group]) for group in groups])
    return shards, [blocks[group.start].start for group in groups]


def spaced_cells(live: Array, size: int) -> Array:
    """A mask of up to `size` cells, evenly spaced among those of the mask `live`."""
    out = np.zeros_like(live)
    out[np.flatnonzero(live)[spaced(live.sum(), size)]] = True
    return out


def _count_totals(mask: Array, units: list[Units], _: slice, *kinds: Any) -> tuple[Array, Array]:
    """Each cell's totals and sizes of a molecule, and each gene's shared molecules and totals."""
    totals = [counts @ mask.astype(float) for counts in kinds]
    sizes = [unit.per_cell(counts) for unit, counts in zip(units, kinds, strict=True)]
    s, u = (unit.molecules(counts) for unit, counts in zip(units, kinds, strict=True))
    shared = _shared_counts(s.data, s.indices, s.indptr, u.data, u.indices, u.indptr, s.shape[1])
    by_gene = [np.ones(counts.shape[0], np.float32) @ counts for counts in kinds]
    return np.array([totals, sizes]), np.array([shared, *by_gene])


@kernel
def _shared_counts(
    s: Array, s_gene: Array, s_row: Array, u: Array, u_gene: Array, u_row: Array, n_genes: int
) -> Array:
    """Each gene's counts in the cells that have both kinds. SciPy's sum and product of the two
    matrices take longer than all else in this pass."""
    out, spliced = np.zeros(n_genes), np.zeros(n_genes)
    for cell in range(len(s_row) - 1):
        for entry in range(s_row[cell], s_row[cell + 1]):
            spliced[s_gene[entry]] = s[entry]
        for entry in range(u_row[cell], u_row[cell + 1]):
            gene = u_gene[entry]
            out[gene] += (spliced[gene] + u[entry]) * (spliced[gene] * u[entry] > 0)
        for entry in range(s_row[cell], s_row[cell + 1]):
            spliced[s_gene[entry]] = 0
    return out


def _size_factors(adata: AnnData, name: str, totals: Array, units: Units) -> Array:
    """What each cell is divided by: its total, or the one that scVelo noted before genes were
    dropped. Counts that have since been normalised stay as they are, as in scVelo."""
    if name not in list(adata.obs.columns):
        return totals
    noted = columns.column(adata, "obs", name).to_numpy(float, na_value=np.nan)
    if not units.raw:
        return np.full_like(totals, np.median(noted)) if np.median(noted) > 0 else totals
    # A note that is missing, or under the present total, is of other counts.
    return noted if ((noted > totals) | np.isclose(noted, totals)).all() else totals


def _normalise_sample(cells: Array, genes: Array, factor: Array, rows: slice, s: Any) -> Any:
    return sparse.diags(factor[rows][cells[rows]]) @ s[cells[rows]][:, genes]


def are_variable(counts: Any, n_top_genes: int) -> Array:
    """scanpy's choice of genes, from normalised counts, which are overwritten."""
    import scanpy as sc

    np.log1p(counts.data, out=counts.data)
    work = AnnData(sparse.csr_matrix(counts))
    sc.pp.highly_variable_genes(work, n_top_genes=n_top_genes, flavor="seurat")
    return np.asarray(work.var["highly_variable"], bool)


def _pack_block(genes: Array, factors: Array, squares: bool, rows: slice, s: Any, u: Any) -> Shard:
    if len(genes) < s.shape[1]:
        s, u = s[:, genes], u[:, genes]
    s_factor, u_factor = factors[:, rows]
    out = {"Ms": Packed.of(s, s_factor), "Mu": Packed.of(u, u_factor)}
    if squares:
        out["Mss"] = Packed.of(s.multiply(s), s_factor * s_factor)
        out["Mus"] = Packed.of(s.multiply(u), s_factor * u_factor)
    return out


def _stack_blocks(*blocks: Shard) -> Shard:
    return {name: Packed.stack([block[name] for block in blocks]) for name in blocks[0]}


def _block_tasks(
    work: Callable[..., Any], kinds: list[dict[str, Any]]
) -> tuple[list[slice], list[Task]]:
    """Blocks of rows, and for each `work(rows, *sums)` on the sum of each kind of counts."""
    matrices = [matrix for kind in kinds for matrix in kind.values()]
    summed = partial(_call_on_sums, work, [list(kind) for kind in kinds])
    size = min(BLOCK_VALUES // max(matrices[0].shape[1], 1), SHARD)
    found = row_tasks(summed, matrices, max(size, 1))
    return [rows for rows, _ in found], [each for _, each in found]


def _call_on_sums(work: Callable[..., Any], names: list[list[str]], rows: slice, *raw: Any) -> Any:
    blocks = iter(raw)
    sums = [reduce(add, (_checked_counts(name, next(blocks)) for name in kind)) for kind in names]
    return work(rows, *sums)


def _checked_counts(name: str, block: Any) -> sparse.csr_matrix:
    block = sparse.csr_matrix(block, dtype=np.float32)
    if not np.isfinite(block.data).all() or (block.data < 0).any():
        raise ValueError(f"{name} holds NaN or negative values. It must hold counts.")
    if not block.has_canonical_format:
        (block := block.copy()).sum_duplicates()
    return block
