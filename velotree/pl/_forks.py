"""What a heatmap of the two sides of a fork shows, and in which order."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._core.tree import Tree
from .._core.vectors import Array
from .._data.genes import Genes
from .._genes.branches import driver_tables, find_branch
from .._store.result import Result

PER_SIDE = 10  # genes


@dataclass(frozen=True)
class Fork:
    lineages: list[str]  # the largest on each side, that of the branch first
    drivers: pd.DataFrame  # by gene

    @classmethod
    def of(cls, result: Result, tree: Tree, source: Genes, name: str) -> Self:
        branch = find_branch(tree, name)
        sisters = np.flatnonzero(tree.parent == tree.parent[branch])
        sides = [branch, *sisters[sisters != branch]]
        largest = [
            tree.last[np.where(tree.above[s, tree.last], tree.sizes[tree.last], -1).argmax()]
            for s in sides
        ]
        (table,) = driver_tables(result, tree, source, [branch])
        return cls(
            [tree.names[s] for s in largest], table.drop_duplicates("gene").set_index("gene")
        )

    def telling_genes(self) -> list[str]:
        """Those that lead each side most clearly."""
        return [*self.drivers.index[:PER_SIDE], *self.drivers.index[-PER_SIDE:]]

    def by_onset(self, genes: list[str], fitted: Array, n_lineages: int) -> Array:
        """The genes by the lineage on which they are highest, and then by onset."""
        return np.lexsort([self._onsets(genes), _highest(fitted, n_lineages)])

    def mark_onsets(self, ax: Axes, genes: list[str], fitted: Array, times: Array) -> None:
        """A dot in each gene's row, on the lineage on which it is highest."""
        block = _highest(fitted, len(times))
        start, end = times[block][:, [0, -1]].T
        place = block + ((self._onsets(genes) - start) / (end - start)).clip(0, 0.98)
        ax.plot(place, np.arange(len(genes)), "o", ms=3.5, mfc="white", mec="black", mew=0.5)
        ax.xaxis.label.set_text("pseudotime (dashed lines: forks; dots: onsets)")

    def _onsets(self, genes: list[str]) -> Array:
        return np.asarray(self.drivers["onset"].reindex(genes))


def _highest(fitted: Array, n_lineages: int) -> Array:
    """For each row of genes x stations, the lineage with the highest mean."""
    return np.asarray(
        np.nan_to_num(fitted).reshape(len(fitted), n_lineages, -1).mean(axis=2).argmax(axis=1)
    )
