"""p-values when samples are the replicates, and a few samples say little about their variance.

A unit's value has two variances. That from the drawing of its cells is known, and is large for a
small or shallow sample. That between samples is not, so the p-value is averaged over its
posterior, under a prior that is learnt from the other features. This is the moderated test of
Smyth (2004), with a known part in the variance and with no fixed form for the prior.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from .._core.vectors import Array
from .design import Design

LEAST, MOST = 1e-4, 8.0  # variance between samples: of a logarithm, or in units of that of cells
KNOTS = 33  # variances at which the model is fitted at most; a finer grid is interpolated
PRIOR_FEATURES = 5.0  # features' worth of belief in a broad prior, where there are few
FEW = 20  # features, which say too little about each other to be relied on
STRATUM = 200  # features of like noise that share a prior, at least


@dataclass(frozen=True)
class Spread:
    """The posterior of each feature's variance between samples."""

    design: Design
    y: Array
    noise: Array
    grid: Array
    posterior: Array  # grid x features
    information: Array  # about the conditions, likewise

    @classmethod
    def of(cls, design: Design, y: Array, noise: Array) -> Self:
        """From the restricted likelihood of `y`, whose known variance is `noise`."""
        step = min(0.7, 2 / np.sqrt(max(design.n_left, 1)))
        grid = np.exp(np.arange(np.log(LEAST), np.log(MOST), step))
        knots = grid if len(grid) <= KNOTS else np.geomspace(grid[0], grid[-1], KNOTS)
        curves = deviance, information = np.empty((2, len(knots), y.shape[1]))
        for i, between in enumerate(knots):
            weight = 1 / (noise + between)
            fit = design.fit(y, weight)
            misfit = (weight * np.square(y - fit.fitted) - np.log(weight)).sum(axis=0)
            deviance[i], information[i] = misfit + fit.determinant, fit.information
        if knots is not grid:
            deviance, information = CubicSpline(np.log(knots), curves, axis=1)(np.log(grid))
        likelihood = np.exp(np.maximum(deviance.min(axis=0) - deviance, -400) / 2)
        belief = np.full(len(grid), (PRIOR_FEATURES if y.shape[1] < STRATUM else 1) / len(grid))
        posterior = _posterior(likelihood, belief)
        shared = (posterior.sum(axis=1) + belief) / (y.shape[1] + PRIOR_FEATURES)
        order = np.argsort((1 / noise).sum(axis=0))
        for part in np.array_split(order, min(len(order) // STRATUM, 5) or 1):
            if len(part) < len(order):
                posterior[:, part] = _posterior(likelihood[:, part], shared * STRATUM / 4)
        return cls(design, y, noise, grid, posterior, information)

    @property
    def typical(self) -> Array:
        return np.exp(np.log(self.grid) @ self.posterior)

    def p_values(self, statistic: Array) -> Array:
        """The p-values of a chi-squared `statistic` that was computed at the `typical` variance.

        Among few features, none gets a smaller p-value than its own F-test gives it.
        """
        if not (n := self.design.n_tested) or not (left := self.design.n_left):
            return np.ones(len(statistic))
        fit = self.design.fit(self.y, weight := 1 / (self.noise + self.typical))
        scaled = statistic * np.exp((self.information - fit.information) / n)
        p = np.minimum((self.posterior * special.chdtrc(n, scaled)).sum(axis=0), 1)
        if len(p) >= FEW:
            return p
        variance = (weight * np.square(self.y - fit.fitted)).sum(axis=0) / left + 1e-100
        return np.maximum(p, special.fdtrc(n, left, statistic / n / variance))


def _posterior(likelihood: Array, belief: Array) -> Array:
    """By expectation maximisation, in which no feature has a say in its own prior."""
    posterior = np.zeros(likelihood.shape)
    for _ in range(30):
        posterior = likelihood * (belief[:, None] + (posterior.sum(axis=1)[:, None] - posterior))
        posterior /= posterior.sum(axis=0)
    return posterior


def compare_means(design: Design, y: Array, noise: Array) -> tuple[Array, Array]:
    """The effects of the conditions on units x features, and their p-values."""
    spread = Spread.of(design, y, noise)
    weight = 1 / (noise + spread.typical)
    full, null = design.fit(y, weight), design.null.fit(y, weight)
    gain = (weight * np.square(full.fitted - null.fitted)).sum(axis=0)
    return full.effects, spread.p_values(gain)
