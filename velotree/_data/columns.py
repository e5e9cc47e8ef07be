"""Reading what users name: obs and var columns, masks, cells, genes and embeddings."""

from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _limits
from .._check import unknown
from .._core.vectors import Array
from . import timepoints
from .blocks import dense
from .structure import checked


def column(adata: AnnData, slot: Literal["obs", "var"], name: str) -> pd.Series:
    """One column, in memory."""
    frame = getattr(adata, slot)
    if name not in list(frame.columns):
        raise unknown(f"{slot} column", name, frame.columns)
    if not isinstance(frame, pd.DataFrame):
        frame = frame[[name]].to_memory()
    return frame[name].reset_index(drop=True)


def distinct_names(given: Any) -> list[str]:
    """One name or several, each once."""
    return list(dict.fromkeys(map(str, given if pd.api.types.is_list_like(given) else [given])))


def flags(values: pd.Series) -> Array:
    """Booleans from a column that loom or a concatenation has turned into numbers or text."""
    text = values.astype(object).map(str).str.lower()
    return np.asarray(text.isin(["true", "1", "1.0"]), dtype=bool)


def mask(adata: AnnData, slot: Literal["obs", "var"], given: Any) -> Array:
    """A mask from None, the name of a column, or booleans."""
    size = adata.n_obs if slot == "obs" else adata.n_vars
    if given is None:
        return np.ones(size, bool)
    values = column(adata, slot, given) if isinstance(given, str) else np.asarray(given)
    if values.shape != (size,) or not pd.Series(values).dropna().isin([True, False]).all():
        raise ValueError(
            f"`mask_{slot}` must be {size} booleans, one for each row of adata.{slot}, "
            "or the name of such a column. True keeps the row."
        )
    return flags(pd.Series(values)) if values.dtype != bool else np.asarray(values)


def cells(adata: AnnData, given: Any, what: str) -> Array:
    """The rows meant by a cell name or by an (obs column, value) pair."""
    if isinstance(given, str):
        names = np.asarray(adata.obs_names)
        found = np.flatnonzero(names == given)
        if not len(found):
            error = unknown(f"{what} cell", given, names)
            raise KeyError(f"{error.args[0]} For a group of cells, pass (obs_column, value).")
        if len(found) > 1:
            raise ValueError(
                f"{len(found)} cells are named {given!r}. Call adata.obs_names_make_unique() first."
            )
        return found
    if not isinstance(given, tuple | list) or len(given) != 2:
        raise ValueError(f"A {what} is a cell name or (obs_column, value), not {given!r}.")
    return group(adata, *given)


def group(adata: AnnData, name: str, value: Any) -> Array:
    """The rows in which an obs column has a value. 2, 2.0 and "2" are one value."""
    groups = pd.Categorical(column(adata, "obs", name))
    labels, text = groups.categories.astype(object).map(str), str(value)
    same = labels == text
    if not same.any():
        same = pd.to_numeric(labels, errors="coerce") == pd.to_numeric(text, errors="coerce")
    if not len(found := np.flatnonzero(np.isin(groups.codes, np.flatnonzero(same)))):
        raise unknown(f"group of {name!r}", value, groups.remove_unused_categories().categories)
    return found


def batches(adata: AnnData, name: str, rows: Array) -> Array:
    """The number of the batch of each of `rows`."""
    values = column(adata, "obs", name).iloc[rows]
    if values.isna().any():
        raise ValueError(
            f"obs[{name!r}] names no batch for {values.isna().sum()} cells. Fill it in."
        )
    codes = np.unique(values.astype(object).map(str).to_numpy(str), return_inverse=True)[1]
    if codes.max(initial=0) + 1 > len(codes) / 5:
        raise ValueError(
            f"obs[{name!r}] has {codes.max(initial=0) + 1} values among {len(codes)} cells, so it "
            "does not name batches. Give batch_key= the column of samples."
        )
    cure = "Give batch_key= a column of fewer, such as the sequencing runs."
    _limits.check("batches", codes.max(initial=0) + 1, f"obs[{name!r}]", cure)
    return codes


def times(adata: AnnData, name: str) -> Array:
    """Collection times as numbers in their order, and NaN where there is none."""
    values = column(adata, "obs", name)
    if isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered:
        numbers = values.cat.codes.where(values.notna())
    elif values.dtype.kind in "mM":
        numbers = values.rank()
    elif values.dtype.kind in "biuf":
        numbers = values
    else:
        codes, labels = pd.factorize(values.astype(object))
        if (found := timepoints.values(list(map(str, labels)))) is None:
            raise ValueError(
                f"obs[{name!r}] holds names such as {', '.join(map(repr, labels[:4]))}, whose "
                "order in time is unknown. Write them in one pattern, as in D2, D7, D14, or make "
                "the column numbers or an ordered categorical."
            )
        numbers = pd.Series(np.r_[found, np.nan][codes])
    if numbers.nunique() < 2:
        raise ValueError(f"obs[{name!r}] holds fewer than two times. Leave time_key= out.")
    return numbers.to_numpy(float, na_value=np.nan)


def selection(adata: AnnData, given: Any) -> Array:
    """The rows meant by names, row numbers, a mask, or an (obs column, value) pair."""
    is_pair = isinstance(given, tuple) and len(given) == 2 and given[0] in list(adata.obs.columns)
    if isinstance(given, str) or is_pair:
        return cells(adata, given, "chosen")
    values = np.atleast_1d(np.asarray(given))
    if values.dtype == bool:
        return np.flatnonzero(mask(adata, "obs", values))
    if values.dtype.kind not in "iu":
        return np.array([cells(adata, str(name), "chosen")[0] for name in values], dtype=int)
    if ((values >= adata.n_obs) | (values < -adata.n_obs)).any():
        raise ValueError(f"Row numbers in `cells` must be under {adata.n_obs}.")
    return values % adata.n_obs


def layer(adata: AnnData, name: str | None) -> Any:
    """A layer, or X for None and "X"."""
    if name is not None and name in adata.layers:
        return checked(adata.layers[name], f"layers[{name!r}]")
    if name not in (None, "X"):
        raise unknown("layer", name, ["X", *adata.layers])
    if adata.X is None:
        raise ValueError("adata.X is empty. Name the layer that holds expression.")
    return checked(adata.X, "X")


def embedding(adata: AnnData, name: str) -> Array:
    """An obsm entry, named with or without its "X_"."""
    for key in (name, f"X_{name}", str(name).removeprefix("X_")):
        if key in adata.obsm:
            value = adata.obsm[key]
            value = value.to_memory() if hasattr(value, "to_memory") else value
            return dense(checked(value, f"obsm[{key!r}]"))
    raise unknown("obsm key", name, adata.obsm)
