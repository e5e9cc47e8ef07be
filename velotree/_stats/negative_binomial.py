"""Negative binomial regression of many features on one design, by reweighted least squares."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._core.vectors import Array
from .design import Design
from .replicates import Spread

# Quasi-Poisson dispersions added to the smallest condition, so that a change from none is finite.
PRIOR = 0.25
USUAL = 0.05  # a dispersion to start from
STEPS, SETTLED = 25, 1e-3


class Change(NamedTuple):
    """The change of each feature between the conditions."""

    log2: Array  # conditions but the first x features
    statistic: Array  # of the likelihood ratio
    pval: Array


@dataclass(frozen=True)
class Counts:
    """Units x features. At mean m, the variance is `quasi_dispersion` * m + dispersion * m²."""

    design: Design
    seen: Array
    expected: Array  # if neither the conditions nor the samples differed
    quasi_dispersion: Array

    def of(self, features: Array) -> Self:
        parts = (part[:, features] for part in (self.seen, self.expected, self.quasi_dispersion))
        return type(self)(self.design, *parts)

    def scaled(self, factor: Array) -> Self:
        return replace(self, expected=self.expected * factor)

    def compare(self) -> Change:
        """Test the conditions, with dispersions that are estimated from the samples."""
        mean = self.fit(self.design, USUAL)[0]
        noise = self.quasi_dispersion / mean
        working = np.log(mean / self.expected) + self._padded / mean - 1
        spread = Spread.of(self.design, working, noise)
        effects, statistic = self.likelihood_ratio(spread.typical)
        return Change(effects, statistic, spread.p_values(statistic))

    def likelihood_ratio(self, dispersion: Array | float) -> tuple[Array, Array]:
        """The log2 fold changes, and twice the log likelihood that they gain."""
        full, effects = self.fit(self.design, dispersion)
        null = self.fit(self.design.null, dispersion)[0]
        y, size = self._padded / self.quasi_dispersion, self.quasi_dispersion / dispersion
        gain = y * np.log(full / null) - (y + 1 / dispersion) * np.log(
            (full + size) / (null + size)
        )
        return effects / np.log(2), np.maximum(2 * gain.sum(axis=0), 0)

    def fit(self, design: Design, dispersion: Array | float) -> tuple[Array, Array]:
        """The means, and the effects of the conditions on their logarithm."""
        ratio, noise = self._padded / self.expected, self.quasi_dispersion / self.expected
        log = np.log((ratio + 1) / 2)
        effects = np.empty((design.n_conditions - 1, ratio.shape[1]))
        active, between = np.arange(ratio.shape[1]), np.broadcast_to(dispersion, ratio.shape[1])
        for _ in range(STEPS):
            # Newton's step. The log likelihood is concave, and flat only far from its peak.
            y, mean, a, b = (
                ratio[:, active],
                np.exp(log[:, active]),
                noise[:, active],
                between[active],
            )
            slope, bend = (y - mean) / (a + b * mean), mean * (a + b * y) / (a + b * mean) ** 2
            fit = design.fit(log[:, active] + slope / bend, bend)
            step, effects[:, active] = fit.fitted - log[:, active], fit.effects
            longest = np.abs(step).max(axis=0)
            log[:, active] += step / np.maximum(longest / 2, 1)
            if not len(active := active[longest > SETTLED]):
                break
        return self.expected * np.exp(log), effects

    @cached_property
    def _padded(self) -> Array:
        held = self.design.members @ (self.expected / self.quasi_dispersion)
        share = PRIOR / held.min(axis=0)
        return (self.seen + share * self.expected) / (1 + share)
