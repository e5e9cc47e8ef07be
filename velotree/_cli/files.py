"""Reading a file of any kind that we know. The matrices of a large one stay on disk."""

from contextlib import AbstractContextManager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import anndata as ad
import h5py
import numpy as np
import pandas as pd

from .._data.blocks import lazy
from .._data.structure import check_adata, checked
from . import claims, counters, droplets, kinds, loom

ROWS, DENSE_VALUES = 2048, 2**22  # in a chunk, at most


class Provenance(NamedTuple):
    """A matrix in a zarr, which can be copied as files."""

    folder: Path
    zarr_format: int


def read(path: Path, *, stream: bool = False) -> ad.AnnData:
    """The cells of one input. With `stream`, an h5ad or a zarr gives Dask arrays as matrices."""
    kind, source = kinds.identify(path)
    try:
        if kind in counters.COUNTERS:
            adata = counters.COUNTERS[kind].read(source)
        else:
            adata = _read_stored(kind, source, stream=stream and n_streamable(source) > 0)
            if source.stem == "adata":
                counters.complete_kb(adata, source.parent)
        if not adata.n_obs:
            raise ValueError("it has no cells")
        check_adata(adata, every_matrix=True)
        if folder := droplets.unfiltered_folder(source):
            adata = droplets.without_empty(adata, folder)
    except (MemoryError, PermissionError, Warning):
        raise
    except Exception as error:  # h5py, zarr and anndata raise many kinds on a file not theirs
        reason = str(error).rstrip(".")
        if kind in counters.COUNTERS or isinstance(error, NotImplementedError):
            raise OSError(f"Cannot read {source} ({kind}): {reason}.") from error
        raise OSError(f"{source} is not a whole {kind} file ({reason}).") from error
    _free_reserved_name(adata.obs)
    _free_reserved_name(adata.var)
    if adata.raw is not None:
        _free_reserved_name(adata.raw.var)
    return adata


def _read_stored(kind: str, path: Path, *, stream: bool) -> ad.AnnData:
    with open_tree(path) as root:
        claims.check_headers(root, path)
        if stream:
            return ad.experimental.read_dispatched(root, partial(_read_element, path))
    readers: dict[str, Any] = {"zarr": ad.read_zarr, "h5ad": ad.read_h5ad, "loom": loom.read}
    return readers[kind](path)


def n_streamable(path: Path) -> int:
    """The number of cells, if this is an h5ad or a zarr in anndata's present layout; or 0."""
    try:
        _, source = kinds.identify(path)
        if droplets.unfiltered_folder(source):
            return 0  # few of its rows are cells
        with open_tree(source) as root:
            layer = root["layers"][next(iter(root["layers"]))]
            shape = getattr(layer, "shape", None) or layer.attrs["shape"]
            return int(shape[0]) if root.attrs["encoding-type"] == "anndata" else 0
    except Exception:  # `read` says what is wrong, if anything is
        return 0


def read_lazily(path: Path, name: str) -> Any:
    """A stored CSR or dense matrix as a Dask array, whose errors name the file."""
    import dask.array as da

    with open_tree(path) as root:
        stored = root[name]
        like = ad.experimental.read_elem_lazy(stored, chunks=(_rows_in_a_block(stored), -1))
    form = {"chunks": like.chunks, "dtype": like.dtype, "meta": da.utils.meta_from_array(like)}
    matrix = da.map_blocks(partial(_read_block, path, name), name=f"read-{uuid4().hex}", **form)
    if path.is_file():  # a zarr would unpack a whole chunk for each row
        matrix.read_rows = partial(_read_rows, path, name)
    return matrix


def _read_block(path: Path, name: str, block_info: Any = None) -> Any:
    return _read_rows(path, name, slice(*block_info[None]["array-location"][0]))


def _read_rows(path: Path, name: str, rows: Any) -> Any:
    try:
        with open_tree(path) as root:
            stored = root[name]
            matrix = stored if hasattr(stored, "shape") else ad.io.sparse_dataset(stored)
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


def origin_of(matrix: Any) -> Provenance | None:
    """Where a matrix lies, if it is just as it was read from a zarr."""
    return getattr(matrix, "origin", None)


def open_tree(path: Path) -> AbstractContextManager[Any]:
    """The root group of an HDF5 file or a zarr, to read."""
    if path.is_file():
        file: AbstractContextManager[Any] = h5py.File(path, "r")
        return file
    import zarr

    return nullcontext(zarr.open_group(path, mode="r"))


def _read_element(path: Path, read: Any, name: str, stored: Any, *, iospec: Any) -> Any:
    """One element of a stored AnnData: lazy if it is X or a layer, and otherwise in memory."""
    name = name.lstrip("/")
    if name not in ("X", "raw/X") and not name.startswith("layers/"):
        return read(stored)
    if iospec.encoding_type == "csc_matrix":  # any row of it needs the whole
        return lazy(checked(read(stored), name), ROWS)
    if iospec.encoding_type not in ("csr_matrix", "array"):
        return read(stored)
    if iospec.encoding_type == "csr_matrix":
        _check_pointers(stored, name)
    matrix = read_lazily(path, name)
    if not isinstance(stored, h5py.HLObject):
        matrix.origin = Provenance(Path(stored.store.root) / name, stored.metadata.zarr_format)
    return matrix


def _check_pointers(stored: Any, name: str) -> None:
    """Refuse a stored CSR matrix that cannot be cut into blocks, which SciPy would then check."""
    pointers = stored["indptr"][...].astype(np.int64)
    fits_rows = len(pointers) == stored.attrs["shape"][0] + 1 and pointers[0] == 0
    if not fits_rows or pointers[-1] > stored["data"].shape[0] or (np.diff(pointers) < 0).any():
        raise ValueError(f"{name} is damaged: its index pointers do not fit its rows and values")


def _free_reserved_name(table: pd.DataFrame) -> None:
    """SeuratDisk leaves the names in a column `_index`, which anndata reads but will not write."""
    if "_index" not in table:
        return
    names = table.pop("_index").astype(str).to_numpy()
    is_numbered = list(map(str, table.index)) == list(map(str, range(len(table))))
    if is_numbered:
        table.index = pd.Index(names)
    elif (names != table.index).any():
        table["features" if "features" not in table else "_index_"] = names
