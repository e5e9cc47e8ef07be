"""Checksums by which a stored result is known to fit the data beside it."""

from functools import partial
from hashlib import blake2b
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._core.vectors import Array, spaced
from . import columns
from .blocks import BLOCK_VALUES, is_dask, row_tasks
from .tasks import run

CHECKED_CELLS = 20_000
MIXER = np.uint64(0x9E3779B97F4A7C15)  # spreads row numbers over 64 bits
PRIME = 2**53 - 111  # the largest that a float holds exactly


def digest(*arrays: Any) -> str:
    """A short text that changes when any value or its place does."""
    state = blake2b(digest_size=12)
    for array in arrays:
        state.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return state.hexdigest()


def as_floats(sums: Array) -> Array:
    """Checksums in the form in which they are stored, since R has no integers of 64 bits."""
    return np.asarray(sums % PRIME, float)


def velocity_sums(adata: AnnData, vkey: str | None, rep: str | None, kept: Array) -> Array:
    """A checksum of each column of the velocity, which is in a layer or in `obsm`. It is taken at
    each look at a result, and so from a sample of the cells."""
    matrix = adata.layers[vkey] if rep is None else columns.embedding(adata, rep)
    return gene_sums([matrix], kept[spaced(len(kept), CHECKED_CELLS)])[0]


def gene_sums(matrices: list[Any], rows: Array) -> Array:
    """For each matrix a checksum of each column in some rows, whatever its format and precision."""
    # A lazy matrix would be read again each time. Its name changes if it does.
    known: list[dict[Any, Array]] = [
        vars(m).setdefault("_velotree_sums", {}) if is_dask(m) else {} for m in matrices
    ]
    keys = [(getattr(matrix, "name", None), digest(rows)) for matrix in matrices]
    if new := [i for i, key in enumerate(keys) if key not in known[i]]:
        size = max(1, BLOCK_VALUES // max(matrices[0].shape[1], 1))
        tasks = row_tasks(partial(_block_sums, rows), [matrices[i] for i in new], size)
        needed = [task for part, task in tasks if len(_places(rows, part))]
        for i, sums in zip(new, run(needed, "checking", np.add)[0], strict=True):
            known[i][keys[i]] = sums
    return np.array([own[key] for own, key in zip(known, keys, strict=True)]).view(np.int64)


def _places(rows: Array, part: slice) -> Array:
    """The places among the rising `rows` of those that lie in a block."""
    return np.arange(*np.searchsorted(rows, [part.start, part.stop]))


def _block_sums(rows: Array, part: slice, *blocks: Any) -> Array:
    """The bits of each value, times an odd number for its row, added up in 64 bits."""
    places, out = _places(rows, part), np.zeros((len(blocks), blocks[0].shape[1]), np.uint64)
    odd = (places.astype(np.uint64) * MIXER) | np.uint64(1)
    for sums, block in zip(out, blocks, strict=True):
        if len(places) < block.shape[0]:
            block = block[rows[places] - part.start]
        if sparse.issparse(block):
            block = sparse.csr_array(block, copy=not block.has_canonical_format)
            block.sum_duplicates()
            entries = _bits(block.data).astype(np.uint64), block.indices, block.indptr
            sums += odd @ sparse.csr_array(entries, block.shape)
        else:
            sums += np.einsum("i,ij->j", odd, _bits(np.asarray(block)), dtype=np.uint64)
    return out


def _bits(values: Array) -> Array:
    with np.errstate(over="ignore"):
        values = values.astype(np.float32, copy=False) + np.float32(0)  # which turns -0 into 0
    bits = values.view(np.uint32)
    bits *= ~np.isnan(values)
    return bits
