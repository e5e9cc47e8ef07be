"""The matrices of an h5ad or a zarr as Dask arrays, which read a block of rows at a time."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

import anndata as ad
import h5py
import numpy as np

from .._core.vectors import Array
from .._data.structure import checked

ROWS, DENSE_VALUES = 2048, 2**22  # in a chunk, at most


def open_tree(path: Path) -> AbstractContextManager[Any]:
    """The root group of an HDF5 file or a zarr, to read."""
    if path.is_file():
        file: AbstractContextManager[Any] = h5py.File(path, "r")
        return file
    import zarr

    return nullcontext(zarr.open_group(path, mode="r"))


def read_lazily(path: Path, name: str) -> Any:
    """A stored CSR or dense matrix, whose errors name the file."""
    with open_tree(path) as root:
        stored = root[name]
        like = ad.experimental.read_elem_lazy(stored, chunks=(_rows_in_a_block(stored), -1))
    return _from_blocks(path, name, partial(_read_rows, path, name), like)


def read_back(path: Path, name: str) -> Any:
    """A matrix that the command has just written. A dense one in HDF5 then lies in one piece, and
    NumPy reads its blocks, since h5py lets only one thread read at a time."""
    with open_tree(path) as root:
        if not isinstance(stored := root[name], h5py.Dataset):
            return read_lazily(path, name)
        offset, row = stored.id.get_offset(), np.dtype((stored.dtype, (stored.shape[1],)))
        # The blocks are as high as those of the sparse layers, beside which they are read.
        like = ad.experimental.read_elem_lazy(stored, chunks=(ROWS, -1))
    return _from_blocks(path, name, partial(_read_bytes, path, offset, row), like)


def _from_blocks(path: Path, name: str, read_rows: Callable[[slice], Any], like: Any) -> Any:
    """A Dask array with the type and the blocks of `like`, each of which `read_rows` reads."""
    import dask.array as da

    form = {"chunks": like.chunks, "dtype": like.dtype, "meta": da.utils.meta_from_array(like)}
    matrix = da.map_blocks(partial(_read_block, read_rows), name=f"read-{uuid4().hex}", **form)
    if path.is_file():  # a zarr would unpack a whole chunk for each row
        matrix.read_rows = partial(_read_rows, path, name)
    return matrix


def _read_block(read_rows: Callable[[slice], Any], block_info: Any = None) -> Any:
    return read_rows(slice(*block_info[None]["array-location"][0]))


def _read_bytes(path: Path, offset: int, row: np.dtype, rows: slice) -> Array:
    return np.fromfile(path, row, rows.stop - rows.start, offset=offset + rows.start * row.itemsize)


def _read_rows(path: Path, name: str, rows: Any) -> Any:
    try:
        with open_tree(path) as root:
            matrix = root[name]
            if not hasattr(matrix, "shape"):  # a cache would read the pointers of all rows
                matrix = ad.io.sparse_dataset(matrix, should_cache_indptr=False)
            block = matrix[rows]
    except (OSError, RuntimeError, ValueError) as error:
        raise OSError(f"{name} in {path} is damaged: {error}") from error
    return checked(block, f"{name} in {path}")


def _rows_in_a_block(stored: Any) -> int:
    """So many that no stored chunk is read twice."""
    rows = ROWS
    if hasattr(stored, "shape"):  # so it is dense
        n_rows, width = stored.shape
        stored_rows = stored.chunks[0] if stored.chunks else 1
        rows = min(ROWS, DENSE_VALUES // width)
        rows = min(max(rows // stored_rows, 1) * stored_rows, n_rows)
    return rows
