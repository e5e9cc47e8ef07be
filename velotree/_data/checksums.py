"""Checksums by which a stored result is known to fit the data beside it."""

from functools import partial
from hashlib import blake2b
from typing import Any

import numpy as np
from anndata import AnnData

from .._core.vectors import Array, spaced
from . import columns
from .blocks import is_dask, over_blocks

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
    """A checksum of each column of the velocity, which is in a layer or in `obsm`."""
    return gene_sums(adata.layers[vkey] if rep is None else columns.embedding(adata, rep), kept)


def gene_sums(matrix: Any, kept: Array) -> Array:
    """A checksum of each column in the rows `kept`, whatever the format and precision."""
    checked = kept[spaced(len(kept), CHECKED_CELLS)]
    # A lazy matrix would be read whole for each look at a result. Its name changes if it does.
    known = vars(matrix).setdefault("_velotree_sums", {}) if is_dask(matrix) else {}
    if (key := (getattr(matrix, "name", None), digest(checked))) not in known:
        rows = np.zeros(matrix.shape[0], bool)
        rows[checked] = True
        known[key] = over_blocks(partial(_block_sums, checked), np.add, [matrix], rows)[0]
    return np.array(known[key].view(np.int64))


def _block_sums(checked: Array, cells: Array, block: Array) -> Array:
    with np.errstate(over="ignore"):
        values = block.astype(np.float32) + np.float32(0)  # adding 0 turns -0 into 0
    values[np.isnan(values)] = 0
    odd = (np.searchsorted(checked, cells).astype(np.uint64) * MIXER) | np.uint64(1)
    return np.asarray(np.einsum("i,ij->j", odd, values.view(np.uint32), dtype=np.uint64))
