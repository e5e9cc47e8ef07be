"""Time as progress along the trajectory, free of a cell's sideways offset."""

import numpy as np

from ..field.neighbourhood import Neighbourhood
from ..parallel import chunks
from ..vectors import (
    SAMPLE,
    TINY,
    Array,
    dot,
    gaussian_of_lifted,
    lifted,
    lowered,
    spaced,
    squared_distances,
)

WINDOW = 0.08  # of the longest curve
WINDOW_CELLS = 300  # cells: in a tree of many branches, that share would take in several


def fit_clock(
    state: Array, position: Array, length: Array, at: Array | None = None
) -> tuple[Array, Array]:
    """Time and its slope `at` some cells, by local regression (Cleveland 1979) of curve length on
    state, along the one direction in which it grows.

    Length alone counts the way out to the side of a thick branch, and out of a round cloud of
    progenitors in any direction. The regression keeps only the part along the trajectory.
    """
    where = np.column_stack([position, length])
    used = spaced(len(state), max(SAMPLE, len(state) // 4))
    probes = squared_distances(where[spaced(len(where), 100)], where)
    crowd = min(WINDOW_CELLS, len(where) - 1)
    width = min(WINDOW * length.max(), np.sqrt(np.median(np.partition(probes, crowd)[:, crowd])))
    where = (where / (width or 1)).astype(np.float32)
    z, t, d = state[used], length[used, None], state.shape[1]
    moments = np.hstack([np.ones_like(t), t, t * t, z, z * t])
    at, reference = np.arange(len(state)) if at is None else at, lowered(where[used])

    def work(part: slice) -> tuple[Array, Array]:
        rows = at[part]
        # Each cell counts toward its own window, which no reference cell may reach.
        own, s = length[rows, None], state[rows]
        sums = gaussian_of_lifted(lifted(where[rows]), reference).astype(float) @ moments
        sums += 1e-6 * np.hstack([np.ones_like(own), own, own * own, s, s * own])
        means = sums[:, 1:] / sums[:, :1]
        mean_t, mean_z = means[:, 0], means[:, 2 : 2 + d]
        variance = np.maximum(means[:, 1] - mean_t**2, 1e-12 * length.max() ** 2 + TINY)
        drift = (means[:, 2 + d :] - mean_z * mean_t[:, None]) / variance[:, None]
        slope = drift / np.maximum(dot(drift, drift), 1)[:, None]
        return mean_t + dot(slope, s - mean_z), slope

    time, slope = zip(*chunks(work, len(at), 2 * len(used), "time"), strict=True)
    return np.concatenate(time), np.concatenate(slope)


def earliest(near: Neighbourhood, distance: Array, allowed: Array | None) -> int:
    """The first cell, among any that are `allowed`, by the `distance` from a rough root."""
    cells = np.argsort(distance, kind="stable")[:WINDOW_CELLS] if allowed is None else allowed
    return int(cells[fit_clock(near.position, near.denoised, distance, cells)[0].argmin()])
