"""The slots of an AnnData: read our fields, stage new ones, and write them all or not at all."""

from collections.abc import Iterable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.vectors import Array
from .._data import columns
from .._data.blocks import dense, is_dask
from .._data.structure import checked, guarded
from .keys import FIELDS

Place: TypeAlias = tuple[str, str]  # a slot of an AnnData, and a key in it

_GONE = object()
SINGLE = ("position", "velocity")  # fields that are computed in single precision


class Fields:
    """The results under one stem that have a row for each cell or gene.

    Arrays go in and out with a row for each kept (unmasked) cell, and stored indices count kept
    cells. So the results stay true when the masked cells are dropped.
    """

    def __init__(self, adata: AnnData, stem: str) -> None:
        self.adata, self.stem = adata, stem
        self._staged: dict[Place, Any] = {}
        self._foreign: set[str] = set()  # the fields whose keys hold someone else's data

    # Reading

    def key(self, name: str) -> str:
        return FIELDS[name][1].format(self.stem)

    def place(self, name: str) -> Place:
        return FIELDS[name][0], self.key(name)

    def owns(self, name: str) -> bool:
        """Whether a field's key is free, or holds a result of ours."""
        return name not in self._foreign

    def has(self, name: str) -> bool:
        if (place := self.place(name)) in self._staged:
            return self._staged[place] is not _GONE
        return self.owns(name) and holds(self.adata, place)

    def whole(self, name: str) -> Any:
        """A field with its rows for masked cells too."""
        slot, key = place = self.place(name)
        if place in self._staged:
            return self._staged[place]
        if slot == "obs":
            return columns.column(self.adata, "obs", key).array
        value = getattr(self.adata, slot)[key]
        if hasattr(value, "to_memory"):
            value = value.to_memory()
        where = f"{slot}[{key!r}]"
        return guarded(value, where).compute() if is_dask(value) else checked(value, where)

    def __getitem__(self, name: str) -> Array:
        value = dense(self.whole(name))
        if name in SINGLE and value.dtype == float:  # R gives every number back in double precision
            value = value.astype(np.float32)
        return value if len(self.kept) == len(value) else value[self.kept]

    @cached_property
    def kept(self) -> Array:
        """The rows of the cells that the user did not mask."""
        return np.flatnonzero(~np.isnan(dense(self.whole("position"))[:, 0]))

    def among_kept(self, parts: list[Array], what: str) -> list[Array]:
        """Sets of rows as numbers of kept cells, without those sets that are all masked."""
        number = np.full(self.adata.n_obs, -1)
        number[self.kept] = np.arange(len(self.kept))
        renumbered = (number[rows][number[rows] >= 0] for rows in parts)
        if not (found := [cells for cells in renumbered if len(cells)]):
            raise ValueError(f"The {what} is left out by mask_obs or an edit. Choose another.")
        return found

    # Writing

    def __setitem__(self, name: str, value: Any) -> None:
        self.refuse_foreign(name)
        self.stage(self.place(name), self._with_masked_cells(name, value))

    def refuse_foreign(self, name: str) -> None:
        """Refuse to write a field whose key holds someone else's data."""
        if not self.owns(name):
            slot, key = self.place(name)
            raise ValueError(
                f"{slot}[{key!r}] was not written by velotree, and key_added={self.stem!r} would "
                "replace it. Use another key_added, or rename it."
            )

    def stage(self, place: Place, value: Any) -> None:
        """Stage a value as it is, under any key."""
        self._staged[place] = value

    def staged(self, place: Place) -> Any:
        """The value that is staged under a key, or None."""
        return None if (value := self._staged.get(place)) is _GONE else value

    def remove(self, places: Iterable[Place]) -> None:
        """Stage the removal of these keys, where they exist."""
        self._staged.update(dict.fromkeys(places, _GONE))

    def _with_masked_cells(self, name: str, value: Any) -> Any:
        """A value with rows for the masked cells too: NaN, False, or without an edge."""
        n, kept = self.adata.n_obs, self.kept
        if FIELDS[name][0] == "var":
            return value
        if name == "tree":
            parent, length = value
            child = np.flatnonzero(parent >= 0)
            return sparse.csr_matrix((length[child], (kept[parent[child]], kept[child])), (n, n))
        if isinstance(value, pd.DataFrame):
            rows = self._with_masked_cells(name, value.to_numpy())
            return pd.DataFrame(rows, self.adata.obs_names, value.columns, copy=False)
        if len(kept) == n:
            return value
        if isinstance(value, pd.Categorical):
            codes = np.full(n, -1)
            codes[kept] = value.codes
            return pd.Categorical.from_codes(codes, value.categories)
        is_square = FIELDS[name][0] == "obsp"
        shape = (n, n) if is_square else (n, *value.shape[1:])
        if value.dtype == bool:
            out = np.zeros(shape, bool)
        else:
            out = np.full(shape, np.nan, np.result_type(value, 1.0))
        out[np.ix_(kept, kept) if is_square else kept] = value
        return out

    def commit(self) -> None:
        """Write what is staged. If anything interrupts that, put back what was there."""
        adata, before = self.adata, {}
        if adata.is_view and adata.isbacked:
            raise ValueError(
                "A view of a backed AnnData cannot be changed. Call .to_memory() on it first."
            )
        try:
            with _report.only_warnings():
                for place, value in self._staged.items():
                    slot, key = place
                    before[place] = getattr(adata, slot)[key] if holds(adata, place) else _GONE
                    _put(adata, place, value)
        except BaseException:
            for place, value in before.items():
                _put(adata, place, value)
            raise


def holds(adata: AnnData, place: Place) -> bool:
    """Whether a slot has a key, in memory or lazily."""
    slot, key = place
    return key in list(getattr(adata, slot).keys())


def _put(adata: AnnData, place: Place, value: Any) -> None:
    if adata.is_view:
        adata.uns = dict(adata.uns)  # assigning makes a view an object of its own
    held, key = getattr(adata, place[0]), place[1]
    if value is not _GONE:
        held[key] = value
    elif holds(adata, place):
        is_lazy_table = hasattr(held, "ds") and not isinstance(held, pd.DataFrame)
        del (held.ds if is_lazy_table else held)[key]
