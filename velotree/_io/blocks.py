"""Passes over the cells of any matrix, a block of rows at a time.

In-memory and backed matrices run on threads. Dask arrays run as tasks on the user's scheduler.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, TypeVar

import numpy as np
from scipy import sparse

from .._core.parallel import each, slices
from .._core.vectors import Array

T = TypeVar("T")

BLOCK_VALUES = 2**21


def is_dask(matrix: Any) -> bool:
    """Whether this is a Dask array, found without importing Dask."""
    return hasattr(matrix, "__dask_graph__")


def dense(matrix: Any) -> Array:
    """A small matrix of any kind as a NumPy array."""
    if is_dask(matrix):
        matrix = matrix.compute()
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix)


def by_rows(matrix: Any) -> Any:
    """The same matrix in a form whose rows are cheap to slice."""
    if hasattr(matrix, "to_memory") and getattr(matrix, "format", None) == "csc":
        matrix = matrix.to_memory()
    return matrix.tocsr() if sparse.issparse(matrix) else matrix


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
    size = max(1, min(BLOCK_VALUES // max(width, 1), -(-len(rows) // 2)))
    if any(map(is_dask, matrices)):
        return _on_scheduler(work, merge, matrices, rows, columns, size)
    matrices = [by_rows(matrix) for matrix in matrices]

    def task(part: slice) -> T:
        return _call(work, part.start, rows[part], columns, *(m[part] for m in matrices))

    parts = [part for part in slices(len(rows), size) if rows[part].any()]
    results = each(task, parts, "reading")
    return list(results) if merge is None else [reduce(merge, results)]


def _call(work: Callable[..., T], start: int, rows: Array, columns: Array | None, *raw: Any) -> T:
    blocks = [block if rows.all() else block[np.flatnonzero(rows)] for block in raw]
    if columns is not None and len(columns) < raw[0].shape[1]:
        blocks = [block[:, columns] for block in blocks]
    return work(start + np.flatnonzero(rows), *map(dense, blocks))


def _on_scheduler(
    work: Callable[..., T],
    merge: Callable[..., Any] | None,
    matrices: Sequence[Any],
    rows: Array,
    columns: Array | None,
    size: int,
) -> list[T]:
    import dask
    import dask.array as da

    # Whole stored chunks, so that none is read twice, unless they are far too large.
    stored = next(m for m in matrices if is_dask(m)).chunksize[0]
    size = max(1, size // stored) * stored if stored <= 8 * size else 8 * size
    pieces = []
    for matrix in matrices:
        if is_dask(matrix):
            pieces.append(matrix.rechunk((size, -1)).to_delayed().ravel())
        else:
            lazy = da.from_array(by_rows(matrix), (size, -1), asarray=False, name=False)
            pieces.append(lazy.to_delayed().ravel())
    shared = dask.delayed(work, traverse=False)
    tasks = [
        dask.delayed(_call)(shared, part.start, rows[part], columns, *blocks)
        for part, *blocks in zip(slices(len(rows), size), *pieces, strict=True)
        if rows[part].any()
    ]
    while merge is not None and len(tasks) > 1:
        pairs = zip(tasks[::2], tasks[1::2], strict=False)
        tasks = [dask.delayed(merge)(a, b) for a, b in pairs] + tasks[len(tasks) // 2 * 2 :]
    return list(dask.compute(*tasks))
