"""The linear model of an experiment, and its weighted least squares for many features at once.

The model has two factors, blocks and conditions. The one with more levels is absorbed, as fixed
effects are in a panel regression: its levels are eliminated from the normal equations. So the
cost is linear in the donors of a large cohort, and in the guides of a large screen.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from .._core.parallel import CHUNK_VALUES, slices
from .._core.vectors import Array

DEPENDENT = 1e-10  # a mean square under which a combination of columns counts as zero


@dataclass(frozen=True)
class LinearFit:
    """The weighted least squares of each feature."""

    design: "Design"
    weight: Array
    fitted: Array  # units x features
    effects: Array  # conditions but the first x features; NaN where the design does not tell
    determinant: Array  # of the normal equations, as a logarithm

    @property
    def information(self) -> Array:
        """The part of `determinant` that belongs to the conditions."""
        return self.determinant - self.design.null.fit(self.fitted, self.weight).determinant


class _Products(NamedTuple):
    """Sparse matrices with a column for each unit. Times the weights, they give weighted sums."""

    levels: sparse.csr_array  # indicators of the absorbed factor's levels
    columns: sparse.csr_array  # the covariates, and indicators of the other factor's levels
    crossed: sparse.csr_array  # each level times each column
    squared: sparse.csr_array  # each column times each column

    def of(self, chosen: Array) -> "_Products":
        """With only some of the columns."""
        n_levels, n = self.levels.shape[0], self.columns.shape[0]
        crossed, squared = (
            np.add.outer(n * a, chosen).ravel() for a in (np.arange(n_levels), chosen)
        )
        return _Products(
            self.levels, self.columns[chosen], self.crossed[crossed], self.squared[squared]
        )

    def absorb(self, weight: Array) -> tuple[Array, Array, Array]:
        """For each feature: the weight of each level, each column's mean in each level, and the
        Gram matrix of the columns less those means."""
        total, n = (self.levels @ weight).T, self.columns.shape[0]
        sums = (self.crossed @ weight).T.reshape(*total.shape, n)
        means = sums / total[..., None]
        gram = (self.squared @ weight).T.reshape(len(total), n, n)
        return total, means, gram - sums.transpose(0, 2, 1) @ means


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
        """The design without the conditions."""
        return replace(self, condition=np.zeros_like(self.condition), n_conditions=1)

    @cached_property
    def members(self) -> sparse.csr_array:
        """The conditions that have units x units."""
        code = np.searchsorted(self._present, self.condition)[:, None]
        return _by_unit(code, np.ones(code.shape), len(self._present))

    @property
    def n_tested(self) -> int:
        """The degrees of freedom of the conditions."""
        return self.null.n_left - self.n_left

    @property
    def n_left(self) -> int:
        """The degrees of freedom of the residuals."""
        return len(self) and len(self) - self._every.levels.shape[0] - len(self._independent)

    @cached_property
    def estimable(self) -> Array:
        """Which conditions can be told from the first.

        Those are the ones whose effect stays the same along every direction of the coefficients
        that leaves the fitted values as they are.
        """
        means, _, idle = self._unweighted
        moved = np.abs(self._effects(-means @ idle, idle)).sum(axis=1)
        present = np.isin(np.arange(self.n_conditions), self._present)
        return np.asarray(present[0] & present[1:] & (moved**2 < DEPENDENT))

    def fit(self, y: Array, weight: Array) -> LinearFit:
        """Both are units x features."""
        n_levels, n = self._used.levels.shape[0], len(self._independent)
        parts = slices(y.shape[1], CHUNK_VALUES // ((n_levels + n) * (n + 1)))
        solved = zip(*(self._solve(y[:, part], weight[:, part]) for part in parts), strict=True)
        levels, slopes, determinant = (np.concatenate(each, axis=-1) for each in solved)
        every = np.zeros((self._every.columns.shape[0], y.shape[1]))
        every[self._independent] = slopes
        effects = np.where(self.estimable[:, None], self._effects(levels, every), np.nan)
        fitted = levels[self._factors[0]] + self._transposed @ slopes
        return LinearFit(self, weight, fitted, effects, determinant)

    def _solve(self, y: Array, weight: Array) -> tuple[Array, Array, Array]:
        """The coefficients of the levels and of the columns, and the log determinant."""
        total, means, gram = self._used.absorb(weight)
        level = (self._used.levels @ (weight * y)) / total.T
        right = self._used.columns @ (weight * (y - level[self._factors[0]]))
        slopes = np.linalg.solve(gram, right.T[..., None])
        determinant = np.linalg.slogdet(gram)[1] + np.log(total).sum(axis=1)
        return level - (means @ slopes)[..., 0].T, slopes[..., 0].T, determinant

    def _effects(self, levels: Array, slopes: Array) -> Array:
        """The coefficient of each condition but the first, less that of the first."""
        terms = np.zeros((self.n_conditions, levels.shape[1]))
        own = levels if self._absorbs_conditions else slopes[self.covariates.shape[1] :]
        terms[self._present] = own
        return np.asarray(terms[1:] - terms[0])

    @cached_property
    def _present(self) -> Array:
        return np.unique(self.condition)

    @cached_property
    def _absorbs_conditions(self) -> bool:
        return len(self._present) > len(np.unique(self.block))

    @cached_property
    def _factors(self) -> list[Array]:
        """Each unit's level of the absorbed factor, and of the other."""
        codes = [np.unique(each, return_inverse=True)[1] for each in (self.block, self.condition)]
        return codes[::-1] if self._absorbs_conditions else codes

    @cached_property
    def _every(self) -> _Products:
        (level, other), (n_units, k) = (
            (code[:, None] for code in self._factors),
            self.covariates.shape,
        )
        column = np.hstack([np.tile(np.arange(k), (n_units, 1)), k + other])
        value = np.hstack([self.covariates, np.ones((n_units, 1))])
        n_levels, n = level.max() + 1, column.max() + 1
        return _Products(
            _by_unit(level, np.ones(level.shape), n_levels),
            _by_unit(column, value, n),
            _by_unit(n * level + column, value, n_levels * n),
            _by_unit(
                n * column[..., None] + column[:, None], value[..., None] * value[:, None], n * n
            ),
        )

    @cached_property
    def _unweighted(self) -> tuple[Array, Array, Array]:
        """The means and the Gram matrix under equal weights, and the null space of the latter."""
        _, (means,), (gram,) = self._every.absorb(np.full((len(self), 1), 1 / len(self)))
        values, vectors = np.linalg.eigh(gram)
        return means, gram, vectors[:, values < DEPENDENT]

    @cached_property
    def _independent(self) -> Array:
        """As many columns as are linearly independent."""
        _, gram, idle = self._unweighted
        return np.sort(linalg.qr(gram, mode="r", pivoting=True)[1][: len(gram) - idle.shape[1]])

    @cached_property
    def _used(self) -> _Products:
        return self._every.of(self._independent)

    @cached_property
    def _transposed(self) -> sparse.csc_array:
        return self._used.columns.T


def _by_unit(rows: Array, values: Array, n_rows: int) -> sparse.csr_array:
    """A matrix in which the column of unit `u` holds `values[u]` in `rows[u]`."""
    pointers = np.arange(len(rows) + 1) * rows[0].size
    return sparse.csc_array((values.ravel(), rows.ravel(), pointers), (n_rows, len(rows))).tocsr()
