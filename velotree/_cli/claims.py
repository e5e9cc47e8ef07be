"""Refusing an HDF5 file or a zarr by its headers, before its arrays can fill the memory."""

import math
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py

# Bytes of arrays for each byte on disk. gzip cannot pack even zeros tighter than about 1,000 to 1.
MOST_COMPRESSION = 2000
HARMLESS = 2**27  # bytes of arrays, which are read whatever the size on disk


def check_headers(root: Any, path: Path) -> None:
    """Refuse a file that claims far more than it can hold, lacks a chunk, or that h5py cannot
    decompress."""
    arrays = list(_arrays_under(root))
    claimed = sum(math.prod(array.shape or ()) * array.dtype.itemsize for array in arrays)
    if claimed > HARMLESS and claimed > MOST_COMPRESSION * (held := _size_on_disk(path)):
        raise ValueError(f"its headers claim {claimed:,} bytes, and it holds {held:,}")
    for array in arrays:
        if isinstance(array, h5py.Dataset):
            _check_compression(array)
    if path.is_dir():
        _check_chunks(root, path)


def _arrays_under(group: Any) -> Iterator[Any]:
    for key in group:
        member = group[key]
        if hasattr(member, "keys"):
            yield from _arrays_under(member)
        else:
            yield member


def _check_chunks(group: Any, folder: Path) -> None:
    """zarr reads a lost chunk as zeros. It leaves out one that is all zeros, but none of a sparse
    matrix is, unless that has hardly any entries."""
    if group.attrs.get("encoding-type") not in ("csr_matrix", "csc_matrix"):
        for key in group:
            if hasattr(group[key], "keys"):
                _check_chunks(group[key], folder / key)
    elif group["data"].shape[0] > group["indptr"].shape[0]:
        for key in ("data", "indices", "indptr"):
            array = group[key]
            due = math.ceil(array.shape[0] / (getattr(array, "shards", None) or array.chunks)[0])
            files = (
                name for _, _, names in os.walk(folder / key, followlinks=True) for name in names
            )
            if (lost := due - sum(name.removeprefix("c.").isdigit() for name in files)) > 0:
                raise ValueError(f"{array.name} has lost {lost} of its {due} chunks")


def _check_compression(array: h5py.Dataset) -> None:
    """simpleaf can compress with Blosc, which h5py does not bring."""
    settings = array.id.get_create_plist()
    for code, *_ in map(settings.get_filter, range(settings.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            raise NotImplementedError(
                f"{array.name} is compressed with the HDF5 plugin {code}. Read it in Python after "
                "importing hdf5plugin, and write it again"
            )


def _size_on_disk(path: Path) -> int:
    if path.is_file():
        return path.stat().st_size
    walk = os.walk(path, followlinks=True)
    return sum(Path(folder, name).stat().st_size for folder, _, names in walk for name in names)
