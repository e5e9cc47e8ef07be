"""Smoothing by the heat kernel of diffusion maps, timed by the semigroup criterion."""

import numpy as np

from ..parallel import chunks
from ..vectors import Array, gaussian, spaced, squared_distances

TUNING_CELLS = 200
PER_OCTAVE = 2  # times tried for each doubling


def smooth(x: Array, v: Array, t: float) -> Array:
    """Apply exp(-distance^2 / t), density-normalised and with rows summing to 1, to `v` once."""
    z, n = x / np.sqrt(t), len(x)
    if np.square(z).max() < 1e3:  # then single precision errs by under 1e-3 in any weight
        z = z.astype(np.float32)
    scale = np.abs(v).max() or 1
    density = np.concatenate(chunks(lambda rows: gaussian(z[rows], z).sum(axis=1), n, n, "density"))
    weighted = (np.column_stack([v / scale, np.ones(n)]) / density[:, None]).astype(z.dtype)
    sums = np.concatenate(chunks(lambda rows: gaussian(z[rows], z) @ weighted, n, n, "smoothing"))
    return np.asarray(sums[:, :-1] / sums[:, -1:] * np.float64(scale))


def semigroup_errors(x: Array) -> tuple[Array, Array]:
    """Times from the spacing of the cells to their whole extent, and |P(t)^2 - P(2t)| at each."""
    sample = x[spaced(len(x), TUNING_CELLS)]
    squared = squared_distances(sample, sample)
    spacing = max(np.median(np.partition(squared, 1, axis=1)[:, 1]), 1e-5 * squared.mean())
    count = int(PER_OCTAVE * np.log2(2 * squared.mean() / spacing)) + 2 * PER_OCTAVE
    times = spacing / 4 * 2 ** (np.arange(count + PER_OCTAVE) / PER_OCTAVE)
    heat = [_symmetric_heat(squared.astype(np.float32), float(t)) for t in times]
    errors = [_gap(heat[i], heat[i + PER_OCTAVE]) for i in range(count)]
    return times[:count], np.array(errors)


def best_time(times: Array, errors: Array) -> float:
    """The first deep minimum. The error also vanishes at both ends, which is no answer."""
    peak = int(np.argmax(errors >= 0.9 * errors.max()))
    peak += int(np.argmax(np.r_[np.diff(errors[peak:]) < 0, True]))
    slope = np.diff(errors[peak:])
    for i in np.flatnonzero(slope > 0):
        if errors[peak + i] < 0.7 * errors[peak]:
            return float(times[peak + i])
    # No minimum before the global scale: take the foot of the descent.
    low = np.flatnonzero(errors[peak:] < 0.3 * errors[peak])
    return float(times[peak + low[0]] if len(low) else times[(peak + len(times)) // 2])


def _symmetric_heat(squared: Array, t: float) -> Array:
    """The symmetric matrix that is similar to the Markov matrix P(t)."""
    heat = np.exp(np.maximum(squared / -t, -30))
    scale = 1 / heat.sum(axis=1)
    scale /= np.sqrt(scale * (heat @ scale))
    heat *= scale
    heat *= scale[:, None]
    return np.asarray(heat)


def _gap(once: Array, twice: Array) -> float:
    """The operator norm of once^2 - twice, by block power iteration."""
    basis = np.cos(np.outer(np.arange(len(once)), np.arange(1, 5) ** 1.5)).astype(once.dtype)
    for _ in range(8):
        basis = np.linalg.qr(basis)[0]
        basis = once @ (once @ basis) - twice @ basis
    return float(np.linalg.norm(basis, 2))
