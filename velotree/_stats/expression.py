"""Which genes run differently between conditions, among cells at the same pseudotime."""

from dataclasses import dataclass
from functools import cached_property
from operator import add
from typing import Self

import numpy as np
from scipy import sparse, special

from .._core.parallel import threaded_map
from .._core.tree import Tree
from .._core.vectors import Array
from .depth import YARDSTICK
from .design import Design
from .multiplicity import discoveries
from .negative_binomial import USUAL, Change, Counts

BINS, PER_BIN = 10, 20  # stages in each half of a segment at most, and cells in each at least
STRETCHES = ((0, 1), (0,), (1,))  # the halves of a segment that are tested together
WEIGHTS = (0.8, 0.1, 0.1)  # of those tests
FEWEST = 8  # independent counts on a stretch, without which no gene could reach significance


@dataclass(frozen=True)
class Totals:
    """A matrix of pools x genes, as parts that hold only some of its rows and are yet to be added.

    A screen has far more pools than a block has cells, so no block carries the whole matrix.
    """

    n_pools: int
    parts: tuple[tuple[Array, Array], ...]  # distinct pools, and their rows

    def __add__(self, other: Self) -> Self:
        both = type(self)(self.n_pools, self.parts + other.parts)
        if sum(len(pools) for pools, _ in both.parts) < 2 * self.n_pools:
            return both
        return type(self)(self.n_pools, ((np.arange(self.n_pools), both.whole),))

    @cached_property
    def whole(self) -> Array:
        out = np.zeros((self.n_pools, self.parts[0][1].shape[1]))
        for pools, rows in self.parts:
            out[pools] += rows
        return out


@dataclass(frozen=True)
class Sums:
    """All that the tests need of some cells. Those of disjoint sets of cells add up.

    y is a cell's counts of each gene, and e its exposure.
    """

    by_stage: Array  # of y, y * y and y * e, each stages x genes
    by_unit: Totals  # of y: (units * halves) x genes
    by_both: Totals  # of e and e * e: (units * stages) x 2

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(add, vars(self).values(), vars(other).values()))

    @property
    def exposure(self) -> Array:
        """The sums of e and of e * e, each units x stages."""
        return self.by_both.whole.T.reshape(2, -1, self.by_stage.shape[1])


@dataclass(frozen=True)
class Pools:
    """Cells pooled by stage, and by unit and half of a segment."""

    stage: Array  # of each cell, as (half of a segment) * BINS + bin
    unit: Array
    n_halves: int
    n_units: int

    @classmethod
    def of(cls, tree: Tree, unit: Array) -> Self:
        """A cell of unit -1 is in no pool."""
        stage = np.zeros(len(unit), int)
        for s in range(len(tree)):
            cells = np.flatnonzero((tree.of_cell == s) & (unit >= 0))
            n = int(np.clip(len(cells) // (2 * PER_BIN), 1, BINS))
            # Cells of one time stay together: their order in the file follows their samples.
            before = np.searchsorted(np.sort(tree.time[cells]), tree.time[cells])
            place = before * 2 * n // max(len(cells), 1)
            stage[cells] = (2 * s + place // n) * BINS + place % n
        return cls(stage, unit, 2 * len(tree), unit.max() + 1)

    def sums(self, cells: Array, y: Array, exposure: Array) -> Sums:
        stage, unit, n = self.stage[cells], self.unit[cells], self.n_halves * BINS

        def add_up(label: Array, count: int, values: Array) -> Array:
            entries = np.ones(len(cells)), (label, np.arange(len(cells)))
            return np.asarray(sparse.csr_array(entries, shape=(count, len(cells))) @ values)

        def totals(pool: Array, count: int, values: Array) -> Totals:
            pools, label = np.unique(pool, return_inverse=True)
            return Totals(count, ((pools, add_up(label, len(pools), values)),))

        return Sums(
            np.array([add_up(stage, n, v) for v in (y, y * y, y * exposure[:, None])]),
            totals(unit * self.n_halves + stage // BINS, self.n_units * self.n_halves, y),
            totals(unit * n + stage, self.n_units * n, exposure[:, None] ** [1, 2]),
        )


def differences(tree: Tree, design: Design, sums: Sums, *, tested: bool) -> dict[str, Array]:
    """For each lineage and gene: the change, where it is clearest, and p-values.

    Each segment is tested whole, early and late, and a lineage by all the tests on its way.
    """
    stretches = [2 * s + np.array(halves) for s in range(len(tree)) for halves in STRETCHES]
    found = threaded_map(lambda halves: _stretch(design, sums, halves), stretches, "testing")
    change, score, p = map(np.array, zip(*found, strict=True))
    on = np.repeat(tree.above[:, tree.last].T, len(STRETCHES), axis=1)
    pval, adjusted, best = discoveries(p, np.tile(WEIGHTS, len(tree)), on)
    strongest = np.array([np.where(own[:, None], score, -1).argmax(axis=0) for own in on])
    best, genes = np.where(tested & (pval < 1), best, strongest), np.arange(p.shape[1])
    return {
        "change": change[best, :, genes].reshape(-1, change.shape[1]),
        "segment": best.ravel() // len(STRETCHES),
        "score": score[best, genes].ravel(),
        "pval": pval.ravel(),
        "pval_adj": adjusted.ravel(),
    }


def _stretch(design: Design, sums: Sums, halves: Array) -> Change:
    """The test of every gene on some halves of a segment."""
    n_genes = sums.by_stage.shape[2]
    change = np.full((design.n_conditions - 1, n_genes), np.nan)
    statistic, p = np.zeros(n_genes), np.full(n_genes, np.nan)
    counts, genes = _counts(design, sums, halves)
    if len(genes) and counts.design.n_tested:
        enough = counts.seen.sum(axis=0) >= FEWEST * np.median(counts.quasi_dispersion, axis=0)
        if enough.sum() >= YARDSTICK:
            counts = counts.scaled(_depths(counts.of(enough)))
        if len(many := genes[enough]):
            change[:, many], statistic[many], p[many] = counts.of(enough).compare()
        if len(few := genes[~enough]):
            change[:, few], statistic[few] = counts.of(~enough).likelihood_ratio(USUAL)
    return Change(change, statistic, p)


def _counts(design: Design, sums: Sums, halves: Array) -> tuple[Counts, Array]:
    """The units and the genes that a stretch has, and the numbers of those genes.

    A unit's counts are set against those that all cells have at the stages of its own.
    """
    stages = (halves[:, None] * BINS + np.arange(BINS)).ravel()
    units = sums.exposure[0][:, stages].any(axis=1)
    genes = np.flatnonzero(sums.by_stage[0, stages].any(axis=0))
    total, squares, products = sums.by_stage[:, stages][..., genes]
    seen = sums.by_unit.whole.reshape(len(units), -1, sums.by_stage.shape[2])[:, halves]
    seen, (e, e2) = seen.sum(axis=1)[units][:, genes], sums.exposure[:, units][..., stages]
    stage_e, stage_e2 = np.maximum(e.sum(axis=0), 1e-100), e2.sum(axis=0)
    rate = total / stage_e[:, None]
    expected = e @ rate + 1e-3 * np.outer(e.sum(axis=1), total.sum(axis=0) / stage_e.sum())

    # The cells' scatter, less what the stages and the large units explain, over Poisson's.
    scatter = (squares - 2 * rate * products + rate**2 * stage_e2[:, None]).sum(axis=0)
    depth = e2.sum(axis=1) / e.sum(axis=1)
    share = (e.sum(axis=1) > PER_BIN * depth)[:, None] * (e2 @ rate**2) / expected
    scatter -= (share * np.square(seen - expected) / expected).sum(axis=0)
    poisson = (1 - stage_e2 / stage_e**2) @ total - share.sum(axis=0)
    extra = np.maximum(scatter / np.maximum(poisson, 0.1 * total.sum(axis=0)) - 1, 0)
    # What cells scatter beyond Poisson's noise grows with their depth.
    quasi_dispersion = 1 + np.outer(depth * stage_e.sum() / (stage_e2.sum() or 1), extra)
    return Counts(design.among(units), seen, expected, quasi_dispersion), genes


def _depths(counts: Counts) -> Array:
    """A factor for each unit, from the genes that the conditions leave alone.

    It is a weighted mean, since the median ratio of a small or shallow sample is too low.
    """
    factor = np.ones((len(counts.design), 1))
    for _ in range(8):
        scaled, before = counts.scaled(factor), factor
        statistic = scaled.likelihood_ratio(USUAL / 2)[1]
        if (steady := special.chdtrc(counts.design.n_tested, statistic) > 0.01).sum() < YARDSTICK:
            break
        level = counts.seen.sum(axis=0) / scaled.expected.sum(axis=0)
        weight = steady / (counts.quasi_dispersion + USUAL * level * scaled.expected)
        found, due = ((weight * y).sum(axis=1) + 1 for y in (counts.seen, level * counts.expected))
        factor = (found / due)[:, None]
        if np.abs(np.log(factor / before)).max() < 0.01:
            break
    return factor
