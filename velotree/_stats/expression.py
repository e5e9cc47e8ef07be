"""Which genes run differently between conditions, among cells at the same pseudotime."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from .._core.lineages.segments import Segments
from .._core.vectors import Array
from .replicates import group_means, moderated_f, simes

BINS, PER_BIN = 6, 20  # stages in each half of a segment at most, and cells in each at least
FEWEST = 3  # cells that a sample needs on a stretch
FLOOR = 0.01  # of a typical expressed value: added to each mean, so that zeros have a logarithm


@dataclass(frozen=True)
class Pools:
    """Cells pooled by stage, and by sample and half of a segment."""

    stage: Array  # of each cell, as (half of a segment) * BINS + bin
    sample: Array
    n_halves: int
    n_samples: int

    @classmethod
    def of(cls, tree: Segments, sample: Array) -> Self:
        """A cell of sample -1 is in no pool."""
        stage = np.zeros(len(sample), int)
        for s in range(len(tree)):
            cells = np.flatnonzero((tree.of_cell == s) & (sample >= 0))
            n = int(np.clip(len(cells) // (2 * PER_BIN), 1, BINS))
            place = np.argsort(np.argsort(tree.time[cells])) * 2 * n // max(len(cells), 1)
            stage[cells] = (2 * s + place // n) * BINS + place % n
        return cls(stage, sample, 2 * len(tree), sample.max() + 1)

    def sums(self, cells: Array, y: Array) -> Array:
        """Of some cells' linear expression: sums and squares by stage, then sums by pool."""
        stage, n = self.stage[cells], self.n_halves * BINS
        pool = self.sample[cells] * self.n_halves + stage // BINS

        def add_up(label: Array, count: int, values: Array) -> Array:
            entries = np.ones(len(cells)), (label, np.arange(len(cells)))
            return np.asarray(sparse.csr_array(entries, shape=(count, len(cells))) @ values)

        n_pools = self.n_samples * self.n_halves
        return np.vstack([add_up(stage, n, y), add_up(stage, n, y * y), add_up(pool, n_pools, y)])


def differences(
    tree: Segments, pools: Pools, sums: Array, condition: Array, *, tested: bool
) -> dict[str, Array]:
    """For each lineage and gene: the change, where it is clearest, and a p-value.

    A sample's expression on a stretch is divided by what all cells have at the same stages. Each
    segment is tested whole, early and late, and a lineage by Simes's rule over its segments.
    """
    n, n_genes, used = pools.n_halves * BINS, sums.shape[1], pools.sample >= 0
    count: Array = np.zeros((pools.n_samples, n))
    np.add.at(count, (pools.sample[used], pools.stage[used]), 1)
    mean = sums[:n] / np.maximum(count.sum(axis=0), 1)[:, None]
    scatter = (
        np.maximum(sums[n : 2 * n] - mean * sums[:n], 0).reshape(-1, BINS, n_genes).sum(axis=1)
    )
    seen = sums[2 * n :].reshape(pools.n_samples, -1, n_genes)
    count, mean = count.reshape(pools.n_samples, -1, BINS), mean.reshape(-1, BINS, n_genes)
    floor = FLOOR * np.median(
        (sums[n : 2 * n].sum(axis=0) + 1e-100) / (sums[:n].sum(axis=0) + 1e-100)
    )
    found = []
    for s in range(len(tree)):
        for halves in ([2 * s, 2 * s + 1], [2 * s], [2 * s + 1]):
            expected = np.einsum("shb,hbg->sg", count[:, halves], mean[halves])
            parts = seen[:, halves].sum(axis=1), expected, count[:, halves].sum(axis=(1, 2))
            found.append(_stretch(*parts, scatter[halves].sum(axis=0), floor, condition, tested))
    change, score, p = map(np.array, zip(*found, strict=True))
    rows, genes = [], np.arange(n_genes)
    for last in tree.last:
        own = np.flatnonzero(np.repeat(tree.above[:, last], 3))
        best = own[p[own].argmin(axis=0) if tested else score[own].argmax(axis=0)]
        rows.append((change[best, :, genes], best // 3, score[best, genes], simes(p[own])))
    columns = map(np.concatenate, zip(*rows, strict=True))
    return dict(zip(("change", "segment", "score", "pval"), columns, strict=True))


def _stretch(
    seen: Array,
    expected: Array,
    size: Array,
    scatter: Array,
    floor: float,
    condition: Array,
    tested: bool,
) -> tuple[Array, Array, Array]:
    """Each gene's log2 fold changes, their size beside the cells' own scatter, and a p-value."""
    n, n_genes, used = condition.max() + 1, seen.shape[1], size >= FEWEST
    p = np.full(n_genes, 1.0 if tested else np.nan)
    if len(np.unique(condition[used])) < 2:
        return np.full((n - 1, n_genes), np.nan), np.zeros(n_genes), p
    level = expected.sum(axis=0) / size.sum() + floor
    noise = scatter / size.sum() / level**2  # of one cell, relative to the mean
    seen, expected, size, condition = seen[used], expected[used], size[used], condition[used]
    plenty = (level >= np.median(level)) & (expected > 0).all(axis=0)
    if plenty.sum() >= 10:  # a sample's depth shifts every gene
        expected = expected * np.median(
            seen[:, plenty] / expected[:, plenty], axis=1, keepdims=True
        )
    ratio = (seen + floor * size[:, None]) / (expected + floor * size[:, None])
    # The cube root of a sum of few counts is near normal, and its logarithm is not.
    y, varies = np.cbrt(ratio), noise > 0
    weight = 1 / (_between(y[:, varies], condition, noise[varies] / 9, size) + 1 / size)
    means = np.log2(group_means(ratio, condition, weight, n)[0])
    change = means[1:] - means[0]
    if tested:
        spread = np.log(noise[varies])
        covariates = np.column_stack([spread, spread**2])
        p[varies] = moderated_f(y[:, varies], condition, weight, covariates)
    score = np.nan_to_num(np.abs(change)).max(axis=0) * np.sqrt(size.sum() / (noise + 1e-3))
    return change, score, p


def _between(y: Array, condition: Array, noise: Array, size: Array) -> float:
    """The variance between samples, in units of one cell's, over all genes."""
    left = len(y) - len(np.unique(condition))
    if left < 1 or not y.size:
        return 0.0
    means = group_means(y, condition, np.ones(len(y)), condition.max() + 1)[0]
    total = np.square(y - means[condition]).sum(axis=0) / left / noise
    return max(float(np.mean(np.minimum(total, np.quantile(total, 0.95))) - np.mean(1 / size)), 0.0)
