"""Passes over the cells of any matrix, a block of rows at a time.

In-memory and backed matrices run on threads. Dask arrays run as tasks on the user's scheduler.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._core.parallel import slices
from .._core.vectors import Array
from .structure import checked, guarded
from .tasks import Task, is_dask, run, task

__all__ = [
    "by_rows",
    "dense",
    "few_rows",
    "is_dask",
    "lazy",
    "over_blocks",
    "row_tasks",
    "take_columns",
]

T = TypeVar("T")

BLOCK_VALUES = 2**21
FEW_ROWS = 0.05  # share of the rows of a file, up to which they are read one by one


def dense(matrix: Any) -> Array:
    """A small matrix of any kind as a NumPy array."""
    if is_dask(matrix):
        matrix = guarded(matrix).compute()
    return np.asarray(checked(matrix).toarray() if sparse.issparse(matrix) else matrix)


def take_columns(matrix: Any, columns: Array) -> Array:
    """A few columns of a matrix of any kind as a NumPy array."""
    if hasattr(matrix, "to_memory") and getattr(matrix, "format", None) == "csr":
        matrix = matrix.to_memory()  # as anndata would, but with no check in between
    return dense(guarded(matrix)[:, columns])


def by_rows(matrix: Any) -> Any:
    """The same matrix in a form whose rows are cheap to slice."""
    if hasattr(matrix, "to_memory") and getattr(matrix, "format", None) == "csc":
        matrix = matrix.to_memory()
    return checked(matrix).tocsr() if sparse.issparse(matrix) else matrix


def lazy(matrix: Any, size: int) -> Any:
    """Any matrix as a Dask array in chunks of `size` whole rows."""
    import dask.array as da

    if is_dask(matrix):
        return guarded(matrix).rechunk((size, -1))
    return da.from_array(by_rows(matrix), (size, -1), asarray=False, name=False)


def row_tasks(
    work: Callable[..., Any], matrices: Sequence[Any], size: int
) -> list[tuple[slice, Task]]:
    """Blocks of about `size` rows, each with the call `work(rows, *blocks)` yet to be made."""
    n = matrices[0].shape[0]
    if not any(map(is_dask, matrices)):
        matrices = [by_rows(matrix) for matrix in matrices]
        return [(rows, partial(_call_on_rows, work, rows, matrices)) for rows in slices(n, size)]
    import dask

    # Whole stored chunks, so that none is read twice, unless they are far too large.
    stored = next(m for m in matrices if is_dask(m)).chunksize[0]
    largest = 8 * size
    size = largest if stored > largest else max(1, size // stored) * stored
    # Optimising each matrix alone would repeat the work that they share.
    pieces = [lazy(m, size).to_delayed(optimize_graph=False).ravel() for m in matrices]
    shared = dask.delayed(work, traverse=False)
    parts = zip(slices(n, size), *pieces, strict=True)
    return [(rows, task(_call_on_blocks, shared, rows, *blocks)) for rows, *blocks in parts]


def few_rows(matrix: Any, rows: Array) -> Any:
    """Some rising rows in memory, if they can be had without a pass over all the others; or None.
    A lazy matrix that comes straight from an HDF5 file has `read_rows` for that."""
    if sparse.issparse(matrix):
        return checked(matrix)[rows]
    if hasattr(matrix, "read_rows") and len(rows) < FEW_ROWS * matrix.shape[0]:
        return matrix.read_rows(rows)
    return None


def over_blocks(
    work: Callable[..., T],
    merge: Callable[..., Any] | None,
    matrices: Sequence[Any],
    rows: Array,
    columns: Array | None = None,
) -> list[T]:
    """Call `work(cells, *blocks)` on dense blocks of the rows that the mask `rows` selects.

    With `merge`, the results are folded into one as they arrive. `work` must not alter a block.
    """
    width = matrices[0].shape[1] if columns is None else len(columns)
    half = math.ceil(len(rows) / 2)  # so that even small data keep two threads busy
    size = max(1, min(BLOCK_VALUES // max(width, 1), half))
    tasks = row_tasks(partial(_call_on_selection, work, rows, columns), matrices, size)
    return run([each for part, each in tasks if rows[part].any()], "reading", merge)


def _call_on_rows(work: Callable[..., T], rows: slice, matrices: Sequence[Any]) -> T:
    return work(rows, *(checked(matrix[rows]) for matrix in matrices))  # one may be on disk


def _call_on_blocks(work: Callable[..., T], rows: slice, *blocks: Any) -> T:
    return work(rows, *blocks)


def _call_on_selection(
    work: Callable[..., T], mask: Array, columns: Array | None, part: slice, *raw: Any
) -> T:
    rows = np.flatnonzero(mask[part])
    blocks = [block if len(rows) == block.shape[0] else block[rows] for block in raw]
    if columns is not None and len(columns) < raw[0].shape[1]:
        blocks = [
            b.take(columns, axis=1) if isinstance(b, np.ndarray) else b[:, columns] for b in blocks
        ]
    return work(part.start + rows, *map(dense, blocks))
