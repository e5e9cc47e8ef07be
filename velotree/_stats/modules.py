"""Groups of genes that follow one trend over the whole tree."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.stats import false_discovery_control
from sklearn.cluster import KMeans

from .._core.vectors import Array, unit
from .depth import beyond_depth
from .splines import f_test

LEVEL, LEAST = 0.01, 0.02  # adjusted p-value, and share of its variance, for a gene that changes
PROPOSED = 40  # groups, before those with one trend are joined
ALIKE = 0.65  # correlation from which two trends are one


def stage_sums(stage: Array, log_depth: Array, cells: Array, y: Any, *, per_depth: bool) -> Array:
    """For some cells' logged normalised counts `y`: the sums over each stage, the sum of squares,
    and that of the products with depth, which is a last column. Unless `per_depth`, the
    normalisation is undone and depth is 0."""
    live = stage[cells] >= 0
    own, depth, y = stage[cells][live], log_depth[cells][live], y[live].toarray()
    if not per_depth:
        y, depth = np.log1p(np.expm1(y) * np.exp(depth)[:, None]), 0 * depth
    y = np.column_stack([y, depth])
    members = sparse.csr_array(
        (np.ones(len(y)), (own, np.arange(len(y)))), (stage.max() + 1, len(y))
    )
    return np.vstack([members @ y, np.einsum("ij,ij->j", y, y), depth @ y])


def changing(size: Array, totals: Array) -> Array:
    """By an analysis of covariance, from the size of each stage and the `stage_sums`."""
    sums, squares, products = totals[:-2], totals[-2], totals[-1]

    def residual(size: Array, sums: Array) -> Array:
        means = sums / size[:, None]
        own = squares - (sums * means).sum(axis=0)
        own = np.where(own > 1e-10 * squares, own, 0)
        return beyond_depth(own, products - means[:, -1] @ sums)

    total = residual(size.sum(keepdims=True), sums.sum(axis=0, keepdims=True))
    left = np.minimum(residual(size, sums), total)
    freedom = size.sum() - len(size) - int(squares[-1] > 0)
    p = f_test(total, left, len(size) - 1, freedom)[1]
    # A gene that a few cells hold is no trend, whatever the test says.
    common = ((sums.sum(axis=0) ** 2 >= 5 * squares) | (sums.min(axis=0) < 0))[:-1]
    return (false_discovery_control(p) < LEVEL) & (total - left > LEAST * total) & common


def group(means: Array, n_modules: int | None, seed: int) -> Array:
    """The module of each row of genes x stages. They are numbered by where they peak."""
    trends = unit(means - means.mean(axis=1, keepdims=True))
    distinct = len(np.unique(trends.round(9), axis=0))
    if n_modules is not None and n_modules > distinct:
        raise ValueError(
            f"`n_modules` is {n_modules}, but only {distinct} trends differ. Lower it."
        )
    count = n_modules or min(PROPOSED, distinct)
    label = KMeans(count, n_init=3, random_state=seed).fit_predict(trends)
    if n_modules is None and count > 1:
        joins = hierarchy.linkage(_centres(trends, label), "average", "correlation")
        label = hierarchy.fcluster(joins, 1 - ALIKE, "distance")[label] - 1
        label = np.unique((trends @ _centres(trends, label).T).argmax(axis=1), return_inverse=True)[
            1
        ]
    return np.argsort(np.argsort(_centres(trends, label).argmax(axis=1), kind="stable"))[label]


def _centres(trends: Array, label: Array) -> Array:
    return unit((label == np.arange(label.max() + 1)[:, None]) @ trends)
