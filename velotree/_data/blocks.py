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
    "is_dask",
    "lazy",
    "over_blocks",
    "over_rows",
    "row_tasks",
    "take_columns",
]

T = TypeVar("T")

BLOCK_VALUES = 2**21
FEW_ROWS, FEW_SHARE = 5000, 0.05  # of the rows of a file, up to which they are read one by one
FEW_COLUMNS = 0.25  # share of the columns, under which they are picked while a block is sparse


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


def over_rows(
    work: Callable[..., T],
    merge: Callable[..., Any] | None,
    matrices: Sequence[Any],
    rows: Array,
    width: int,
) -> list[T]:
    """Call `work(cells, *blocks)` on blocks of the rows that the mask `rows` selects, each in the
    form of its matrix. `work` needs room for `width` values of each row.

    With `merge`, the results are folded into one as they arrive. `work` must not alter a block.
    """
    chosen = np.flatnonzero(rows)
    is_few = len(chosen) <= min(FEW_ROWS, FEW_SHARE * len(rows))
    if is_few and all(hasattr(matrix, "read_rows") for matrix in matrices):  # lazy, in an HDF5 file
        return [work(chosen, *(matrix.read_rows(chosen) for matrix in matrices))]
    half = math.ceil(len(rows) / 2)  # so that even small data keep two threads busy
    size = max(1, min(BLOCK_VALUES // max(width, 1), half))
    if all(isinstance(matrix, np.ndarray) or sparse.issparse(matrix) for matrix in matrices):
        take = partial(_call_in_memory, work, rows, [by_rows(matrix) for matrix in matrices])
        tasks = [(part, partial(take, part)) for part in slices(len(rows), size)]
    else:
        tasks = row_tasks(partial(_call_on_selection, work, rows), matrices, size)
    return run([each for part, each in tasks if rows[part].any()], "reading", merge)


def over_blocks(
    work: Callable[..., T],
    merge: Callable[..., Any] | None,
    matrices: Sequence[Any],
    rows: Array,
    columns: Array | None = None,
) -> list[T]:
    """`over_rows`, with dense blocks of some `columns`."""
    width = matrices[0].shape[1] if columns is None else len(columns)
    return over_rows(partial(_call_on_columns, work, columns), merge, matrices, rows, width)


def _call_on_rows(work: Callable[..., T], rows: slice, matrices: Sequence[Any]) -> T:
    return work(rows, *(checked(matrix[rows]) for matrix in matrices))  # one may be on disk


def _call_on_blocks(work: Callable[..., T], rows: slice, *blocks: Any) -> T:
    return work(rows, *blocks)


def _call_on_selection(work: Callable[..., T], mask: Array, part: slice, *blocks: Any) -> T:
    rows = np.flatnonzero(mask[part])
    return work(part.start + rows, *(b if len(rows) == b.shape[0] else b[rows] for b in blocks))


def _call_in_memory(work: Callable[..., T], mask: Array, matrices: Sequence[Any], part: slice) -> T:
    """Copy only the rows that are selected, and none of a dense block that is selected whole."""
    rows, is_whole = part.start + np.flatnonzero(mask[part]), mask[part].all()
    return work(rows, *(m[part if is_whole and not sparse.issparse(m) else rows] for m in matrices))


def _call_on_columns(work: Callable[..., T], columns: Array | None, rows: Array, *blocks: Any) -> T:
    return work(rows, *(_dense_columns(block, columns) for block in blocks))


def _dense_columns(block: Any, columns: Array | None) -> Array:
    """SciPy picks columns slowly, which pays only if it spares making many others dense."""
    if columns is None or len(columns) == block.shape[1]:
        return dense(block)
    if sparse.issparse(block) and len(columns) < FEW_COLUMNS * block.shape[1]:
        return dense(block[:, columns])
    return dense(block).take(columns, axis=1)
