"""Raw counts as ``scanpy.pp.normalize_total`` and ``scanpy.pp.log1p`` would leave them."""

from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.vectors import Array
from .._stats.depth import YARDSTICK
from . import columns
from .blocks import BLOCK_VALUES, row_tasks
from .tasks import run

# Where scVelo and scanpy note each cell's total counts before genes are dropped.
NOTED_DEPTHS = ("initial_size", "initial_size_spliced", "total_counts", "n_counts")
MOST_LEFT = 0.5  # with a smaller share of those counts left, the genes may be a biased choice


def are_counts(values: Array) -> bool:
    """Whether all values, other than NaN, are whole numbers and not negative."""
    return not ((values < 0) | (np.floor(values) < values)).any()


def size_factors(adata: AnnData, matrix: Any, what: str) -> Array | None:
    """Each cell's depth over the median depth, or None if the matrix does not hold raw counts."""
    size = max(1, BLOCK_VALUES // max(matrix.shape[1], 1))
    tasks = [task for _, task in row_tasks(_totals, [matrix], size)]
    # One block is enough to dismiss a normalised matrix.
    if np.isnan(first := run(tasks[:1], "reading")[0]).any():
        return None
    depth = np.concatenate([first, *run(tasks[1:], "reading")])
    if np.isnan(depth).any() or not depth.any():
        return None
    if (noted := _noted_depth(adata, depth)) is not None:
        depth = noted
    elif matrix.shape[1] < YARDSTICK:
        _report.warn(
            f"{what} holds raw counts of too few genes to tell how deeply each cell was sequenced. "
            "They are logged, but a trend may be one of depth. Run sc.pp.normalize_total before "
            "you drop genes."
        )
        return np.ones(len(depth))
    _report.info(f"{what} holds raw counts, which are normalised by depth and logged as read")
    return np.where(depth > 0, depth / np.median(depth[depth > 0]), 1)


def log_normalised(counts: Array, factors: Array) -> Array:
    """Cells x genes, from the size factors of those cells."""
    return np.log1p(counts / factors[:, None])


def with_depth(block: Array, rows: Array, factors: Array | None) -> Array:
    """Some rows as they are tested, with a last column of log depth: 0 unless they are counts."""
    if factors is None:
        return np.column_stack([block, np.zeros(len(rows))])
    return np.column_stack([log_normalised(block, factors[rows]), np.log(factors[rows])])


def _totals(_: slice, block: Any) -> Array:
    """Each cell's total counts, or NaN throughout if the block holds other values than counts."""
    if not are_counts(block.data if sparse.issparse(block) else np.asarray(block)):
        return np.full(block.shape[0], np.nan)
    totals = np.asarray(block.sum(axis=1, dtype=float)).ravel()
    return np.where(np.isfinite(totals), totals, 0)


def _noted_depth(adata: AnnData, totals: Array) -> Array | None:
    """The depth from before genes were dropped, if most of the counts went with them."""
    for name in NOTED_DEPTHS:
        if name in list(adata.obs.columns):
            noted = columns.column(adata, "obs", name)
            if noted.dtype.kind in "iuf":
                depth = noted.to_numpy(float, na_value=np.nan)
                if totals.sum() < MOST_LEFT * depth.sum():
                    return depth
    return None
