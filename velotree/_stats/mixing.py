"""Whether conditions share their states, or the tree has taken them apart."""

import numpy as np

from .._core.vectors import Array, nearest, spaced

NEIGHBOURS = 30  # about one neighbourhood of the moments
COMPARED = 5000  # cells of a condition, at most
APART = 0.1  # of a condition's cells on a segment


def unmixed_segments(position: Array, segment: Array, first: Array, second: Array) -> Array:
    """The segments on which either of two sets of cells lies alone, if both do somewhere.

    A condition that loses a fate or stalls still lies among the other. One that changes the genes
    of a state leaves that state to the other, and lies alone in a new one.
    """
    n = min(len(first), len(second), COMPARED)
    cells, side = (
        np.r_[first[spaced(len(first), n)], second[spaced(len(second), n)]],
        np.arange(2 * n) // n,
    )
    k = int(np.clip(n // 20, min(10, n), NEIGHBOURS))
    alone = (side[nearest(position[cells], position[cells], k + 1)] == side[:, None]).all(axis=1)
    place, size = 2 * segment[cells] + side, 2 * segment.max() + 2
    count, total = (np.bincount(place, w, size).reshape(-1, 2) for w in (alone, None))
    found = count >= np.maximum(APART * total, k / 2)
    return np.flatnonzero(found.any(axis=1) & found.any(axis=0).all())
