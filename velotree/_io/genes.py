"""Expression of genes by name, from X, a layer or `.raw`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _report
from .._check import unknown
from .._core.vectors import Array
from . import columns
from .blocks import dense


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
    def ids(self) -> Array:
        return np.asarray((self.adata.raw if self.use_raw else self.adata).var_names, dtype=object)

    @property
    def names(self) -> Array:
        """The symbols, and the id of a gene that has none."""
        if self.symbols is None:
            return self.ids
        held = self.adata.raw if self.use_raw and self.symbols in self.adata.raw.var else self.adata
        symbols = columns.column(held, "var", self.symbols).astype(object).set_axis(held.var_names)
        found = symbols[~symbols.index.duplicated()].reindex(self.ids).to_numpy(object)
        return np.where(pd.isna(found), self.ids, found)

    def holding(self, names: Sequence[str]) -> "Genes":
        """This source; or `.raw`, if the user left the choice open and only that has the genes."""
        if self.use_raw is None and self.layer is None and self.adata.raw is not None:
            raw = Genes(self.adata, None, True, self.symbols)
            if not set(names) <= set(self.names) and set(names) <= set(raw.names):
                return raw
        return self

    def read(self, names: Sequence[str]) -> Array:
        """Cells x `names`. Of genes that share a name, the first is taken."""
        source = self.holding(names)
        known, places = source.names, []
        for name in names:
            if not (known == name).any():
                raise unknown("gene", name, known)
            places.append(int(np.argmax(known == name)))
        ordered, back = np.unique(places, return_inverse=True)
        return dense(source.matrix[:, ordered])[:, back].astype(float)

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
        source = Genes(self.adata, None, self.adata.raw is not None, self.symbols)
        names = dict(zip(source.ids, source.names, strict=True)) | dict(
            zip(self.ids, self.names, strict=True)
        )
        return np.array([names.get(gene, gene) for gene in stored], object)


def outdated(call: str) -> str:
    """What to say of a result whose genes have been renamed."""
    return f"The genes have been renamed since vt.{call} ran. Rerun it."
