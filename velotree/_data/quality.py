"""Quality control of the unsmoothed counts: depth, broken cells and ambient RNA."""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from anndata import AnnData
from scipy import sparse
from scipy.special import ndtri

from .._core.vectors import Array, by_position, scatter, spaced
from . import ambient
from .blocks import BLOCK_VALUES, row_tasks
from .counts import JUDGED, Unsmoothed, first_layer
from .structure import checked
from .tasks import run
from .units import Units

UNSPLICED = ("unspliced", "x_unspliced", "nascent")
SAMPLE = 3000  # cells by which the rest are judged; all are read only if these hold outliers
NOTABLE = 0.01  # share of the cells from which outliers are reported
FEWEST = 5  # outliers, likewise
SHALLOW_DEVIATIONS, SHALLOW_FOLD = 4, 4  # of the depth under the usual one: both must be reached
UNSPLICED_DEVIATIONS, UNSPLICED_FOLD = 3, 2  # of the unspliced ratio over the usual one, likewise
LEAKED = 0.5  # share of the usual spliced molecules under which a cell may have lost cytoplasm
MITOCHONDRIAL_SHARE, MITOCHONDRIAL_FOLD = 0.15, 3  # of a broken cell, and over the usual share
MARGIN = 1  # deviations by which the cut is widened once there are outliers, to mark them all


@dataclass(frozen=True)
class Quality:
    """What the counts say of the cells."""

    depth: float  # spliced molecules of the median cell
    n_genes: int  # among which those were counted
    shallow: Array  # a mask of the cells, which is all False unless there are notably many
    broken: Array  # likewise
    ambient: ambient.Ambient | None  # None without unspliced counts

    @classmethod
    def of(
        cls, adata: AnnData, counts: Unsmoothed, genes: Array, position: Array, *, outliers: bool
    ) -> Self:
        """`position` is that of `counts.cells`. Ambient RNA is sought in the genes of the mask
        `genes`, and shallow and broken cells only with `outliers`."""
        rows, names = np.flatnonzero(counts.cells), np.asarray(adata.var_names, str)
        some = np.sort(by_position(position)[spaced(len(rows), SAMPLE)])
        matrices = [counts.matrix]
        if (unspliced := first_layer(adata, UNSPLICED)) is not None:
            matrices.append(unspliced)
        blocks = _over_rows(partial(_linear, counts), matrices, rows[some])
        sample = [sparse.vstack(parts, "csr") for parts in zip(*blocks, strict=True)]
        units = [counts.units, *(Units.of(m[spaced(len(some), JUDGED)]) for m in sample[1:])]
        measure = partial(_totals, units, np.char.startswith(np.char.lower(names), "mt-"))
        usual = measure(*sample)

        found = _outliers(usual, usual, 0)
        notable = outliers & (found.sum(axis=1) >= max(NOTABLE * len(some), FEWEST))
        masks = np.zeros((2, len(rows)), bool)
        if notable.any():
            parts = _over_rows(lambda *raw: measure(*_linear(counts, *raw)), matrices, rows)
            masks[notable] = _outliers(np.hstack(parts), usual, MARGIN)[notable]

        soup = None
        if unspliced is not None:
            s, u = (unit.molecules(m) for unit, m in zip(units, sample, strict=True))
            if not genes.all():
                s, u = s[:, genes], u[:, genes]
            soup = ambient.estimate(s, u, position[some], names[genes])
        return cls(float(np.median(usual[0] + usual[1])), adata.n_vars, masks[0], masks[1], soup)


def _outliers(totals: Array, usual: Array, margin: float) -> Array:
    """Two masks: of cells far shallower than the `usual` ones, and of those that look broken.

    A broken cell has lost cytoplasm, and so spliced molecules, but keeps its nucleus and often its
    mitochondria (Ilicic et al. 2016; Muskovic and Powell 2021).
    """
    (depth, ratio, share), (depths, ratios, shares) = _measures(totals), _measures(usual)
    # The deep half gives the centre and the spread, since many of the cells may be shallow.
    spread, centre = np.polyfit(ndtri([0.75, 0.95]), np.quantile(depths, [0.75, 0.95]), 1)
    shallow = depth < centre - max((SHALLOW_DEVIATIONS - margin) * spread, np.log(SHALLOW_FOLD))
    excess = max((UNSPLICED_DEVIATIONS - margin) * scatter(ratios), np.log(UNSPLICED_FOLD))
    leaked = (ratio > np.median(ratios) + excess) & (depth < np.median(depths) + np.log(LEAKED))
    limit = max(MITOCHONDRIAL_SHARE, MITOCHONDRIAL_FOLD * np.median(shares))
    broken = (leaked & usual[2].any()) | (share > limit)
    return np.array([shallow & ~broken, broken])


def _measures(totals: Array) -> tuple[Array, Array, Array]:
    """The logarithms of the depth and of the unspliced ratio, and the mitochondrial share."""
    spliced, mitochondrial, unspliced = totals
    share = mitochondrial / np.maximum(spliced + mitochondrial, 1)
    return np.log1p(spliced), np.log1p(unspliced) - np.log1p(spliced), share


def _totals(units: list[Units], mitochondrial: Array, s: Any, u: Any = None) -> Array:
    """Each cell's molecules: spliced ones of nuclear genes, mitochondrial, and unspliced ones."""
    totals = (s @ np.c_[~mitochondrial, mitochondrial].astype(s.dtype)).T / units[0].per_cell(s)
    unspliced = 0 * totals[0] if u is None else np.ravel(u.sum(axis=1)) / units[1].per_cell(u)
    return np.vstack([totals, unspliced])


def _linear(counts: Unsmoothed, *blocks: Any) -> list[sparse.csr_matrix]:
    """Blocks as sparse counts. What cannot be a count is left out."""
    found = [sparse.csr_matrix(block, dtype=np.float32, copy=True) for block in blocks]
    if counts.scale.logged:
        found[0].data = counts.scale.linear(found[0].data).astype(np.float32)
    for block in found:
        block.data[~np.isfinite(block.data) | (block.data < 0)] = 0
    return found


def _over_rows(work: Any, matrices: list[Any], rows: Array) -> list[Any]:
    """`work(*blocks)` on some rows. Unlike `over_blocks`, it leaves sparse blocks sparse."""
    if len(rows) <= SAMPLE and all(map(sparse.issparse, matrices)):  # without a copy of the rest
        return [work(*(checked(matrix)[rows] for matrix in matrices))]
    mask = np.isin(np.arange(matrices[0].shape[0]), rows)
    size = max(BLOCK_VALUES // matrices[0].shape[1], 1)

    def selected(part: slice, *blocks: Any) -> Any:
        return work(*(block[np.flatnonzero(mask[part])] for block in blocks))

    tasks = row_tasks(selected, matrices, size)
    return run([task for part, task in tasks if mask[part].any()], "checking")
