"""Distances, directions and nearest neighbours."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ._jit import kernel
from .parallel import chunks

if TYPE_CHECKING:
    from ._types import Array


def dot(a: Array, b: Array) -> Array:
    """Inner products along the last axis."""
    return np.asarray(np.einsum("...i,...i->...", a, b))


def norm(a: Array) -> Array:
    """Lengths along the last axis."""
    return np.sqrt(dot(a, a))


def unit(a: Array) -> Array:
    """Directions along the last axis. Zero stays zero."""
    length = norm(a)[..., None]
    return a / np.where(length > 0, length, 1)


def squared_distances(a: Array, b: Array) -> Array:
    """From each row of `a` to each row of `b`."""
    left = np.column_stack([a, dot(a, a), np.ones(len(a), a.dtype)])
    right = np.column_stack([-2 * b, np.ones(len(b), b.dtype), dot(b, b)])
    out = left @ right.T
    return np.maximum(out, 0, out=out)


def gaussian(a: Array, b: Array) -> Array:
    """exp(-squared distance) from each row of `a` to each row of `b`."""
    out = squared_distances(a, b)
    # Capped, because exp and BLAS crawl on subnormal numbers.
    np.minimum(out, 60, out=out)
    return np.exp(np.negative(out, out=out), out=out)


def soft_nearest(squared: Array) -> Array:
    """Rows of exp(-squared), each scaled to sum to 1 however far its nearest entry is."""
    weight = np.exp(np.maximum(squared.min(axis=1, keepdims=True) - squared, -60))
    return weight / weight.sum(axis=1, keepdims=True)


def spaced(n: int, at_most: int) -> Array:
    """Up to `at_most` evenly spaced indices below `n`."""
    return np.linspace(0, n - 1, min(n, at_most)).round().astype(np.int64)


def diameter(x: Array) -> float:
    """The largest distance between cells, as two sweeps estimate it."""
    far = x[norm(x - x[0]).argmax()]
    return float(norm(x - far).max())


def nearest(query: Array, reference: Array, k: int) -> Array:
    """Indices of the `k` rows of `reference` nearest to each row of `query`, nearest first."""
    half = dot(reference, reference) / 2
    right = np.ascontiguousarray(np.column_stack([-reference, half]).T)

    def work(rows: slice) -> Array:
        part = query[rows].astype(right.dtype)
        rank = np.column_stack([part, np.ones(len(part), part.dtype)]) @ right
        return rank.argmin(axis=1)[:, None] if k == 1 else smallest(rank, k)

    return np.concatenate(chunks(work, len(query), len(reference), "neighbours"))


def smallest(values: Array, k: int) -> Array:
    """Columns of the `k` smallest values in each row, smallest first; -1 for infinite ones."""
    return _smallest(np.ascontiguousarray(values, dtype=np.float64), k)


@kernel
def _smallest(values: Array, k: int) -> Array:
    found = np.full((values.shape[0], k), -1, np.int64)
    best = np.empty(k)
    for i in range(values.shape[0]):
        best[:] = np.inf
        for j in range(values.shape[1]):
            value = values[i, j]
            if value < best[k - 1]:
                at = k - 1
                while at > 0 and best[at - 1] > value:
                    best[at], found[i, at] = best[at - 1], found[i, at - 1]
                    at -= 1
                best[at], found[i, at] = value, j
    return found
