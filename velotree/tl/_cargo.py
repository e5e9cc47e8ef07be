"""The labels and embeddings that `tl.ingest` carries from a reference to new cells."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .. import _report
from .._core.parallel import chunks
from .._core.vectors import Array
from .._data import columns
from .._stats.mapping import elect, rank_weights
from .._store.fields import holds
from .._store.keys import COLORS, FIELDS
from .._store.result import Result


@dataclass(frozen=True)
class Cargo:
    """By the keys that the query gets, with a row for each of the reference's cells."""

    obs: dict[str, pd.Series]
    obsm: dict[str, Array]
    colors: dict[str, Any]

    @classmethod
    def of(
        cls,
        ref: Result,
        result: Result,
        obs: str | Sequence[str] | None,
        basis: str | Sequence[str] | None,
    ) -> Self:
        """Read them first, so that a wrong name costs no time."""
        names, bases = ([] if n is None else [n] if isinstance(n, str) else n for n in (obs, basis))
        labels = {name: columns.column(ref.adata, "obs", name) for name in names}
        spaces = {
            name if name in ref.adata.obsm else f"X_{name}": columns.embedding(ref.adata, name)
            for name in bases
        }
        if taken := sorted({*labels, *spaces} & set(map(result.key, FIELDS))):
            raise ValueError(f"{taken[0]!r} is a key of velotree's own. Leave it out.")
        column = {
            name: _free_key(result, "obs", name, f"{result.stem}_ingested_{name}")
            for name in labels
        }
        space = {
            key: _free_key(
                result, "obsm", key, f"X_{result.stem}_ingested_{key.removeprefix('X_')}"
            )
            for key in spaces
        }
        return cls(
            {column[name]: values for name, values in labels.items()},
            {space[key]: xy for key, xy in spaces.items()},
            {
                COLORS.format(column[name]): deepcopy(ref.adata.uns[COLORS.format(name)])
                for name in labels
                if COLORS.format(name) in ref.adata.uns
            },
        )

    def deliver(self, result: Result, rows: Array) -> list[Array]:
        """Stage them for cells whose nearest are `rows`. Return the shares that agree on labels."""
        shares = []
        for name, values in self.obs.items():
            if pd.api.types.is_float_dtype(values):
                theirs = np.ma.masked_invalid(values.to_numpy(float, na_value=np.nan)[rows])
                carried = np.ma.filled(np.ma.average(theirs, 1, rank_weights(rows)), np.nan)
            else:
                groups = pd.Categorical(values)
                code, share = elect(groups.codes[rows])
                carried = pd.Categorical.from_codes(code, dtype=groups.dtype)
                if pd.api.types.is_numeric_dtype(values):
                    carried = pd.Series(carried).astype(object).astype(values.dtype).array
                shares.append(share)
            result.carry(("obs", name), carried)
        for key, xy in self.obsm.items():
            result.carry(("obsm", key), _medians(xy, rows))
        for key, colors in self.colors.items():
            result.stage(("uns", key), colors)
        return shares


def _free_key(result: Result, slot: str, key: str, otherwise: str) -> str:
    """`key`, unless the query has its own data under that."""
    if not holds(result.adata, (slot, key)) or result.was_carried((slot, key)):
        return key
    _report.warn(
        f"The query has its own {slot}[{key!r}], so the reference's goes to {slot}[{otherwise!r}]."
    )
    return otherwise


def _medians(xy: Array, rows: Array) -> Array:
    """A mean could fall in a gap between two islands of an embedding."""
    odd = rows[:, : (rows.shape[1] - 1) // 2 * 2 + 1]
    width = xy[0].size * odd.shape[1]
    return np.concatenate(chunks(lambda p: np.median(xy[odd[p]], axis=1), len(odd), width, "basis"))
