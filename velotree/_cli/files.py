"""Reading a file of any kind that we know. The matrices of a large one stay on disk."""

from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import anndata as ad
import h5py
import numpy as np
import pandas as pd

from .._data.blocks import lazy
from .._data.structure import check_adata, checked
from . import claims, counters, droplets, kinds, loom, stored_matrices
from .stored_matrices import open_tree, read_lazily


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


def origin_of(matrix: Any) -> Provenance | None:
    """Where a matrix lies, if it is just as it was read from a zarr."""
    return getattr(matrix, "origin", None)


def _read_element(path: Path, read: Any, name: str, stored: Any, *, iospec: Any) -> Any:
    """One element of a stored AnnData: lazy if it is X or a layer, and otherwise in memory."""
    name = name.lstrip("/")
    if name not in ("X", "raw/X") and not name.startswith("layers/"):
        return read(stored)
    if iospec.encoding_type == "csc_matrix":  # any row of it needs the whole
        return lazy(checked(read(stored), name), stored_matrices.ROWS)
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
