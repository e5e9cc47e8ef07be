"""The linear model of an experiment, and its weighted least squares for many features at once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from .._core.vectors import Array


class Fit(NamedTuple):
    """Of each feature. The determinants are logarithms, and of the normal equations."""

    fitted: Array  # units x features
    effects: Array  # conditions but the first x features; NaN where the design does not tell
    determinant: Array
    information: Array  # the part of `determinant` that belongs to the conditions


@dataclass(frozen=True)
class Design:
    """A row for each unit, which is the cells of one sample in one condition.

    The model is a level for each block, a slope for each covariate, and an effect for each
    condition but the first. A block is a paired sample, or all the samples that are not paired.
    """

    condition: Array
    block: Array
    covariates: Array  # units x columns
    n_conditions: int

    def __len__(self) -> int:
        return len(self.condition)

    def among(self, units: Array) -> Self:
        parts = self.condition[units], self.block[units], self.covariates[units]
        return type(self)(*parts, self.n_conditions)

    @cached_property
    def null(self) -> Self:
        """The same without the conditions."""
        return replace(self, condition=np.zeros_like(self.condition))

    @cached_property
    def members(self) -> Array:
        """Conditions x units."""
        return self.condition == np.arange(self.n_conditions)[:, None]

    @property
    def n_tested(self) -> int:
        """The degrees of freedom of the conditions."""
        return int((self._independent >= self.covariates.shape[1]).sum())

    @property
    def n_left(self) -> int:
        """The degrees of freedom of the residuals."""
        return len(self) - len(self._blocks) - len(self._independent)

    @cached_property
    def estimable(self) -> Array:
        """Which conditions can be told from the first."""
        every = np.arange(self._columns.shape[1])
        ranks = [self._rank(every[every != c]) for c in every[self.covariates.shape[1] :]]
        return np.array(ranks) < len(self._independent)

    def fit(self, y: Array, weight: Array) -> Fit:
        """Both are units x features. Blocks are swept out, so that many donors cost little."""
        x, blocks = self._columns[:, self._independent], self._blocks
        total = blocks @ weight
        centre = ((x.T[:, None] * blocks) @ weight / total).transpose(2, 0, 1)
        level = blocks.T @ (blocks @ (weight * y) / total)
        x = x.T - centre[..., blocks.argmax(axis=0)]
        weighted = x * weight.T[:, None]
        gram = weighted @ x.transpose(0, 2, 1)
        slopes = np.linalg.solve(gram, weighted @ y.T[..., None])[..., 0]
        every = np.zeros((self._columns.shape[1], y.shape[1]))
        every[self._independent] = slopes.T
        effects = np.where(self.estimable[:, None], every[self.covariates.shape[1] :], np.nan)
        nuisance = slice(len(self._independent) - self.n_tested)
        whole, part = (np.linalg.slogdet(m)[1] for m in (gram, gram[:, nuisance, nuisance]))
        fitted = level + np.einsum("gp,gpu->ug", slopes, x)
        return Fit(fitted, effects, whole + np.log(total).sum(axis=0), whole - part)

    @cached_property
    def _blocks(self) -> Array:
        return (self.block == np.unique(self.block)[:, None]).astype(float)

    @cached_property
    def _columns(self) -> Array:
        """Covariates and then conditions, less their means in each block."""
        x, blocks = np.hstack([self.covariates, self.members[1:].T], dtype=float), self._blocks
        return x - blocks.T @ (blocks @ x / blocks.sum(axis=1, keepdims=True))

    @cached_property
    def _independent(self) -> Array:
        """The columns that say something which those before them do not."""
        ranks = [self._rank(np.arange(n)) for n in range(self._columns.shape[1] + 1)]
        return np.flatnonzero(np.diff(ranks))

    def _rank(self, columns: Array) -> int:
        x = self._columns[:, columns]
        return int(np.linalg.matrix_rank(x, 1e-5)) if x.size else 0
