"""Loom, which anndata no longer reads from 0.14 on. The format is HDF5, with genes as rows."""

import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

CELLS = 1024  # read at a time
# The attributes in which velocyto, anndata, kb-python and others keep the names, best first.
CELL_NAMES = ("CellID", "obs_names", "barcode", "cell_id", "cell_names")
GENE_NAMES = ("Gene", "var_names", "target_name", "gene_name", "gene_names", "gene_id", "Accession")
ENTITY = re.compile(r"&#(\d+);")  # a letter outside ASCII


def read(path: Path) -> AnnData:
    """The matrices are sparse, and a cell attribute of several columns goes to obsm."""
    with h5py.File(path, "r") as file:
        x = _read_matrix(file["matrix"])
        obs, obsm = _read_attributes(file["col_attrs"], x.shape[0], CELL_NAMES)
        var = _read_attributes(file["row_attrs"], x.shape[1], GENE_NAMES)[0]
        layers = {name: _read_matrix(data) for name, data in file.get("layers", {}).items()}
    return AnnData(x, obs=obs, var=var, obsm=obsm, layers=layers)


def _read_matrix(data: h5py.Dataset) -> sparse.csr_matrix:
    starts = range(0, data.shape[1], CELLS)
    blocks = [sparse.csr_matrix(data[:, i : i + CELLS].T.astype(np.float32)) for i in starts]
    return sparse.vstack(blocks, "csr")


def _read_attributes(group: h5py.Group, n: int, names: tuple[str, ...]) -> tuple[pd.DataFrame, Any]:
    """The attributes of `n` cells or genes as a table, and those of several columns apart.

    The index is the first attribute among `names`, in any letter case.
    """
    values = {k: _read_values(v) for k, v in group.items() if isinstance(v, h5py.Dataset)}
    spelled = {name.lower(): name for name in values if values[name].ndim == 1}
    naming = [spelled[name.lower()] for name in names if name.lower() in spelled]
    index = values.pop(naming[0]) if naming else np.arange(n)
    flat = {name: value for name, value in values.items() if value.ndim == 1}
    wide = {name: value for name, value in values.items() if value.ndim == 2}
    return pd.DataFrame(flat, pd.Index(index).astype(str)), wide


def _read_values(data: h5py.Dataset) -> Any:
    if data.dtype.kind not in "SO":
        return data[()]
    texts = data.asstr("utf-8")[()]
    decoded = [ENTITY.sub(lambda found: chr(int(found[1])), text) for text in texts.ravel()]
    return np.array(decoded, object).reshape(texts.shape)
