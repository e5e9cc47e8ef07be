"""Which lineages a user asks for, and how the cells on them are grouped."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
import pandas as pd

from .._check import unknown
from .._core.tree import Tree
from .._core.vectors import Array
from .._data import columns
from .._store.result import Result

Names: TypeAlias = str | int | Sequence[str | int] | None

MOST_GROUPS = 100


def chosen_lineages(tree: Tree, lineages: Names) -> list[str]:
    """By default all that have cells."""
    if lineages is None:
        return [
            name
            for i, name in enumerate(tree.lineages)
            if tree.on_lineage(i).any() and tree.last[i] != tree.idle
        ]
    if not (wanted := list(dict.fromkeys(map(str, np.atleast_1d(lineages))))):
        raise ValueError("There is nothing to draw or fit. Name at least one lineage.")
    for name in wanted:
        if name not in tree.lineages:
            raise unknown("lineage", name, tree.lineages)
    return wanted


@dataclass(frozen=True)
class Strata:
    """The condition and the sample of each kept cell. Without conditions there is one, named ""."""

    names: list[str]
    condition: Array  # -1 for none
    sample: Array

    @classmethod
    def of(cls, result: Result, groupby: str | None, sample_key: str | None) -> Self:
        """The samples are by default those of the comparison of the same conditions."""
        compared, obs = result.findings("compare"), result.adata.obs
        if sample_key is None and groupby is not None and compared.get("groupby") == groupby:
            sample_key = key if (key := compared.get("sample_key")) in list(obs.columns) else None
        sample = condition = np.zeros(len(result.kept), int)
        if sample_key is not None:
            sample = pd.factorize(columns.column(result.adata, "obs", sample_key))[0][result.kept]
        if groupby is None:
            return cls([""], condition, sample)
        groups = pd.Categorical(columns.column(result.adata, "obs", groupby))
        if not 0 < len(groups.categories) <= MOST_GROUPS:
            raise ValueError(
                f"obs[{groupby!r}] has {len(groups.categories)} values. Give groupby= a column of "
                "conditions."
            )
        return cls(list(map(str, groups.categories)), groups.codes[result.kept], sample)

    def groups(self) -> dict[str, Array]:
        return {name: self.condition == c for c, name in enumerate(self.names)}
