"""Tests between conditions in which samples are the replicates."""

import numpy as np
from scipy import optimize, special, stats

from .._core.vectors import Array

MODERATED_FROM = 20  # genes: fewer say too little about each other's variance


def group_means(y: Array, condition: Array, weight: Array, n: int) -> tuple[Array, Array]:
    """Weighted means of samples x features in each of `n` conditions, and their total weights."""
    member = (condition == np.arange(n)[:, None]) * weight
    total = member.sum(axis=1)
    return member @ y / np.where(total > 0, total, np.nan)[:, None], total


def moderated_f(y: Array, condition: Array, weight: Array, covariates: Array) -> Array:
    """p-values of a weighted one-way analysis of variance, with Smyth's (2004) moderation.

    Four samples a side say little about one gene's variance, so each is drawn toward that of the
    genes with the same `covariates`, as far as the spread among those allows.
    """
    condition = np.unique(condition, return_inverse=True)[1]
    n = condition.max(initial=0) + 1
    if n < 2 or (left := len(y) - n) < 1:
        return np.ones(y.shape[1])
    means, total = group_means(y, condition, weight, n)
    between = total @ (means - total @ means / total.sum()) ** 2 / (n - 1)
    variance, prior_df = weight @ (y - means[condition]) ** 2 / left + 1e-100, 0.0
    if len(variance) >= MODERATED_FROM:
        prior, prior_df = _prior(variance, left, covariates)
        variance = (prior_df * prior + left * variance) / (prior_df + left)
    return np.asarray(stats.f.sf(between / variance, n - 1, left + prior_df))


def _prior(variance: Array, df: int, covariates: Array) -> tuple[Array, float]:
    """The scale and degrees of freedom of the variances, by the moments of their logarithm."""
    log = np.log(np.maximum(variance, 1e-5 * np.median(variance)))
    log = log - special.digamma(df / 2) + np.log(df / 2)
    design = np.column_stack([np.ones(len(log)), covariates])
    trend = design @ np.linalg.lstsq(design, log, rcond=None)[0]
    chance = special.polygamma(1, df / 2)
    excess = np.square(log - trend).sum() / (len(log) - design.shape[1]) - chance
    # Not below the error of that estimate, since the far tail rests on it.
    excess = max(excess, 2 * chance / np.sqrt(len(log)))
    half = optimize.brentq(lambda x: special.polygamma(1, x) - excess, 1e-3, 1e7)
    return np.exp(trend + special.digamma(half) - np.log(half)), 2 * half


def simes(p: Array) -> Array:
    """For each column, the p-value that any of its rows differs."""
    return np.asarray((np.sort(p, axis=0) * len(p) / np.arange(1, len(p) + 1)[:, None]).min(axis=0))
