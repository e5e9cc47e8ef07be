"""Which segments gain or lose cells between conditions."""

import warnings

import numpy as np
from scipy import stats

from .._core.vectors import Array
from .replicates import group_means

LEVEL = 0.05  # adjusted p-value at which a segment stops being a yardstick for the others


def abundance(counts: Array, condition: Array, *, tested: bool) -> tuple[Array, Array]:
    """Log2 fold changes over the first condition, as segments x other conditions; and p-values.

    `counts` is samples x segments. When one segment empties, the share of every other grows. So a
    segment that clearly changes is left out of the total, and the others are tested again.
    """
    steady, p = np.ones(counts.shape[1], bool), np.full(counts.shape[1], np.nan)
    while tested:
        rest = counts[:, steady].sum(axis=1, keepdims=True) - counts * steady
        odds = np.log((counts + 0.5) / (rest + 0.5))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of a segment that is the same in every sample
            p = stats.f_oneway(*(odds[condition == c] for c in np.unique(condition))).pvalue
        p = np.where(counts.any(axis=0) & rest.any(axis=0), np.nan_to_num(p, nan=1), 1)
        worst = np.flatnonzero(steady)[p[steady].argmin()]
        left = counts[:, steady].sum() - counts[:, worst].sum()
        if (
            stats.false_discovery_control(p)[worst] > LEVEL
            or steady.sum() <= 2
            or left < counts.sum() / 2
        ):
            break
        steady[worst] = False
    total = counts[:, steady].sum(axis=1, keepdims=True) + 0.5
    n, even = condition.max() + 1, np.ones(len(counts))
    # Half a cell in each condition keeps the change of an empty segment finite.
    extra = 0.5 / np.bincount(condition, total[:, 0])[:, None]
    share = np.log2(group_means(counts / total, condition, even, n)[0] + extra)
    return np.where(counts.any(axis=0), share[1:] - share[0], np.nan).T, p
