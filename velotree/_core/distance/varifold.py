"""The squared oriented-varifold distance (Kaltenmark, Charlier and Charon 2017), by features.

A straight piece of a curve is an atom (middle / sigma_x, tangent / sigma_t), weighted by its
length. The kernel between two atoms is exp(-squared distance), and the inner product of two
curves is the weighted double sum of that kernel.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpstrf
from scipy.sparse import csr_array

from ..curves.polylines import Curves
from ..parallel import chunks
from ..vectors import Array, dot, gaussian, norm, spaced, squared_distances

WIDE_ANGLE = 2.0  # a sigma_t under which only opposite tangents differ much
PROBES = 48  # curves whose exact distances measure the error
POOL = 3072  # atoms among which pivots are chosen
BLOCK = 48  # pivots that are drawn at a time, at least
BUDGET = 2_000_000  # rank times atoms
ODD_CURVES = 100  # that get a feature of their own, at most
AFFORDABLE = 25_000  # atoms for which the double sum can step in
SAFETY = 0.55  # share of the tolerance that the probes must meet, since they are a sample


@dataclass(frozen=True)
class Atoms:
    """The atoms of some curves."""

    place: Array
    weights: csr_array  # curves x atoms

    @classmethod
    def of(cls, curves: Curves, sigma_x: float, sigma_t: float, centre: Array) -> Self:
        owner, middle, step = curves.pieces()
        length = norm(step)
        place = np.hstack([(middle - centre) / sigma_x, step / (sigma_t * length[:, None])])
        shape = len(curves), len(owner)
        return cls(place, csr_array((length, (owner, np.arange(len(owner)))), shape=shape))

    def sums(self, others: Array, then: csr_array | None = None) -> Array:
        """The kernel with each of `others`, summed along each curve, and then times `then`."""
        n_curves, pointer = self.weights.shape[0], self.weights.indptr

        def work(rows: slice) -> Array:
            atoms = slice(pointer[rows.start], pointer[rows.stop])
            length = self.weights.data[atoms].astype(others.dtype)
            index = np.arange(len(length)), pointer[rows.start : rows.stop + 1] - atoms.start
            weights = csr_array((length, *index), shape=(rows.stop - rows.start, len(length)))
            part = weights @ gaussian(self.place[atoms].astype(others.dtype), others)
            return np.asarray(part if then is None else part @ then, dtype=float)

        width = len(others) * len(self.place) // n_curves
        return np.concatenate(chunks(work, n_curves, width, "varifolds"))

    def squared_norms(self, precision: type) -> Array:
        """Each curve's exact inner product with itself."""
        pointer, count = self.weights.indptr, np.diff(self.weights.indptr)
        out = np.zeros(len(count))
        for size in np.unique(count[count > 0]):
            atoms = pointer[:-1][count == size, None] + np.arange(size)
            place, length = self.place[atoms].astype(precision), self.weights.data[atoms]
            own = dot(place, place)
            exponent = 2 * place @ place.transpose(0, 2, 1) - own[:, None] - own[:, :, None]
            kernel = np.exp(np.clip(exponent, -60, 0))
            out[count == size] = dot(length, (kernel @ length[:, :, None])[:, :, 0])
        return out


def products(curves: Curves, sigma_x: float, sigma_t: float) -> Array:
    """Exact inner products between the curves."""
    atoms = Atoms.of(curves, sigma_x, sigma_t, curves.points.mean(axis=0))
    return atoms.sums(atoms.place, atoms.weights.T)


def exact_features(curves: Curves, sigma_x: float, sigma_t: float) -> Array:
    """Features that give the double sum to rounding error."""
    gram = products(curves, sigma_x, sigma_t)
    factor, order = _pivoted_cholesky(gram, 1e-14 * gram.max())
    return factor[np.argsort(order)] if factor.size else np.zeros((len(curves), 1))


def features(
    curves: Curves,
    sigma_x: float,
    sigma_t: float,
    tolerance: float,
    rng: np.random.Generator,
    *,
    thrifty: bool = False,
) -> tuple[Array, float]:
    """Nystrom features (Williams and Seeger 2001) that meet `tolerance`, and the error on probes.

    The error is the Frobenius norm of the error in the squared distances, relative to theirs.
    With `thrifty` the rank stops at a budget: only noise needs more, and it moves no parent far.
    """
    centre = curves.points.mean(axis=0)
    atoms = Atoms.of(curves, sigma_x, sigma_t, centre)
    probed = np.argsort(atoms.weights.sum(axis=1), kind="stable")[spaced(len(curves), PROBES)]
    probes = Atoms.of(curves.take(probed), sigma_x, sigma_t, centre)
    if len(curves) <= PROBES or len(atoms.place) <= 4 * BLOCK:
        return exact_features(curves, sigma_x, sigma_t), 0.0
    precision, floor = (np.float32, 1e-6) if tolerance >= 3e-4 else (np.float64, 1e-13)
    gram = probes.sums(probes.place.astype(precision), probes.weights.T)
    truth = np.diag(gram)[:, None] + np.diag(gram) - 2 * gram
    # Long atoms matter most, and each curve gets its share of the pool, however short.
    count = np.diff(atoms.weights.indptr)
    chance = atoms.weights.data / np.repeat(count, count)
    pool = atoms.place[np.argsort(rng.exponential(size=len(chance)) / chance)[:POOL]]
    chosen, trial, error = np.empty(0, int), np.empty((PROBES, 0)), np.inf
    factor = np.empty((0, 0))
    for block, rows in _pivots(pool, floor, rng):
        known = probes.sums(pool[block].astype(precision)) - trial @ rows[:, : len(chosen)].T
        trial = np.hstack([trial, solve_triangular(rows[:, len(chosen) :], known.T, lower=True).T])
        factor = np.vstack([np.pad(factor, ((0, 0), (0, len(block)))), rows])
        chosen = np.r_[chosen, block]
        wrong = squared_distances(trial, trial) - truth
        error = float(np.linalg.norm(wrong) / (np.linalg.norm(truth) or 1))
        if error <= SAFETY * tolerance:
            break
        if thrifty and len(chosen) >= max(2 * BLOCK, BUDGET / len(atoms.place)):
            tolerance = error / SAFETY + 1e-12
            break
    if error > SAFETY * tolerance and len(atoms.place) <= AFFORDABLE:
        return exact_features(curves, sigma_x, sigma_t), 0.0
    found = solve_triangular(factor, atoms.sums(pool[chosen].astype(precision)).T, lower=True).T
    allowed = 0.3 * tolerance * (np.sqrt(np.mean(truth**2)) or 1)
    missed = atoms.squared_norms(precision) - dot(found, found)
    odd, unmended = _odd_curves(missed - missed[probed].max(), allowed)
    if len(odd):
        own = Atoms.of(curves.take(odd), sigma_x, sigma_t, centre)
        rest = atoms.sums(own.place.astype(precision), own.weights.T) - found @ found[odd].T
        corner, order = _pivoted_cholesky(rest[odd], 1e-3 * missed[odd].min())
        order = order[: corner.shape[1]]
        extra = solve_triangular(corner[: len(order)], rest[:, order].T, lower=True).T
        found = np.hstack([found, extra])
    error = np.hypot(error, 0.3 * tolerance * unmended / allowed)
    return _compress(found, 0.2 * tolerance), float(error)


def sketch(curves: Curves) -> Array:
    """Rough features, for finding pasts that differ a lot: from one block of atoms, on every
    third point of each curve."""
    coarse = curves.thinned(3)
    atoms = Atoms.of(coarse, coarse.lengths().max() / 4, WIDE_ANGLE, coarse.points.mean(axis=0))
    pivots = atoms.place[spaced(len(atoms.place), BLOCK)]
    factor, order = _pivoted_cholesky(gaussian(pivots, pivots), 1e-4)
    sums = atoms.sums(pivots[order[: factor.shape[1]]].astype(np.float32))
    return np.asarray(solve_triangular(factor[: factor.shape[1]], sums.T, lower=True).T)


def _odd_curves(excess: Array, allowed: float) -> tuple[Array, float]:
    """The curves that need a feature of their own, and the error that the others then add.

    A curve unlike the probes is badly approximated unseen by them, but shows it in its own norm.
    What is missing from that, its `excess`, is missing from its whole row and column.
    """
    order = np.argsort(-excess)
    squares = np.maximum(excess[order], 0) ** 2
    left = np.sqrt(2 * np.r_[np.cumsum(squares[::-1])[::-1], 0] / len(excess))
    count = min(int(np.count_nonzero(left > allowed)), ODD_CURVES)
    return order[:count], float(left[count])


def _pivots(pool: Array, floor: float, rng: np.random.Generator) -> Iterator[tuple[Array, Array]]:
    """Randomly pivoted Cholesky (Chen et al. 2022): blocks of atoms, with rows of the factor.

    Each block is drawn where the kernel is as yet worst explained.
    """
    factor, residual, rank = np.empty((len(pool), len(pool))), np.ones(len(pool)), 0
    while rank < len(factor) and residual.max() > 2 * floor:
        size = min(max(BLOCK, rank // 3), len(factor) - rank)
        wait = rng.exponential(size=len(pool)) / np.maximum(residual, 1e-30)
        drawn = np.argsort(wait)[: 2 * size]
        left = gaussian(pool[drawn], pool[drawn]) - factor[:rank, drawn].T @ factor[:rank, drawn]
        np.fill_diagonal(left, residual[drawn])  # at first all are 1, and rounding must not choose
        corner, order = _pivoted_cholesky(left, floor)
        size = min(size, corner.shape[1])
        if not size:
            return
        block = drawn[order[:size]]
        left = gaussian(pool[block], pool) - factor[:rank, block].T @ factor[:rank]
        inverse = solve_triangular(corner[:size, :size], np.eye(size), lower=True)
        new = np.matmul(inverse, left, out=factor[rank : rank + size])
        residual -= np.einsum("ij,ij->j", new, new)
        rank += size
        yield block, factor[:rank, block].T


def distances(features: Array, dtype: type = np.float64) -> Array:
    """Squared distances between rows: symmetric, and 0 on the diagonal."""
    centred = features - features.mean(axis=0, dtype=float)
    out: Array = np.empty((len(centred),) * 2, dtype)

    def work(rows: slice) -> None:
        part = squared_distances(centred[rows], centred[: rows.stop])
        part[:, rows] = np.tril(part[:, rows], -1) + np.tril(part[:, rows], -1).T
        out[rows, : rows.stop] = part
        out[: rows.stop, rows] = part.T

    chunks(work, len(out), len(out), "dissimilarity")
    return out


def _compress(features: Array, tolerance: float) -> Array:
    """Drop the weakest principal axes while they hold under `tolerance` of the variance."""
    centred = features - features.mean(axis=0)
    variance, axes = np.linalg.eigh(centred.T @ centred)
    keep = np.cumsum(variance) >= tolerance * variance.sum()
    return np.asarray(features @ axes[:, keep][:, ::-1])


def _pivoted_cholesky(matrix: Array, floor: float) -> tuple[Array, Array]:
    """L and an order such that L L' is `matrix[order][:, order]`, up to pivots under `floor`."""
    factor, order, rank, _ = dpstrf(matrix, tol=floor, lower=1)
    return np.tril(factor)[:, :rank], order - 1
