"""Expression of genes by name, from X, a layer or `.raw`."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _report
from .._check import unknown
from .._core.vectors import Array
from . import columns
from .blocks import take_columns
from .normalisation import Normalisation
from .producers import SMOOTHED


@dataclass(frozen=True)
class Genes:
    """Where genes are read, and the column of `var` by which the user names them."""

    adata: AnnData
    layer: str | None = None
    use_raw: bool | None = None
    symbols: str | None = None

    def __post_init__(self) -> None:
        if self.use_raw and self.adata.raw is None:
            raise ValueError("adata has no `.raw`. Leave use_raw= out.")
        if self.use_raw and self.layer is not None:
            raise ValueError("Give `layer` or `use_raw`, not both.")

    @property
    def matrix(self) -> Any:
        return self.adata.raw.X if self.use_raw else columns.layer(self.adata, self.layer)

    @property
    def what(self) -> str:
        """How messages name the matrix."""
        return f"Expression ({'raw' if self.use_raw else self.layer or 'X'})"

    @cached_property
    def normalisation(self) -> Normalisation | None:
        """How the matrix becomes logged normalised counts; or None if it is read as it is."""
        if self.layer in SMOOTHED:
            return None
        return Normalisation.of(self.adata, self.matrix, self.what)

    @cached_property
    def _raw(self) -> "Genes":
        return Genes(self.adata, None, True, self.symbols)

    @property
    def ids(self) -> Array:
        return np.asarray((self.adata.raw if self.use_raw else self.adata).var_names, dtype=object)

    @property
    def names(self) -> Array:
        """The symbols, and the id of a gene that has none."""
        if self.symbols is None:
            return self.ids
        held = self.adata.raw if self.use_raw and self.symbols in self.adata.raw.var else self.adata
        symbols = columns.column(held, "var", self.symbols).to_numpy(object)
        found = _looked_up(np.asarray(held.var_names, object), symbols, self.ids)
        return np.where(pd.isna(found), self.ids, found)

    def holding(self, names: Sequence[str]) -> "Genes":
        """This source; or `.raw`, if the user left the choice open and only that has the genes."""
        if self.use_raw is None and self.layer is None and self.adata.raw is not None:
            lacking = not set(names) <= set(self.names)
            if lacking and set(names) <= set(self._raw.names):
                return self._raw
        return self

    def read(self, names: Sequence[str]) -> Array:
        """Cells x `names`. A name that is no gene's may be that of a numeric column of `obs`.

        Counts are normalised by depth and logged, on whatever scale they are stored.
        """
        return self.read_with_unit(names)[0]

    def read_with_unit(self, names: Sequence[str], *, normalise: bool = True) -> tuple[Array, str]:
        """As `read`, with the label for an axis if the values are logged counts, and else ""."""
        obs = list(self.adata.obs.columns)
        scores = [name for name in names if name in obs and name not in self.holding([name]).names]
        found = {name: _score(self.adata, name) for name in scores}
        source = self.holding(genes_asked := [name for name in names if name not in found])
        known = source.names
        places = np.flatnonzero(pd.Index(known).isin(genes_asked))
        values = take_columns(source.matrix, places).astype(float) if len(places) else np.eye(0)
        unit = ""
        if (
            normalise
            and len(places)
            and (normalisation := source.normalisation)
            and not normalisation.is_kept
        ):
            values = normalisation.logged(values)
            unit = "log-normalised counts" if normalisation.scale.counted else ""
        for name in genes_asked:
            if not (own := known[places] == name).any():
                raise unknown("gene or obs column", name, [*known, *obs])
            found[name] = values[:, own][:, np.nansum(np.abs(values[:, own]), axis=0).argmax()]
            if own.sum() > 1:
                _report.warn(
                    f"{own.sum()} genes are named {name!r}, and the one with the most expression "
                    "is used. To choose, make the names unique: adata.var_names_make_unique(), or "
                    "leave gene_symbols= out."
                )
        return np.column_stack([found[name] for name in names]), unit

    def renamed(self, stored: Array) -> bool:
        """Whether genes of a stored result have other names now. They may have been dropped."""
        now, before = set(self.adata.var_names), set(stored)
        raw = set(() if self.adata.raw is None else self.adata.raw.var_names)
        return bool(now - before and before - now - raw) or bool(now and not now & before)

    def shown(self, stored: Array, call: str) -> Array:
        """The names by which to show the genes of a stored result."""
        if self.renamed(stored):
            _report.warn(outdated(call))
        if self.symbols is None:
            return stored
        found = _looked_up(self.ids, self.names, stored)
        if self.adata.raw is not None:
            raw = self._raw
            found = np.where(pd.isna(found), _looked_up(raw.ids, raw.names, stored), found)
        return np.where(pd.isna(found), stored, found)


def _looked_up(ids: Array, values: Array, wanted: Array) -> Array:
    """The value of each wanted id. An id that occurs twice has one only by its place."""
    if len(ids) and np.array_equal(wanted, np.tile(ids, len(wanted) // len(ids))):
        return np.tile(values, len(wanted) // len(ids))
    known = pd.Series(values, ids, object)
    return known[~known.index.duplicated(keep=False)].reindex(wanted).to_numpy(object)


def _score(adata: AnnData, name: str) -> Array:
    values = columns.column(adata, "obs", name)
    if not pd.api.types.is_numeric_dtype(values):
        raise ValueError(f"obs[{name!r}] is not numeric. Name a gene, or a column of numbers.")
    return values.to_numpy(float, na_value=np.nan)


def outdated(call: str) -> str:
    """What to say of a result whose genes have been renamed."""
    return f"The genes have been renamed since vt.{call} ran. Rerun it."
