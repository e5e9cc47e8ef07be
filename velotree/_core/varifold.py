"""The squared oriented-varifold distance (Kaltenmark, Charlier and Charon 2017), by features.

A straight piece of a curve is an atom (middle / sigma_x, tangent / sigma_t), weighted by its
length. The kernel between two atoms is exp(-squared distance), and the inner product of two
curves is the weighted double sum of that kernel. Features are vectors with those inner products.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.sparse import block_diag, csr_array, eye_array

from .parallel import chunks, progress
from .polylines import Curves
from .vectors import (
    Array,
    decay,
    dot,
    gaussian_of_lifted,
    lifted,
    lowered,
    norm,
    spaced,
    squared_distances,
)

QUICK_POOL, PIVOT_POOL = 2000, 8000  # atoms among which pivots are drawn
PIVOT_BLOCK = 48  # pivots that are added at a time, at least
HIGHEST_RANK = 5000  # so that the features of 12,000 landmarks take under half a GiB
STALLED = 0.9  # if a block leaves this share of the error, the rest is each curve's own noise
COMPRESSION = 0.1  # share of the tolerance that is spent on dropping weak principal axes
LEADING_BITS = np.uint32(0xFFFFFF00)  # of a number in single precision, which give five digits
SINGLE_PRECISION = 0.01  # the least tolerance for which it is enough


@dataclass(frozen=True)
class Atoms:
    """The atoms of some curves."""

    lifted: Array  # their places, in the form that `vectors.lifted` gives
    weights: csr_array  # curves x atoms; the atoms of each curve follow each other

    @classmethod
    def of(cls, curves: Curves, sigma_x: float, sigma_t: float, precision: type = float) -> Self:
        owner, middle, step = curves.pieces(precision)
        length, centre = norm(step), curves.points.mean(axis=0)
        middle -= centre
        middle /= sigma_x
        step /= sigma_t * length[:, None]
        weights = csr_array((length, (owner, np.arange(len(owner)))), (len(curves), len(owner)))
        return cls(lifted(middle, step), weights)

    @property
    def place(self) -> Array:
        return self.lifted[:, :-2]

    def take(self, curves: Array | slice) -> Self:
        own = self.weights[curves]
        entries = own.data, np.arange(own.nnz), own.indptr
        atoms = own.indices
        if isinstance(curves, slice):  # which needs no copy
            atoms = slice(*self.weights.indptr[[curves.start, curves.stop]])
        return type(self)(self.lifted[atoms], csr_array(entries, (own.shape[0], own.nnz)))

    def products(self, other: Self) -> Array:
        """The inner product of each of these curves with each of the `other`."""

        def work(rows: slice) -> Array:
            own = self.take(rows)
            return np.asarray(own.weights @ gaussian_of_lifted(own.lifted, theirs) @ weights)

        n_curves, theirs, weights = self.weights.shape[0], lowered(other.place), other.weights.T
        width = len(other.place) * len(self.place) // n_curves
        return np.concatenate(chunks(work, n_curves, width, "varifolds"))

    def squared_norms(self) -> Array:
        """The inner product of each curve with itself."""
        pointer, sizes = self.weights.indptr, np.diff(self.weights.indptr)
        out = np.zeros(len(sizes))
        for size in np.unique(sizes[sizes > 0]):
            atoms = pointer[:-1][sizes == size, None] + np.arange(size)
            place, length = self.place[atoms], self.weights.data[atoms]
            own = dot(place, place)
            exponent = 2 * place @ place.transpose(0, 2, 1) - own[:, None] - own[:, :, None]
            kernel = decay(exponent)
            out[sizes == size] = dot(length, (kernel @ length[:, :, None])[:, :, 0])
        return out


def exact_features(curves: Curves, sigma_x: float, sigma_t: float) -> Array:
    """Features that give the double sum to rounding error."""
    atoms = Atoms.of(curves, sigma_x, sigma_t)
    factor, order = _pivoted_cholesky(atoms.products(atoms), -1)
    return factor[np.argsort(order)] if factor.size else np.zeros((len(curves), 1))


def features(
    curves: Curves,
    sigma_x: float,
    sigma_t: float,
    tolerance: float,
    rng: np.random.Generator,
    *,
    quick: bool = False,
) -> tuple[Array, float]:
    """Features of low rank, and their error, by randomly pivoted Cholesky (Chen et al. 2022).

    The pivots are single atoms at first, which are cheap and explain what curves share. Whole
    curves follow until the `tolerance` is met. `quick` stops when atoms no longer help.
    """
    n, precision = len(curves), np.float32 if tolerance >= SINGLE_PRECISION else np.float64
    atoms = Atoms.of(curves, sigma_x, sigma_t, precision)
    # The first atom of a curve holds the noise of its cell, which no other curve shares.
    shared = np.flatnonzero(~np.isin(np.arange(len(atoms.place)), atoms.weights.indptr))
    pool = rng.permutation(shared)[: QUICK_POOL if quick else PIVOT_POOL]
    weights = block_diag([atoms.weights, eye_array(len(pool))], "csr", precision)
    both = Atoms(np.vstack([atoms.lifted, atoms.lifted[pool]]), csr_array(weights))
    residual = np.r_[atoms.squared_norms(), np.ones(len(pool))]
    found = np.zeros((len(residual), 1), precision)
    error, goal = np.inf, tolerance * (1 - 2 * COMPRESSION)
    for rows in [np.arange(n, len(residual))] + [np.arange(n)] * (not quick or not len(pool)):
        floor = np.sqrt(np.finfo(precision).eps) * residual[rows].max(initial=0)
        start = found.shape[1]
        for _ in progress(count(), "pivots"):
            if error <= goal or found.shape[1] >= HIGHEST_RANK or (residual[rows] <= floor).all():
                break
            # Pivots are drawn where most is left to explain.
            size = max(PIVOT_BLOCK, (found.shape[1] - start) // 2)
            drawn = rows[np.argsort(-residual[rows] / rng.exponential(size=len(rows)))[: 2 * size]]
            left = both.take(drawn).products(both.take(drawn)) - found[drawn] @ found[drawn].T
            left = left.astype(float)
            np.fill_diagonal(left, residual[drawn])  # so that rounding does not choose among equals
            corner, order = _pivoted_cholesky(left, floor / 2)
            block = drawn[order[: (size := min(size, corner.shape[1]))]]
            left = both.products(both.take(block)) - found @ found[block].T
            new = solve_triangular(corner[:size, :size].astype(precision), left.T, lower=True).T
            found, residual, before = np.hstack([found, new]), residual - dot(new, new), error
            residual[drawn[order[corner.shape[1] :]]] = residual[block] = 0
            error = _error(found[:n], residual[:n])
            if error > STALLED * before and rows[0] == n:
                break
    error = error / (1 - 2 * COMPRESSION) if np.isfinite(error) else 0.0
    return _compressed(found[:n], COMPRESSION * tolerance).astype(float), error


def distances(features: Array, dtype: type = np.float64) -> Array:
    """Squared distances between rows: symmetric, and 0 on the diagonal."""
    centred = features - features.mean(axis=0, dtype=float)
    left, right = -lifted(centred), lowered(centred)
    out: Array = np.empty((len(centred),) * 2, dtype)

    def work(rows: slice) -> None:
        part = left[rows] @ right[:, : rows.stop]
        corner = np.tril(np.maximum(part, 0, out=part)[:, rows], -1)
        part[:, rows] = corner + corner.T
        out[rows, : rows.stop] = part
        out[: rows.stop, rows] = part.T

    chunks(work, len(out), len(out), "dissimilarity")
    return out


def on_demand(features: Array) -> Callable[[Array, Array], Array]:
    """A function that gives the squared distances from some rows to others. It computes in single
    precision, which loses some digits of the smallest."""
    centred = (features - features.mean(axis=0, dtype=float)).astype(np.float32)
    left, right = -lifted(centred), lowered(centred).T
    return lambda some, others: np.maximum(left[some] @ right[others].T, 0)


def shorten(distances: Array) -> None:
    """Drop the last digits of distances in single precision, which would not compress in a file."""
    distances.view(np.uint32)[:] &= LEADING_BITS


def _error(features: Array, residual: Array) -> float:
    """The relative error of the squared distances, in the Frobenius norm. What the features miss
    of two curves' own norms, the `residual`, is missing from their distance too."""
    sample = features[spaced(len(features), 2 * PIVOT_BLOCK)].astype(float)
    missing = 2 * (np.mean(residual**2) + np.mean(residual) ** 2)
    return float(np.sqrt(missing / (np.mean(squared_distances(sample, sample) ** 2) or 1)))


def _compressed(features: Array, share: float) -> Array:
    """On principal axes, strongest first, without those that hold a `share` of the variance."""
    centred = features - features.mean(axis=0)
    variance, axes = np.linalg.eigh(centred.T @ centred)
    keep = np.cumsum(variance) >= share * variance.sum()
    return np.asarray(features @ axes[:, keep][:, ::-1])


def _pivoted_cholesky(matrix: Array, floor: float) -> tuple[Array, Array]:
    """L and an order such that L L' is `matrix[order][:, order]`, up to pivots under `floor`, or
    up to rounding error if that is negative."""
    factor, order, rank, _ = dpstrf(matrix, tol=floor, lower=1)
    return np.tril(factor)[:, :rank], order - 1
