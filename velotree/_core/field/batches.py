"""Positions without the differences between batches, and with those between their times."""

from itertools import combinations

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

from ..vectors import Array, nearest, norm, spaced
from .neighbourhood import mean_over

MUTUAL = 10  # two cells of two batches are a pair if each is among this many nearest to the other
COMPARED = 1500  # cells of a batch, or fewer where there are many batches


def correct(x: Array, batch: Array, seed: int) -> Array:
    """Shift each batch onto its like, then let Harmony correct what differs between states.

    Harmony's push to mix the batches is off, since it would also mix days. Without that push it
    needs batches that already touch, which the shift provides. Velocities stay true.
    """
    if not batch.any():
        return x
    from harmonypy import run_harmony

    order = np.lexsort(x.T[2::-1])  # so that the order of the cells does not matter
    shifted = x[order] + _shifts(x[order], batch[order])[batch[order]]
    options = {"nclust": int(np.clip(len(x) // 30, 2, 100)), "random_state": seed, "verbose": False}
    found = run_harmony(shifted.T, {"batch": batch[order]}, "batch", theta=0.0, **options).Z_corr
    return np.asarray(found[np.argsort(order)], x.dtype)


def blend(x: Array, run: Array) -> Array:
    """Average each cell with its like in the other runs, if it has any within the noise.

    Moments that were taken in each sample alone share that sample's noise, and form strands.
    """
    out, share = x.copy(), np.bincount(run) / len(run)
    for r in np.flatnonzero((share > 0) & (share < 1)):
        own, rest = x[run == r], x[run != r]
        ours, theirs = (part[spaced(len(part), 4 * COMPARED)] for part in (own, rest))
        radius = np.median(
            norm(ours - ours[nearest(ours, ours, min(3 * MUTUAL, len(ours)))[:, -1]])
        )
        like = mean_over(theirs, nearest(own, theirs, min(MUTUAL, len(theirs))))
        out[run == r] += (1 - share[r]) * (like - own) * (norm(like - own) < 2 * radius)[:, None]
    return out


def _shifts(x: Array, batch: Array) -> Array:
    """A vector for each batch. Only the closest batches are matched, so not two distant days."""
    n = batch.max() + 1
    parts = [x[batch == b] for b in range(n)]
    parts = [part[spaced(len(part), max(COMPARED * 10 // max(n, 10), 200))] for part in parts]
    gap, width = np.zeros((n, n, x.shape[1])), np.zeros((n, n))
    for a, b in combinations(range(n), 2):
        offsets = _mutual_offsets(parts[a], parts[b])
        gap[a, b], gap[b, a] = offsets.mean(axis=0), -offsets.mean(axis=0)
        width[a, b] = norm(offsets).mean() + 1e-100
    order, before = breadth_first_order(minimum_spanning_tree(csr_array(width)), 0, directed=False)
    out = np.zeros((n, x.shape[1]))
    for b in order[1:]:
        out[b] = out[before[b]] + gap[before[b], b]
    return out - out[batch].mean(axis=0)


def _mutual_offsets(a: Array, b: Array) -> Array:
    there, back = nearest(a, b, min(MUTUAL, len(b))), nearest(b, a, min(MUTUAL, len(a)))
    cell, column = np.nonzero((back[there] == np.arange(len(a))[:, None, None]).any(axis=2))
    return np.asarray(a[cell] - b[there[cell, column]])
