"""Trends of genes along lineages, as the numbers from which they are drawn."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _limits
from .._accessors import accepting_accessors
from .._core.tree import Tree
from .._core.vectors import Array
from .._data.genes import Genes, outdated
from .._docs import shared
from .._store.access import read_tree
from .._store.freshness import require
from .._store.result import Result
from ._courses import Names, Strata, chosen_lineages
from ._tests import ranked_genes


@accepting_accessors
@shared
def trends(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    lineages: Names = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    gene_symbols: str | None = None,
    groupby: str | None = None,
    sample_key: str | None = None,
    df: int = 10,
    key: str = "velotree",
) -> pd.DataFrame:
    """Each gene's spline along each lineage, with a 95% band.

    This is what :func:`velotree.pl.trends` draws. A numeric column of ``obs``,
    such as a pathway's score, may stand for a gene. The band allows for cells that scatter more
    where a gene is high, and for a rise that is too steep for the spline.

    {counts}

    Parameters
    ----------
    {adata}
    {genes}
    groupby
        Column of ``obs`` with conditions, each of which gets its own spline.
    sample_key
        Column of ``obs`` with samples. The band then shows how samples vary, and not how cells do.
        By default that of :func:`velotree.tl.compare`, if it had the same `groupby`.
    {key}

    Returns
    -------
    A long table of ``lineage``, ``gene``, ``pseudotime``, ``fit``, ``lower`` and ``upper``, and
    with `groupby` the ``condition``. A curve has 100 rows, or none if it has under four cells.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> vt.get.trends(adata, ["gene3", "true_time"]).shape
    (400, 6)
    """
    result, tree = read_tree(adata, key)
    source = Genes(adata, layer, use_raw, gene_symbols)
    chosen = Choice.of(result, tree, source, genes, lineages, df, per_lineage=1)
    table = chosen.table(Strata.of(result, groupby, sample_key))
    return table.drop(columns="condition") if groupby is None else table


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
    table = ranked_genes(result.adata, gene_symbols=source.symbols, key=result.stem)
    table = table[table["gene"].isin(source.holding(table["gene"]).names)]
    found = []
    for name in lineages:
        test = "fork" if tree.parent[tree.names.index(name)] >= 0 else "lineage"
        rows = table[(table["test"] == test) & (table["group"] == name)]
        found += rows.nlargest(count, "effect")["gene"].tolist()
    return list(dict.fromkeys(found))
