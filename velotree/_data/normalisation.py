"""Expression on one scale, whether it is stored as counts, normalised, or normalised and logged.

That scale is the one on which ``scanpy.pp.normalize_total`` and ``scanpy.pp.log1p`` leave counts.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.vectors import Array, spaced
from .._stats.depth import YARDSTICK
from . import columns, units
from .blocks import BLOCK_VALUES, row_tasks
from .scales import SAMPLE, Scale, sample, stated_base
from .tasks import run

# Where scVelo and scanpy note each cell's total counts before genes are dropped.
NOTED_DEPTHS = ("initial_size", "initial_size_spliced", "total_counts", "n_counts")
TELLING = 200  # genes, from which the number that a cell shows says more of its depth than its type
MOST_LEFT = 0.5  # with a smaller share of those counts left, the genes may be a biased choice


@dataclass(frozen=True)
class Normalisation:
    """From the stored values of any cells to log(1 + counts at the median depth)."""

    scale: Scale
    factor: Array  # of each cell, on its values without their logarithm
    log_depth: Array  # of each cell, over the median
    is_kept: bool = False  # the user has logged or scaled the values without normalising counts

    @classmethod
    def of(cls, adata: AnnData, matrix: Any, what: str) -> Self | None:
        """None if the matrix has no positive value, or no cell without NaN."""
        some = sample(matrix, spaced(matrix.shape[0], SAMPLE))
        if not (some := some[np.isfinite(some).all(axis=1)]).size:
            return None
        scale = Scale.of(some, what, stated_base(adata))
        tasks = row_tasks(partial(_sizes, scale), [matrix], max(1, BLOCK_VALUES // matrix.shape[1]))
        total, one_count, n_detected = np.hstack(run([task for _, task in tasks], "reading"))
        if not (is_live := n_detected > 0).any():
            return None

        def relative(size: Array) -> Array:
            return np.where(size > 0, size / np.median(size[size > 0]), 1)

        if not scale.counted:  # so the number of genes that a cell shows must stand for its depth
            log_depth = np.log(relative(n_detected)) * (
                matrix.shape[1] >= TELLING and not scale.centred
            )
            return cls(scale, np.ones(len(total)), log_depth, scale.logged or scale.centred)
        if (
            not scale.is_whole(some)
            and np.isclose(one_count[is_live], np.median(one_count[is_live]), 1e-4).mean() < 0.5
        ):
            # Each cell was divided by its depth, which the size of one count gives away.
            factor = np.full(len(total), np.median(1 / one_count[is_live]))
            return cls(scale, factor, np.log(relative(is_live / one_count)))
        depth = relative(
            _depth_of_counts(adata, total, matrix.shape[1], "" if scale.logged else what)
        )
        return cls(scale, 1 / depth, np.log(depth), scale.logged)

    def logged(self, block: Array, rows: Array | slice = slice(None)) -> Array:
        """Some genes of some rows."""
        if self.is_kept and not self.scale.counted:
            return block.astype(float)
        with np.errstate(invalid="ignore"):
            return np.log1p(self.scale.linear(block) * self.factor[rows, None])


def _sizes(scale: Scale, _: slice, block: Any) -> Array:
    """Each cell's total, its least positive value, and its number of those."""
    values = sparse.csr_matrix(block, dtype=float, copy=True)
    values.data = scale.linear(np.where(np.isfinite(values.data), values.data, 0))
    return np.array([np.ravel(values.sum(axis=1)), units.smallest(values), (values > 0).getnnz(1)])


def _depth_of_counts(adata: AnnData, totals: Array, n_genes: int, what: str) -> Array:
    """The totals; or those from before genes were dropped, if most of the counts went with them.
    The user is told of raw counts if `what` names them."""
    for name in NOTED_DEPTHS:
        if name in list(adata.obs.columns):
            noted = columns.column(adata, "obs", name)
            if noted.dtype.kind in "iuf":
                depth = noted.to_numpy(float, na_value=np.nan)
                if totals.sum() < MOST_LEFT * depth.sum():
                    return depth
    if what and n_genes < YARDSTICK:
        _report.warn(
            f"{what} holds raw counts of too few genes to tell how deeply each cell was sequenced. "
            "They are logged, but a trend may be one of depth. Run sc.pp.normalize_total before "
            "you drop genes."
        )
    elif what:
        _report.info(f"{what} holds raw counts, which are normalised by depth as they are read")
    return totals if n_genes >= YARDSTICK else np.ones(len(totals))
