"""Checksums by which a stored result is known to fit the data beside it."""

from __future__ import annotations

from hashlib import blake2b
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.geometry import spaced
from .blocks import over_blocks

if TYPE_CHECKING:
    from .._core._types import Array

CHECKED_CELLS = 20_000


def digest(*arrays: Any) -> str:
    """A short text that changes when any value or its place does."""
    state = blake2b(digest_size=12)
    for array in arrays:
        state.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
    return state.hexdigest()


def gene_sums(matrix: Any) -> Array:
    """A checksum of each column, whatever the matrix's format, precision and order of genes."""
    rows = np.zeros(matrix.shape[0], bool)
    rows[spaced(len(rows), CHECKED_CELLS)] = True
    return over_blocks(_block_sums, np.add, [matrix], rows)[0].view(np.int64)


def _block_sums(cells: Array, block: Array) -> Array:
    with np.errstate(over="ignore"):
        values = block.astype(np.float32) + np.float32(0)  # adding 0 turns -0 into 0
    values[np.isnan(values)] = 0
    odd = (cells.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)) | np.uint64(1)
    return np.asarray(np.einsum("i,ij->j", odd, values.view(np.uint32), dtype=np.uint64))
