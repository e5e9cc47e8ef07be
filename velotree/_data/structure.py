"""Checking the index arrays of sparse matrices.

SciPy's compiled code trusts them, so a damaged one crashes Python or silently loses values. They
can be changed in place, so no verdict is cached: a check is a quick pass over the indices.
"""

from collections.abc import Iterator
from copy import copy
from typing import Any, TypeVar

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _limits
from .tasks import is_dask

M = TypeVar("M")

UNNAMED = "A sparse matrix of adata"
REPEATS = 32  # of one index in a row, which no sound matrix has
SLOTS = ("layers", "obsm", "varm", "obsp", "varp")


def checked(matrix: M, name: str = UNNAMED) -> M:
    """The matrix itself, unless it is a sparse one in memory and is damaged."""
    held: Any = matrix
    if not sparse.issparse(held):
        return matrix
    try:
        if held.format == "coo":
            sparse.coo_matrix((held.data, (held.row, held.col)), held.shape)
        elif held.format in ("csr", "csc"):
            copy(held).check_format(full_check=True)  # which trims and casts what it checks
            if held.nnz <= 0 and held.indptr.any():  # SciPy takes this one for empty
                raise ValueError("its index pointers are out of order")
            if _has_lost_block(held):
                raise ValueError(
                    "a stretch of its indices is zero, as if a chunk of a zarr is lost"
                )
    except ValueError as error:
        raise ValueError(
            f"{name} is damaged: {error}. Read or copy the data again from their source, or delete "
            "that matrix."
        ) from error
    return matrix


def _has_lost_block(matrix: Any) -> bool:
    """Whether some row or column lists its first entry many times over."""
    probes = np.flatnonzero(matrix.indices[: matrix.nnz : REPEATS] == 0) * REPEATS
    probes = probes[probes + REPEATS <= matrix.nnz]
    probes = probes[~matrix.indices[probes[:, None] + np.arange(REPEATS)].any(axis=1)]
    first, last = (
        np.searchsorted(matrix.indptr, at, "right") for at in (probes, probes + REPEATS - 1)
    )
    return bool((first == last).any())


def guarded(matrix: Any, name: str = UNNAMED) -> Any:
    """The matrix, checked now if it is in memory, and a block at a time if it is a Dask array."""
    if is_dask(matrix) and sparse.issparse(meta := getattr(matrix, "_meta", None)):
        return matrix.map_blocks(checked, name, dtype=matrix.dtype, meta=meta)
    return checked(matrix, name)


def check_adata(adata: AnnData, *, every_matrix: bool) -> None:
    """Refuse too large a shape, and with `every_matrix` any damaged matrix that is in memory.

    To look up a matrix of a view makes SciPy index the parent's, so those are always checked.
    """
    _limits.check_shape(adata.n_obs, adata.n_vars, "adata")
    if every_matrix or adata.is_view:
        whole = getattr(adata, "_adata_ref", adata) if adata.is_view else adata
        for name, matrix in _named_matrices(whole):
            checked(matrix, name)


def _named_matrices(adata: AnnData) -> Iterator[tuple[str, Any]]:
    if not adata.isbacked:
        yield "X", adata.X
        yield "raw.X", getattr(adata.raw, "X", None)
    for slot in SLOTS:
        held = getattr(adata, slot)
        for key in filter(None, list(held)):  # from anndata 0.14 on, X is the layer None
            yield f"{slot}[{key!r}]", held[key]
