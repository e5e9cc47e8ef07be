"""The cells that a user means by `root=`."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._check import unknown
from .._core.vectors import Array
from . import columns
from .genes import Genes
from .producers import MOMENTS

MARKED = 0.02  # share of the cells, those with the most of a marker gene, that stand for it
FORMS = "a cell name or a list of them, (obs_column, value or values), a mask, or a marker gene"


def root_rows(adata: AnnData, root: Any) -> list[Array]:
    """The rows of each cell, group, mask or gene that `root` names."""
    if isinstance(root, str):
        return [_named(adata, root)]
    if isinstance(root, dict) and "cells" in root:  # a mask, as it is recorded
        root = np.asarray(adata.obs_names.isin(root["cells"]))
    if not pd.api.types.is_list_like(root) or not len(root):
        raise ValueError(f"`root` is {FORMS}, not {root!r}.")
    if is_mask(root):
        return [_masked(adata, root)]
    items = list(root)
    if len(items) == 2 and isinstance(items[0], str):
        name = items[0] in adata.obs_names or items[0] in adata.var_names
        if not name or items[0] in list(adata.obs.columns):
            values = list(items[1]) if pd.api.types.is_list_like(items[1]) else items[1:]
            return [columns.group(adata, items[0], value) for value in values or [None]]
    if all(isinstance(item, str) for item in items) and adata.obs_names.is_unique:
        rows = adata.obs_names.get_indexer(items)
        if (rows >= 0).all():
            return list(rows[:, None])
    return [part for item in items for part in root_rows(adata, item)]


def is_mask(root: Any) -> bool:
    """Whether this holds booleans, and so no names."""
    return pd.api.types.is_list_like(root) and pd.api.types.infer_dtype(list(root)) == "boolean"


def _masked(adata: AnnData, mask: Any) -> Array:
    if len(mask) != adata.n_obs or not len(rows := np.flatnonzero(columns.flags(pd.Series(mask)))):
        raise ValueError(f"As `root`, a mask needs {adata.n_obs} booleans, some of them True.")
    return rows


def _named(adata: AnnData, name: str) -> Array:
    if name in adata.obs_names:
        return columns.cells(adata, name, "root")
    if name in adata.var_names:
        return _marked(adata, name)
    if name in list(adata.obs.columns) and is_mask(values := columns.column(adata, "obs", name)):
        return _masked(adata, values)
    if name in list(adata.obs.columns) and values.dtype.kind == "f":
        return _marked(adata, name)
    error = unknown("root cell or gene", name, [*adata.var_names, *adata.obs_names])
    raise KeyError(f"{error.args[0]} For a group of cells, pass (obs_column, value).")


def _marked(adata: AnnData, gene: str) -> Array:
    """The cells with the most of a gene: in the moments if it has any, which are less noisy."""
    for layer in (*MOMENTS, "X", "spliced"):
        if adata.X is not None if layer == "X" else layer in adata.layers:
            level = np.nan_to_num(Genes(adata, layer).read([gene])[:, 0])
            if np.ptp(level):
                least = np.sort(level)[-min(max(10, int(MARKED * len(level))), len(level))]
                return np.flatnonzero((level >= least) & (level > level.min()))
    raise ValueError(f"The gene {gene!r} is the same in every cell, so it marks no root.")
