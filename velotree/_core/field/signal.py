"""How much of each component is signal."""

import numpy as np

from ..vectors import TINY, Array, by_position, differs_from_last, nearest, single, spaced
from .neighbourhood import mean_over, size

NOISE_CELLS = 2000  # cells among which the noise is measured
# Neighbours are chosen for their likeness, so they share about a third of a cell's noise.
SHARED_NOISE = 1.5
TAPER = 0.25  # gentle, since a component that is weak overall may be all that parts two tips


def signal_weights(x: Array) -> Array:
    """For each column, a weight that falls from 1 to 0 as its variance falls to that of noise.

    Noise is what neighbours differ by. No column is credited with less of it than the strong
    ones have, since what is finer than their noise cannot be told from it.
    """
    noise, variance = _variances(x)
    noise = np.maximum(SHARED_NOISE * noise, np.average(noise, weights=np.sqrt(variance)))
    weights = np.maximum(1 - noise / variance, 0) ** TAPER
    return weights if weights.any() else np.ones(x.shape[1])


def noise_share(x: Array) -> float:
    """The share of all the variance that is noise."""
    noise, variance = _variances(x)
    return float(noise.sum() / variance.sum())


def _variances(x: Array) -> tuple[Array, Array]:
    """The variance of each column: about the mean of a cell's neighbours, and in all."""
    sample = single(x[by_position(x)[spaced(len(x), NOISE_CELLS)]])
    sample = sample[differs_from_last(sample)]
    variance = sample.var(axis=0, dtype=float) + TINY
    if not (k := size(len(sample))):
        return np.zeros_like(variance), variance
    index = nearest(sample, sample, k + 1)[:, 1:]
    return (sample - mean_over(sample.astype(float), index)).var(axis=0, dtype=float), variance
