"""Which genes run differently between conditions, among cells at the same pseudotime."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse, special

from .._core.lineages.segments import Segments
from .._core.parallel import each
from .._core.vectors import Array
from .counts import Change, Counts
from .design import Design
from .multiplicity import discoveries

BINS, PER_BIN = 10, 20  # stages in each half of a segment at most, and cells in each at least
STRETCHES = ((0, 1), (0,), (1,))  # the halves of a segment that are tested together
WEIGHTS = (0.8, 0.1, 0.1)  # of those tests
FEWEST = 8  # independent counts on a stretch, without which no gene could reach significance
YARDSTICK = 10  # genes: fewer say too little about a sample's depth


@dataclass(frozen=True)
class Sums:
    """All that the tests need of some cells. Those of disjoint sets of cells add up.

    With y a cell's counts and e its exposure, there is a column for each gene and a last for e.
    """

    by_stage: Array  # of y, y * y and y * e, each stages x columns
    by_unit: Array  # of y: (units * halves) x columns
    exposure: Array  # of e, e * e and 1, each units x stages

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(np.add, vars(self).values(), vars(other).values()))


@dataclass(frozen=True)
class Pools:
    """Cells pooled by stage, and by unit and half of a segment."""

    stage: Array  # of each cell, as (half of a segment) * BINS + bin
    unit: Array
    n_halves: int
    n_units: int

    @classmethod
    def of(cls, tree: Segments, unit: Array) -> Self:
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

        powers = exposure[:, None] ** [1, 2]
        return Sums(
            np.array([add_up(stage, n, v) for v in (y, y * y, y * exposure[:, None])]),
            add_up(unit * self.n_halves + stage // BINS, self.n_units * self.n_halves, y),
            add_up(unit * n + stage, self.n_units * n, powers).T.reshape(2, self.n_units, n),
        )


def differences(tree: Segments, design: Design, sums: Sums, *, tested: bool) -> dict[str, Array]:
    """For each lineage and gene: the change, where it is clearest, and p-values.

    Each segment is tested whole, early and late, and a lineage by all the tests on its way.
    """
    stretches = [2 * s + np.array(halves) for s in range(len(tree)) for halves in STRETCHES]
    found = each(lambda halves: _stretch(design, sums, halves), stretches, "testing")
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
    """A unit's counts are set against those that all cells have at the stages of its own."""
    stages, n_genes = (halves[:, None] * BINS + np.arange(BINS)).ravel(), sums.by_unit.shape[1]
    out = Change(
        np.full((design.n_conditions - 1, n_genes), np.nan),
        np.zeros(n_genes),
        np.full(n_genes, np.nan),
    )
    units = sums.exposure[0][:, stages].any(axis=1)
    total, squares, products = sums.by_stage[:, stages]
    if not units.any() or not (design := design.among(units)).n_tested:
        return out
    exposure, exposure_squared = sums.exposure[:, units][..., stages]
    rate = total / np.maximum(exposure.sum(axis=0), 1e-100)[:, None]
    scatter = squares - 2 * rate * products + rate**2 * exposure_squared.sum(axis=0)[:, None]
    # Fitting a stage's rate takes up its share of the scatter.
    left = 1 - exposure_squared.sum(axis=0) / np.maximum(exposure.sum(axis=0) ** 2, 1e-100)
    clump = np.maximum(scatter.sum(axis=0) / (left @ total + 1e-100), 1)
    genes = total.any(axis=0)
    if not genes.any():
        return out
    # What cells scatter beyond Poisson's noise grows with their depth.
    depth = exposure_squared.sum(axis=1) / exposure.sum(axis=1)
    clumps = 1 + np.outer(depth * exposure.sum() / exposure_squared.sum(), clump[genes] - 1)
    seen = sums.by_unit.reshape(len(units), -1, n_genes)[:, halves].sum(axis=1)[units][:, genes]
    expected = exposure @ rate[:, genes]
    expected += 1e-3 * np.outer(exposure.sum(axis=1), expected.sum(axis=0) / exposure.sum())
    enough = seen.sum(axis=0) >= FEWEST * clump[genes]
    if enough.sum() >= YARDSTICK:
        expected *= _depths(design, seen[:, enough], expected[:, enough], clumps[:, enough])
    for part in (enough, ~enough):
        if part.any():
            counts = Counts(design, seen[:, part], expected[:, part], clumps[:, part])
            columns = np.flatnonzero(genes)[part]
            if part is enough:
                out.log2[:, columns], out.statistic[columns], out.pval[columns] = counts.compare()
            else:
                effects, out.statistic[columns] = counts.likelihood_ratio(0.05)
                out.log2[:, columns] = effects / np.log(2)
    return out


def _depths(design: Design, seen: Array, expected: Array, clump: Array) -> Array:
    """A factor for each unit, from the genes that the conditions leave alone.

    It is a weighted mean, since the median ratio of a small or shallow sample is too low.
    """
    factor, steady = np.ones((len(seen), 1)), np.ones(seen.shape[1])
    for _ in range(8):
        counts, before = Counts(design, seen, expected * factor, clump), factor
        statistic = counts.likelihood_ratio(0.02)[1]
        steady = special.chdtrc(design.n_tested, statistic) > 0.01
        if steady.sum() < YARDSTICK:
            break
        level = seen.sum(axis=0) / counts.expected.sum(axis=0)
        weight = steady / (clump + 0.05 * level * counts.expected)
        found, due = ((weight * y).sum(axis=1, keepdims=True) for y in (seen, level * expected))
        factor = (found + 1) / (due + 1)
        if np.abs(np.log(factor / before)).max() < 0.01:
            break
    return factor
