"""Smoothing by the heat kernel of diffusion maps (Coifman and Lafon 2006), timed by the semigroup
criterion (Shan and Daubechies 2022)."""

import numpy as np

from ..parallel import chunks
from ..vectors import (
    Array,
    gaussian,
    gaussian_of_lifted,
    lifted,
    lowered,
    spaced,
    squared_distances,
    unit,
)

TUNING_CELLS = 150
LIKENESS = 0.43  # squared width of the kernel on directions, over what neighbours differ by


def smooth(x: Array, v: Array, t: float, coherence: float) -> Array:
    """Average `v` once with the weights exp(-distance^2 / t), normalised by density.

    As in a bilateral filter (Tomasi and Manduchi 1998), a cell counts for less the more its
    direction differs, so two streams that cross are not averaged into one. Differences count
    against those between neighbours, which follow from their `coherence`.
    """
    place, n, jitter = x / np.sqrt(t), len(x), 2 * (1 - max(coherence, 0) ** 2) + 1e-3
    z = np.hstack([place, unit(v) / np.sqrt(LIKENESS * jitter)])
    if np.square(z).max() < 1e3:  # then single precision errs by under 1e-3 in any weight
        place, z = place.astype(np.float32), z.astype(np.float32)
    sample, scale = place[spaced(n, TUNING_CELLS)], np.abs(v).max() or 1
    density = 1 + gaussian(place, sample).sum(axis=1) * (n / len(sample) - 1 / len(sample))
    weighted = (np.column_stack([v / scale, np.ones(n)]) / density[:, None]).astype(z.dtype)

    left, right = lifted(z), lowered(z)

    def work(rows: slice) -> Array:
        weight = gaussian_of_lifted(left[rows], right)
        # A cell shares all its noise with itself, so it counts only as its like would.
        np.fill_diagonal(weight[:, rows], np.exp(-1 / LIKENESS))
        return weight @ weighted

    sums = np.concatenate(chunks(work, n, n, "smoothing"))
    return np.asarray(sums[:, :-1] / sums[:, -1:] * np.float64(scale))


def semigroup_errors(x: Array, n_cells: int = TUNING_CELLS) -> tuple[Array, Array]:
    """Times from the spacing of the cells to their whole extent, and |P(t)^2 - P(2t)| at each."""
    sample = x[spaced(len(x), n_cells)]
    squared = squared_distances(sample, sample)
    spacing = max(np.median(np.partition(squared, 1, axis=1)[:, 1]), 1e-5 * squared.mean())
    count = int(2 * np.log2(2 * squared.mean() / spacing)) + 4  # two for each doubling
    times = spacing / 4 * 2 ** (np.arange(count + 2) / 2)
    heat = [_symmetric_heat(squared.astype(np.float32), float(t)) for t in times]
    errors = [_gap(heat[i], heat[i + 2]) for i in range(count)]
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
    error = once @ once - twice
    for _ in range(3):
        basis = error @ (error @ basis)
        basis = error @ np.linalg.qr(basis)[0]
    return float(np.linalg.norm(basis, 2))
