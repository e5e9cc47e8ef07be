"""Writing an AnnData as h5ad or zarr, with its lazy matrices a block of cells at a time."""

import asyncio
import shutil
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
from scipy import sparse

from .. import _check
from .._core.parallel import progress, resources, slices
from .._data.blocks import is_dask, row_tasks
from .._data.tasks import run
from .._files import draft_of, flush
from . import files, stored_matrices

PACKED_UP_TO = 10_000  # cells, beyond which compressing would take longer than all else
PACKED_FROM = 1_000_000  # values of a dense array, under which little room is to be saved
SPARSE_CHUNK = 2**18  # entries. h5py's own chunks are so small that they slow each pass
ANNOTATIONS = ("obs", "var", "obsm", "varm", "obsp", "varp", "uns")


def is_zarr(path: Path) -> bool:
    """Whether the suffix asks for a zarr. Any other output is an h5ad."""
    return path.suffix.lower() == ".zarr"


def _has_lazy_matrix(adata: ad.AnnData) -> bool:
    """Whether X, a layer or raw is a Dask array."""
    return any(map(is_dask, [adata.X, *adata.layers.values(), getattr(adata.raw, "X", None)]))


def free_index_names(adata: ad.AnnData) -> None:
    """Unname an index that has a column's name and other values, which anndata cannot write.

    pyroe names its barcodes so, and they get a suffix when samples are joined.
    """
    for table in (adata.obs, adata.var):
        if table.index.name in table.columns and (table[table.index.name] != table.index).any():
            table.index = table.index.rename(None)


def check_writable(adata: ad.AnnData, path: Path) -> None:
    """Write one cell to a draft, so that what cannot be written is known before the long work."""
    first_cell = adata[:1].copy()
    with draft_of(path) as draft:
        try:
            write(first_cell, draft)
        except OSError:
            raise
        except Exception as error:  # anndata raises many kinds
            where = " ".join(getattr(error, "__notes__", ()))
            raise OSError(f"Cannot write these data to {path}: {error} {where}") from error


def write(adata: ad.AnnData, path: Path) -> None:
    """Write `adata` as it is now."""
    with written_afterwards(adata, path):
        pass


@contextmanager
def written_afterwards(adata: ad.AnnData, path: Path) -> Iterator[None]:
    """Write `adata` as the enclosed work leaves it. That work must not change its matrices.

    Lazy matrices are written first and then read from there, which is quicker than to compute
    them again in each pass.
    """
    with ad.settings.override(allow_write_nullable_strings=True), _awaiting_zarr(path):
        if _has_lazy_matrix(adata):
            _write_matrices(adata, path)
            with nullcontext() if is_zarr(path) else _flushing(path):
                yield
            _write_annotations(adata, path)
        elif is_zarr(path):
            yield
            adata.write_zarr(path)
        else:
            yield
            _write_matrices(adata, path)
            _write_annotations(adata, path)


@contextmanager
def _flushing(path: Path) -> Iterator[None]:
    """Send a file to the disk during the enclosed work, so that none must wait for that later."""
    with ThreadPoolExecutor(1) as pool:  # it only waits, so it needs none of the user's `n_jobs`
        flushed = pool.submit(flush, path)
        yield
        flushed.result()


@contextmanager
def _awaiting_zarr(path: Path) -> Iterator[None]:
    """After a failure, wait for the chunks that zarr still writes, which could outlast a draft."""
    if not is_zarr(path):
        yield
        return
    try:
        with _without_chunk_threads():
            yield
    except BaseException:
        with suppress(ImportError):  # zarr 2 writes nothing in the background
            from zarr.core.sync import sync

            sync(_await_other_tasks())
        raise


def _without_chunk_threads() -> AbstractContextManager[object]:
    """The pipeline that anndata prefers has threads of its own, for which nothing can wait."""
    try:
        from zarr import config
        from zarr.core.codec_pipeline import FusedCodecPipeline as Pipeline
    except ImportError:
        return nullcontext()
    name = f"{Pipeline.__module__}.{Pipeline.__name__}"
    return config.set({"codec_pipeline.path": name, "codec_pipeline.max_workers": 1})


async def _await_other_tasks() -> None:
    while tasks := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.gather(*tasks, return_exceptions=True)


@contextmanager
def _opened(path: Path, mode: Any, zarr_format: Any = None) -> Iterator[Any]:
    """The root group, to write: of a new file in mode "w", and of one that is begun in "r+"."""
    if is_zarr(path):
        import zarr

        yield zarr.open_group(path, mode=mode, zarr_format=zarr_format)
        return
    # With its buffers, HDF5 would meet a full disk only as it closes an array, and then crash.
    access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
    access.set_sieve_buf_size(0)
    access.set_cache(0, 0, 0, 0)
    access.set_libver_bounds(h5py.h5f.LIBVER_EARLIEST, h5py.h5f.LIBVER_LATEST)  # as h5py sets them
    open_file = h5py.h5f.create if mode == "w" else h5py.h5f.open
    root = h5py.File(open_file(bytes(path), fapl=access))
    try:
        yield root
    except BaseException:
        with suppress(OSError, RuntimeError):  # which would hide the first error
            root.close()
        raise
    try:
        root.close()
    except RuntimeError as error:  # h5py's, if there is no room for the headers that it kept back
        raise OSError(f"Cannot finish writing {path.name}: {error}") from error


def _write_matrices(adata: ad.AnnData, path: Path) -> None:
    """Write X, the layers and raw. From then on `adata` reads its lazy layers from `path`."""
    lazy: dict[str, Any] = {}  # by their place in the file

    def write_or_defer(write: Any, group: Any, name: str, value: Any, **options: Any) -> None:
        place = (name if name.startswith("/") else f"{group.name}/{name}").lstrip("/")
        if is_dask(value):
            lazy[place] = value
        elif place in ANNOTATIONS or value is None:
            return
        elif _is_packed(adata, path):
            _write_packed(write, group, name, value)
        else:
            write(group, name, value, dataset_kwargs=options["dataset_kwargs"])

    zarr_format = _zarr_format(adata)
    with _opened(path, "w", zarr_format) as root:
        ad.experimental.write_dispatched(root, "/", adata, write_or_defer)
        for place, matrix in list(lazy.items()):
            origin = files.origin_of(matrix)
            if is_zarr(path) and origin and origin.zarr_format == zarr_format:
                shutil.copytree(origin.folder, path / place, copy_function=shutil.copyfile)
                del lazy[place]
        if lazy:
            _stream_matrices(lazy, root)
    for name in list(adata.layers):
        if f"layers/{name}" in lazy:
            adata.layers[name] = stored_matrices.read_back(path, f"layers/{name}")


def _write_packed(write: Any, group: Any, name: str, value: Any, **options: Any) -> None:
    """Write an element with the compression that every reader of HDF5 knows. The values of one
    column are alike, so a chunk is a few columns."""
    packing: dict[str, Any] = {}
    if sparse.issparse(value) or (isinstance(value, np.ndarray) and value.size > PACKED_FROM):
        packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    if packing and not sparse.issparse(value) and value.ndim == 2:
        packing["chunks"] = (len(value), min(value.shape[1], 8))
    write(group, name, value, dataset_kwargs=packing)


def _is_packed(adata: ad.AnnData, path: Path) -> bool:
    """Whether this is a small h5ad. zarr compresses by itself."""
    return not is_zarr(path) and adata.n_obs <= PACKED_UP_TO


def _zarr_format(adata: ad.AnnData) -> int:
    """The format of a zarr that was read, so that its matrices can be copied; or else anndata's."""
    for matrix in (adata.X, *adata.layers.values()):
        if origin := files.origin_of(matrix):
            return origin.zarr_format
    return getattr(ad.settings, "zarr_write_format", 3)  # no choice from anndata 0.14 on


def _write_annotations(adata: ad.AnnData, path: Path) -> None:
    """Add everything but the matrices to the file that holds those."""
    adata.strings_to_categoricals()
    with _opened(path, "r+") as root:
        for slot in ANNOTATIONS:
            value = getattr(adata, slot)
            value = value if slot in ("obs", "var") else dict(value)
            if _is_packed(adata, path):
                ad.experimental.write_dispatched(root, slot, value, _write_packed)
            else:
                ad.io.write_elem(root, slot, value)
        if is_zarr(path):
            import zarr

            zarr.consolidate_metadata(root.store)


def _stream_matrices(matrices: dict[str, Any], root: Any) -> None:
    """Write lazy matrices in one pass, since moments and velocity share their work.

    anndata makes a pass for each. Here a wave of blocks is written while the next is computed.
    """
    size = max(matrix.chunksize[0] for matrix in matrices.values())
    tasks = [task for _, task in row_tasks(_with_rows, list(matrices.values()), size)]
    threads = _check.threads(None)
    writes: list[Future[None]] = []
    with ThreadPoolExecutor(threads) as pool, resources(threads, bars=True):
        for wave in progress(slices(len(tasks), threads), "writing"):
            with resources(threads, bars=False):
                computed = run(tasks[wave], "")
            for earlier in writes:
                earlier.result()
            writes = [
                pool.submit(
                    _write_blocks, root, place, matrix.shape, [each[i] for each in computed]
                )
                for i, (place, matrix) in enumerate(matrices.items())
            ]
        for last in writes:
            last.result()


def _with_rows(rows: slice, *blocks: Any) -> list[tuple[slice, Any]]:
    return [(rows, block) for block in blocks]


def _write_blocks(
    root: Any, place: str, shape: tuple[int, int], blocks: list[tuple[slice, Any]]
) -> None:
    """Write the next blocks of a matrix of this `shape`, and create it at the first."""
    parent, _, name = place.rpartition("/")
    group = root[parent] if parent else root
    for rows, block in blocks:
        if not sparse.issparse(block):
            array = group[name] if name in group else _create_dense(group, name, shape, block)
            array[rows] = block
        elif name in group:
            ad.io.sparse_dataset(group[name]).append(sparse.csr_matrix(block))
        else:
            chunk = int(np.clip(block.nnz, 1, SPARSE_CHUNK))
            options = {"indptr_dtype": np.int64, "chunks": (chunk,)}
            ad.io.write_elem(group, name, sparse.csr_matrix(block), dataset_kwargs=options)


def _create_dense(group: Any, name: str, shape: tuple[int, int], first: Any) -> Any:
    """Room for a dense matrix, given its `first` block. In HDF5 it lies in one piece. Compressing
    moments saves little, and takes minutes."""
    if isinstance(group, h5py.Group):
        array = group.create_dataset(name, shape, first.dtype)
    else:
        holds_counts = np.array_equal(first[:100], np.rint(first[:100]))
        form = {"shape": shape, "chunks": first.shape, "dtype": first.dtype}
        array = group.create_array(name, compressors="auto" if holds_counts else None, **form)
    array.attrs.update({"encoding-type": "array", "encoding-version": "0.2.0"})
    return array
