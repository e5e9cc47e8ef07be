"""Distances, directions and nearest neighbours."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .parallel import chunks, kernel, threaded_map

Array: TypeAlias = NDArray[Any]

SAMPLE = 1000  # cells that stand for all in an estimate
TINY = 1e-100  # added to a divisor that may be 0
UNDERFLOW = -60  # floor on an exponent, since exp and BLAS crawl on subnormal numbers
MANTISSA_BITS = 23  # of a number in single precision, above which lies its power of two
STRETCH = 32  # values that a search for the smallest looks at together
PARTS = 200  # into which the cells are divided, each around a centre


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


def scatter(values: Array) -> float:
    """A standard deviation that strays do not inflate, from the median absolute deviation."""
    return float(1.48 * np.median(np.abs(values - np.median(values))))


def medoid(values: Array, rows: Array) -> int:
    """Of some rows, the one nearest to their median."""
    return int(rows[norm(values[rows] - np.median(values[rows], axis=0)).argmin()])


def squared_distances(a: Array, b: Array) -> Array:
    """From each row of `a` to each row of `b`."""
    out = -lifted(a) @ lowered(b)
    return np.maximum(out, 0, out=out)


def between(a: Array, tail: Array, b: Array, head: Array) -> Array:
    """The squared distances of `a[tail]` from `b[head]`, without those large arrays."""
    # Each other layout or type of an argument would be compiled anew.
    a, b = (np.ascontiguousarray(each, np.result_type(a, b)) for each in (a, b))
    tail, head = (np.ascontiguousarray(each, np.int64) for each in (tail, head))
    parts = chunks(lambda at: _between(a, tail[at], b, head[at]), len(tail), a.shape[1], "edges")
    return np.concatenate([np.empty(0), *parts])


@kernel
def _between(a: Array, tail: Array, b: Array, head: Array) -> Array:
    out = np.empty(len(tail))
    for e in range(len(tail)):
        squared, i, j = 0.0, tail[e], head[e]
        for c in range(a.shape[1]):
            squared += (a[i, c] - b[j, c]) ** 2
        out[e] = squared
    return out


def gaussian(a: Array, b: Array) -> Array:
    """exp(-squared distance) from each row of `a` to each row of `b`."""
    return gaussian_of_lifted(lifted(a), lowered(b))


def gaussian_of_lifted(a: Array, b: Array) -> Array:
    """`gaussian` for rows that are used often, and so were `lifted` and `lowered` once."""
    return decay(a @ b)


def decay(exponent: Array) -> Array:
    """exp of exponents that are clipped to between `UNDERFLOW` and 0. It may overwrite them."""
    if exponent.dtype != np.float32:
        return np.exp(np.clip(exponent, UNDERFLOW, 0, out=exponent), out=exponent)
    return _decay(exponent.ravel()).reshape(exponent.shape)


@kernel
def _decay(values: Array) -> Array:
    """exp(x) = 2^n exp(x - n log 2), and the last factor by its series. With no overflow or NaN to
    look for, this is three times as fast as NumPy."""
    bits, log_two = values.view(np.int32), np.float32(np.log(2))
    for i in range(len(values)):
        x = min(max(values[i], np.float32(UNDERFLOW)), np.float32(0))
        n = np.floor(x * np.float32(1 / np.log(2)) + np.float32(0.5))
        rest, series = x - n * log_two, np.float32(1)
        for power in (6, 5, 4, 3, 2, 1):
            series = np.float32(1) + series * rest * np.float32(1 / power)
        values[i] = series
        bits[i] += np.int32(n) << MANTISSA_BITS
    return values


def lifted(*parts: Array) -> Array:
    """The parts side by side, then each row's squared length and a 1. Squared distances are linear
    in these."""
    squared = sum(dot(part, part) for part in parts)
    return np.column_stack([*parts, squared, np.ones_like(squared)])


def lowered(b: Array) -> Array:
    """The matrix that takes `lifted` rows to minus their squared distances from these."""
    return np.column_stack([2 * b, -np.ones(len(b), b.dtype), -dot(b, b)]).T


def soft_nearest(squared: Array) -> Array:
    """Rows of exp(-squared), each scaled to sum to 1 however far its nearest entry is."""
    weight = np.exp(np.maximum(squared.min(axis=1, keepdims=True) - squared, UNDERFLOW))
    return weight / weight.sum(axis=1, keepdims=True)


def spaced(n: int, at_most: int) -> Array:
    """Up to `at_most` evenly spaced indices below `n`."""
    return np.linspace(0, n - 1, min(n, at_most)).round().astype(np.int64)


def single(x: Array, *, squared: bool = True) -> Array:
    """In single precision, in which it must fit even if it is to be `squared`."""
    if not np.maximum(x.max(), -x.min()) <= (1e15 if squared else 1e38):
        raise ValueError("Expression or velocity is too large to compute with. Scale it down.")
    return x.astype(np.float32)


def by_position(x: Array) -> Array:
    """An order of the rows that does not depend on the one in which they came."""
    order = np.argsort(x[:, 0])
    # Sorting by several columns is slow, so only the rows that tie in the first are.
    repeats = np.diff(x[order, 0]) == 0
    is_tied = np.r_[repeats, False] | np.r_[False, repeats]
    tied = np.sort(order[is_tied])
    order[is_tied] = tied[np.lexsort(x[tied].T[2::-1])]
    return order


def differs_from_last(x: Array) -> Array:
    """Which rows are no copy of the one before. In sorted rows, those are the distinct ones."""
    return np.r_[True, (x[1:] != x[:-1]).any(axis=1)]


def far_apart(x: Array, count: int) -> list[int]:
    """The first row, and then each time the one furthest from those so far."""
    chosen, gap = [0], np.full(len(x), np.inf)
    while len(chosen) < count:
        gap = np.minimum(gap, norm(x - x[chosen[-1]]))
        chosen.append(int(gap.argmax()))
    return chosen


def diameter(x: Array) -> float:
    """The largest distance between cells, as two sweeps estimate it."""
    far = x[norm(x - x[0]).argmax()]
    return float(norm(x - far).max())


def nearest(query: Array, reference: Array, k: int) -> Array:
    """Indices of the `k` rows of `reference` nearest to each row of `query`, nearest first; or
    of all, if there are fewer.

    On landmarks this is two to three times as fast as SciPy's k-d tree or scikit-learn's search.
    """
    k, half = min(k, len(reference)), dot(reference, reference) / 2
    right = np.column_stack([reference, half]).T

    def work(rows: slice) -> Array:
        part = np.negative(query[rows], dtype=right.dtype)
        rank = np.column_stack([part, np.ones(len(part), part.dtype)]) @ right
        return rank.argmin(axis=1)[:, None] if k == 1 else smallest(rank, k)

    return np.concatenate(chunks(work, len(query), len(reference), "neighbours"))


def nearest_nearby(query: Array, reference: Array, k: int, searched: int) -> Array:
    """`nearest`, among only the `searched` rows of `reference` around each part of the data."""
    centres = reference[spaced(len(reference), max(PARTS, 30 * len(reference) // searched))]
    part, out = nearest(query, centres, 1)[:, 0], np.empty((len(query), k), np.int64)
    parts = np.split(np.argsort(part), np.cumsum(np.bincount(part, minlength=len(centres)))[:-1])
    squared = dot(reference, reference)

    def work(number: int) -> None:
        if len(rows := parts[number]):
            away = squared - reference @ (2 * centres[number])
            among = np.argpartition(away, min(searched, len(away)) - 1)[:searched]
            among = among[np.argsort(away[among])]
            out[rows] = among[nearest(query[rows], reference[among], k)]

    list(threaded_map(work, list(range(len(centres))), "placing"))
    return out


def smallest(values: Array, k: int) -> Array:
    """Columns of the `k` smallest values in each row, smallest first; -1 for infinite ones."""
    return _smallest(np.ascontiguousarray(values), values.argmin(axis=1), k)


@kernel
def _smallest(values: Array, start: Array, k: int) -> Array:
    """Scan outward from each row's minimum. Landmarks are sorted, so few later values get in, and
    most stretches are passed over after a count that the processor does all at once."""
    n_stretches = -(-values.shape[1] // STRETCH)
    found, best = np.full((len(values), k), -1, np.int64), np.empty(k, values.dtype)
    for i in range(len(values)):
        best[:], home, columns = np.inf, start[i] // STRETCH, found[i]
        for turn in range(n_stretches):
            first = STRETCH * (home + turn if home + turn < n_stretches else n_stretches - 1 - turn)
            stretch, bound, n_smaller = values[i, first : first + STRETCH], best[k - 1], 0
            for j in range(len(stretch)):
                n_smaller += stretch[j] < bound
            for j in range(len(stretch) if n_smaller else 0):
                value, at = stretch[j], k - 1
                if value < best[at]:
                    while at > 0 and best[at - 1] > value:
                        best[at], columns[at] = best[at - 1], columns[at - 1]
                        at -= 1
                    best[at], columns[at] = value, first + j
    return found
