"""The two widths of the varifold kernel, by the published rules."""

import numpy as np
from scipy.spatial.distance import pdist

from ..curves.polylines import Curves, resampled
from ..vectors import Array, norm, spaced, unit

COMPARED = 60  # long curves whose tangents are compared
STATIONS = 24  # points at which they are
APART = 0.15  # curves part if they get this far from each other, as a share of the longest


def spatial(curves: Curves) -> float:
    """Ten times the distance between curve ends, so that the curves overlap where they end.

    A quantile, since the maximum follows one stray curve; and a floor, since the curves of a
    clean field end in one point.
    """
    ends = curves.ends[spaced(len(curves), 500)]
    spread = np.quantile(pdist(ends), 0.95) if len(ends) > 1 else 0.0
    return float(max(10 * spread, curves.lengths().max() / 4)) or 1.0


def tangent_gaps(curves: Curves) -> tuple[Array, Array]:
    """The largest tangent gap in pairs of long curves, and whether each pair parts."""
    length = curves.lengths()
    long = np.flatnonzero((length >= np.quantile(length, 0.6)) & (length > 0))
    if len(long) < 2:
        return np.empty(0), np.empty(0, bool)
    long = long[spaced(len(long), COMPARED)]
    stations = np.linspace(0, length[long].max(), STATIONS)
    points = np.array([resampled(curves[int(i)][::-1], STATIONS, stations[-1]) for i in long])
    tangent = unit(np.diff(points, axis=1))
    i, j = np.triu_indices(len(long), 1)
    shared = stations[1:] <= np.minimum(length[long[i]], length[long[j]])[:, None]
    gap = (norm(tangent[i] - tangent[j]) * shared).max(axis=1)
    apart = (norm(points[i] - points[j])[:, 1:] * shared).max(axis=1) > APART * stations[-1]
    return gap, apart


def angular(together: Array, parting: Array) -> float:
    """The width at which the kernel best tells the two mean gaps apart; 1 if no curves part."""
    if not len(together) or not len(parting):
        return 1.0
    a, b = together.mean() ** 2, parting.mean() ** 2
    return float(np.sqrt((b - a) / np.log(b / a))) if b > a > 0 else 1.0
