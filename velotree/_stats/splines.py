"""Least-squares cubic splines of many genes on time, from sums over the cells."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import BSpline
from scipy.special import fdtrc, stdtrit

from .._core.vectors import Array

STATIONS = 100  # times at which a trend is given
PER_FUNCTION = 10  # cells for each of its basis functions, at least


@dataclass(frozen=True)
class Basis:
    """Cubic B-splines with knots halfway between even spacing and quantiles of time."""

    knots: Array

    @classmethod
    def on(cls, time: Array, df: int) -> Self:
        even = np.linspace(time.min(), time.max(), df - 2)
        cuts = np.unique((even + np.quantile(time, np.linspace(0, 1, df - 2))) / 2)
        cuts = cuts if len(cuts) > 1 else np.r_[cuts, cuts + 1]
        return cls(np.r_[[cuts[0]] * 3, cuts, [cuts[-1]] * 3])

    def __call__(self, time: Array) -> Array:
        inside = np.clip(time, self.knots[0], self.knots[-1])
        if not len(inside):
            return np.zeros((0, len(self.knots) - 4))
        return np.asarray(BSpline.design_matrix(inside, self.knots, 3).toarray())


def sums(design: Array, y: Array) -> Array:
    """All that a fit needs of some cells. Those of disjoint sets of cells add up.

    With B the design, the rows are [B'B, B'y] and then [0, sum of y^2].
    """
    top = design.T @ np.hstack([design, y])
    return np.vstack([top, np.r_[np.zeros(len(top)), np.einsum("ij,ij->j", y, y)]])


@dataclass(frozen=True)
class SplineFit:
    """A spline for each gene."""

    coefficients: Array  # basis functions x genes
    inverse: Array  # of B'B
    rank: int
    n_cells: int
    residual: Array  # sum of squares around the spline
    total: Array  # sum of squares around the mean

    @classmethod
    def of(cls, sums: Array) -> Self:
        p = len(sums) - 1
        gram, moments, squares = sums[:p, :p], sums[:p, p:], sums[p, p:]
        inverse = np.linalg.pinv(gram, 1e-10, hermitian=True)
        coefficients = inverse @ moments
        # B-splines sum to 1, so the sums of 1 and of y are sums over the basis.
        n = round(gram.sum())
        total = squares - moments.sum(axis=0) ** 2 / max(n, 1)
        total = np.where(total > 1e-12 * squares, total, 0)
        residual = np.clip(squares - (coefficients * moments).sum(axis=0), 0, total)
        return cls(coefficients, inverse, round(np.trace(inverse @ gram)), n, residual, total)

    def predict(self, design: Array) -> Array:
        """Fitted values, as times x genes."""
        return design @ self.coefficients

    def leverage(self, design: Array) -> Array:
        """At each time, one over the number of cells that the fit in effect averages."""
        return np.maximum(((design @ self.inverse) * design).sum(axis=1), 0)


def trend(time: Array, y: Array, sample: Array, df: int) -> Array:
    """Times, the fitted values, and half the width of their 95% band, each as stations x genes.

    The variance is the sandwich estimate, since counts scatter more where they are high. With
    several samples, it is from the fits that leave one sample out. A spline cannot follow a steep
    rise, so the band also allows for its bias, as a spline with three times the knots shows it.
    """
    if len(time) < 4:
        return np.full((3, STATIONS, y.shape[1]), np.nan)
    df = int(np.clip(len(time) // PER_FUNCTION, 4, df))
    basis = Basis.on(time, df)
    finer = Basis.on(time, 3 * df - 6 if len(time) >= 4 * PER_FUNCTION else df)
    grid = np.linspace(np.quantile(time, 0.005), np.quantile(time, 0.995), STATIONS)
    parts = [sums(basis(time[sample == s]), y[sample == s]) for s in np.unique(sample)]
    whole, n = np.sum(parts, axis=0), len(parts)
    fit, fine = SplineFit.of(whole), SplineFit.of(sums(finer(time), y))
    mean, leverage = fit.predict(basis(grid)), fit.leverage(basis(grid))

    # Both splines are linear in y: weights @ design.T @ y.
    design = np.hstack([basis(time), finer(time)])
    own, other = basis(grid) @ fit.inverse, finer(grid) @ fine.inverse
    left_out = np.maximum(1 - fit.leverage(basis(time)), 1 / PER_FUNCTION)[:, None]
    scatter = _scatter(design, np.square((y - fit.predict(basis(time))) / left_out))
    variance, noise = (
        np.einsum("ip,iq,pqg->ig", weights, weights, scatter, optimize=True).clip(0)
        for weights in (np.hstack([own, 0 * other]), np.hstack([own, -other]))
    )
    squared_bias = (np.square(mean - fine.predict(finer(grid))) - noise).clip(0)
    if n > 1:
        others = [SplineFit.of(whole - part).predict(basis(grid)) for part in parts]
        variance, freedom = (n - 1) * np.var(others, axis=0), np.full(STATIONS, n - 1.0)
    else:
        # A run of zeros is no proof of a mean of zero: add one cell that scatters as all do.
        variance += np.outer(leverage**2, fit.residual / max(fit.n_cells - fit.rank, 1))
        freedom = np.maximum(1 / np.maximum(leverage, 1 / len(time)) - 1, 1)
    margin = stdtrit(freedom, 0.975)[:, None] * np.sqrt(variance + squared_bias)
    return np.array(np.broadcast_arrays(grid[:, None], mean, margin))


def _scatter(design: Array, variance: Array) -> Array:
    """B' diag(variance) B for each gene, as functions x functions x genes."""
    rows = []
    for column in design.T:
        cells = np.flatnonzero(column)
        rows.append((design[cells].T * column[cells]) @ variance[cells])
    return np.array(rows)


def f_test(small: Array, large: Array, gained: int, left: int) -> tuple[Array, Array]:
    """F and p for nested models with residual sums of squares `small` >= `large`."""
    if gained < 1 or left < 1:
        return np.zeros(len(small)), np.ones(len(small))
    floor = 1e-12 * small + 1e-100
    f = np.maximum(small - large, 0) / gained / (np.maximum(large, floor) / left)
    return f, fdtrc(gained, left, f)
