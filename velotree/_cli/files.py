"""Reading h5ad, zarr and loom, and writing a file whole or not at all."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

LOOM_CELLS = 1024  # read at a time


def read(path: Path) -> Any:
    """By the suffix; a folder is a zarr store."""
    import anndata

    if not path.exists():
        raise OSError(f"There is no file {path}.")
    kind = "zarr" if path.is_dir() else "loom" if path.suffix.lower() == ".loom" else "h5ad"
    try:
        return {"zarr": anndata.read_zarr, "loom": _read_loom, "h5ad": anndata.read_h5ad}[kind](
            path
        )
    except Exception as error:  # h5py, zarr and anndata raise many kinds on a file not theirs
        raise OSError(f"{path} is not a whole {kind} file ({error}).") from error


def _read_loom(path: Path) -> Any:
    """anndata reads no loom from 0.14 on. The format is HDF5, with genes as rows."""
    import h5py
    import numpy as np
    import pandas as pd
    from anndata import AnnData
    from scipy import sparse

    def matrix(data: Any) -> Any:
        starts = range(0, data.shape[1], LOOM_CELLS)
        blocks = [
            sparse.csr_matrix(data[:, i : i + LOOM_CELLS].T.astype(np.float32)) for i in starts
        ]
        return sparse.vstack(blocks, "csr")

    def table(group: Any, n: int, *names: str) -> tuple[Any, dict[str, Any]]:
        values = {
            k: (v.asstr("utf-8") if v.dtype.kind in "SO" else v)[()] for k, v in group.items()
        }
        index = next((values.pop(name) for name in names if name in values), np.arange(n))
        flat = {name: value for name, value in values.items() if value.ndim == 1}
        wide = {name: value for name, value in values.items() if value.ndim == 2}
        return pd.DataFrame(flat, pd.Index(index).astype(str)), wide

    with h5py.File(path, "r") as file:
        x = matrix(file["matrix"])
        obs, obsm = table(file["col_attrs"], x.shape[0], "CellID", "obs_names")
        var = table(file["row_attrs"], x.shape[1], "Gene", "var_names")[0]
        layers = {name: matrix(data) for name, data in file.get("layers", {}).items()}
    return AnnData(x, obs=obs, var=var, obsm=obsm, layers=layers)


def check_writable(path: Path, *, store: bool) -> None:
    """Refuse a place that cannot be written. Of folders, only an AnnData's zarr may be replaced."""
    ours = store and path.suffix == ".zarr" and (path / "obs").is_dir() and (path / "var").is_dir()
    if (path.is_dir() and not ours) or not path.resolve().parent.is_dir():
        raise OSError(f"Cannot write {path}. Name a file in a folder that exists.")
    if store and path.suffix.lower() == ".loom":
        raise OSError("A loom file cannot hold the tree. Give -o a name in .h5ad or .zarr.")


def write(adata: Any, path: Path) -> None:
    """As zarr if the suffix says so, and otherwise as h5ad."""
    import anndata

    with anndata.settings.override(allow_write_nullable_strings=True):
        (adata.write_zarr if path.suffix == ".zarr" else adata.write_h5ad)(path)


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """A place to write that becomes `path` only once the writing has ended well."""
    path = path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".velotree-") as folder:
        draft = Path(folder) / path.name
        yield draft
        if draft.is_dir() and path.exists():  # a folder cannot take another's place in one step
            path.replace(Path(folder) / "old")
        draft.replace(path)
