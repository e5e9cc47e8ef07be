"""The splines of chosen genes along chosen lineages."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .. import _limits
from .._core.tree import Tree
from .._core.vectors import Array
from .._data.genes import Genes, outdated
from .._store.freshness import require
from .._store.result import Result
from .courses import Names, Strata, chosen_lineages


@dataclass(frozen=True)
class Choice:
    """The genes and lineages that were asked for."""

    tree: Tree
    genes: list[str]
    lineages: list[str]
    values: Array  # cells x genes
    unit: str  # of the genes, if they are logged counts
    df: int

    @classmethod
    def of(
        cls,
        result: Result,
        tree: Tree,
        source: Genes,
        genes: Names,
        lineages: Names,
        df: int,
        per_lineage: int,
    ) -> Self:
        _limits.check_df(df)
        wanted = chosen_lineages(tree, lineages)
        names = (
            _markers(result, tree, source, wanted, per_lineage)
            if genes is None
            else list(dict.fromkeys(map(str, np.atleast_1d(genes))))
        )
        if not names or not wanted:
            raise ValueError("There is nothing to draw. Name at least one gene and one lineage.")
        values, unit = source.read_with_unit(names)
        values = values[result.kept]
        if not (known := np.isfinite(values).any(axis=0)).all():
            raise ValueError(f"{names[known.argmin()]!r} is NaN in every cell. Leave it out.")
        return cls(tree, names, wanted, np.where(np.isfinite(values), values, np.nan), unit, df)

    def fit(self, lineage: str, sample: Array, among: Array | bool = True) -> Array:
        """Pseudotime, the fit and half the width of its band, each as stations x genes."""
        from .._stats.splines import STATIONS, trend

        cells, time = self.tree.course(self.tree.lineages.index(lineage))
        out, known = np.empty((3, STATIONS, len(self.genes))), ~np.isnan(self.values)
        whole = known.all(axis=0)
        # The genes that every cell has are fitted together, and each other gene alone.
        for genes in filter(len, [np.flatnonzero(whole), *np.argwhere(~whole)]):
            used = cells & among & known[:, genes[0]]
            y = self.values[np.ix_(used, genes)]
            out[:, :, genes] = trend(time[used], y, sample[used], self.df)
        # A spline overshoots beside a steep rise, and no mean lies outside the data.
        out[1] = out[1].clip(np.nanmin(self.values, axis=0), np.nanmax(self.values, axis=0))
        return out

    def table(self, strata: Strata) -> pd.DataFrame:
        parts = []
        for lineage in self.lineages:
            for condition, cells in strata.groups().items():
                time, fit, margin = (a.T.ravel() for a in self.fit(lineage, strata.sample, cells))
                names = np.repeat(self.genes, len(time) // len(self.genes))
                columns = {"lineage": lineage, "gene": names, "condition": condition}
                band = {"fit": fit, "lower": fit - margin, "upper": fit + margin}
                parts.append(pd.DataFrame(columns | {"pseudotime": time} | band))
        return pd.concat(parts).dropna(subset="pseudotime").reset_index(drop=True)


def _markers(
    result: Result, tree: Tree, source: Genes, lineages: list[str], count: int
) -> list[str]:
    """The genes that are highest on each lineage against its siblings, or that rise most on it."""
    require(result, "rank_genes")
    if source.renamed(result.findings("rank_genes")["gene"]):
        raise ValueError(outdated("tl.rank_genes"))
    table = pd.DataFrame(result.findings("rank_genes"))
    table["gene"] = Genes(result.adata, symbols=source.symbols).shown(
        table["gene"].to_numpy(object), "tl.rank_genes"
    )
    table = table[table["gene"].isin(source.holding(table["gene"]).names)]
    found = []
    for name in lineages:
        segment = tree.names.index(name)
        test = "fork" if tree.parent[segment] >= 0 else "lineage"
        rows = table[(table["test"] == test) & (table["segment"] == segment)]
        found += rows.nlargest(count, "effect")["gene"].tolist()
    return list(dict.fromkeys(found))
