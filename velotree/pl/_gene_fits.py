"""The genes and lineages that a picture shows, and their splines."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from scipy.special import stdtrit

from .. import _check, get
from .._core.lineages.segments import Segments
from .._core.vectors import Array
from .._io.genes import Genes, outdated
from .._io.result import Result
from .._stats.splines import Basis, Fit, sums

Names: TypeAlias = str | int | Sequence[str | int] | None

STATIONS = 100
PER_FUNCTION = 10  # cells for each basis function, at least


@dataclass(frozen=True)
class Choice:
    genes: list[str]
    lineages: list[str]
    values: Array  # cells x genes
    df: int

    @classmethod
    def of(
        cls, result: Result, source: Genes, genes: Names, lineages: Names, df: int, per_lineage: int
    ) -> Self:
        _check.whole("df", df, 4)
        tree = result.segments()
        wanted = [
            name
            for i, name in enumerate(tree.lineages)
            if tree.on_lineage(i).any() and tree.last[i] != tree.idle
        ]
        if lineages is not None:
            wanted = [str(name) for name in np.atleast_1d(lineages)]
        for name in wanted:
            if name not in tree.lineages:
                raise _check.unknown("lineage", name, tree.lineages)
        names = (
            _markers(result, source, wanted, per_lineage)
            if genes is None
            else list(map(str, np.atleast_1d(genes)))
        )
        if not names or not wanted:
            raise ValueError("There is nothing to draw. Name at least one gene and one lineage.")
        return cls(names, wanted, source.read(names)[result.kept], df)

    def fit(
        self, tree: Segments, lineage: str, sample: Array, among: Array | bool = True
    ) -> tuple[Array, Array, Array]:
        """Times along a lineage, the fitted values, and half the width of their 95% band.

        With several samples, the band is from the fits that leave one sample out.
        """
        cells, time = tree.course(tree.lineages.index(lineage))
        time, y, sample = (a[cells & among] for a in (time, self.values, sample))
        if len(time) < 4:
            blank = np.full((STATIONS, len(self.genes)), np.nan)
            return blank[:, 0], blank, blank
        basis = Basis.on(time, int(np.clip(len(time) // PER_FUNCTION, 4, self.df)))
        grid = np.linspace(np.quantile(time, 0.005), np.quantile(time, 0.995), STATIONS)
        parts = [sums(basis(time[sample == s]), y[sample == s]) for s in np.unique(sample)]
        whole, n = np.sum(parts, axis=0), len(parts)
        mean, error = Fit.of(whole).predict(basis(grid))
        margin = 1.96 * error
        if n > 1:
            others = [Fit.of(whole - part).predict(basis(grid))[0] for part in parts]
            margin = stdtrit(n - 1, 0.975) * np.sqrt(n - 1) * np.std(others, axis=0)
        # A spline overshoots beside a steep rise, and no mean lies outside the data.
        return grid, mean.clip(self.values.min(axis=0), self.values.max(axis=0)), margin


def _markers(result: Result, source: Genes, lineages: list[str], count: int) -> list[str]:
    """The genes that are highest on each lineage against its siblings, or that rise most on it."""
    result.require("rank_genes")
    if source.renamed(result.uns["rank_genes"]["gene"]):
        raise ValueError(outdated("tl.rank_genes"))
    table = get.ranked_genes(result.adata, gene_symbols=source.symbols, key=result.stem)
    table = table[table["gene"].isin(source.holding(table["gene"]).names)]
    tree = result.segments()
    found = []
    for name in lineages:
        test = "fork" if tree.parent[tree.names.index(name)] >= 0 else "lineage"
        rows = table[(table["test"] == test) & (table["group"] == name)]
        found += rows.nlargest(count, "effect")["gene"].tolist()
    return list(dict.fromkeys(found))
