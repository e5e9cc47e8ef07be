"""Tests of every gene between nested linear models of pseudotime, from sums over the cells.

Each model has a cell's depth as a covariate, since logged normalised counts rise with it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self

import numpy as np
from scipy.special import fdtrc

from .._core.vectors import Array
from .splines import Basis

Question = Literal["trend", "parting", "lead"]
DEPENDENT = 1e-10  # share of a sum of squares that counts as none


class Tested(NamedTuple):
    """For each gene"""

    score: Array  # the F statistic
    pval: Array


@dataclass(frozen=True)
class Regression:
    """One question about some cells.

    A "trend" is a spline of time against a constant. A "parting" is a spline for each side of a
    fork against one for both. A "lead" is a constant difference between the sides.
    """

    question: Question
    cells: Array  # a mask
    time: Array  # of all cells, as are the next two
    log_depth: Array
    side: Array  # True on the branch that is asked about
    basis: Basis

    @classmethod
    def of(
        cls, question: Question, cells: Array, time: Array, log_depth: Array, side: Array, df: int
    ) -> Self:
        basis = Basis.on(time[cells] if cells.any() else time, df)
        return cls(question, cells, time, log_depth, side, basis)

    def _design(self, time: Array, log_depth: Array, side: Array) -> tuple[Array, Array]:
        """The columns of the smaller model, and those that the larger one adds."""
        spline = self.basis(time)
        if self.question == "trend":
            return np.c_[log_depth, np.ones(len(time))], spline
        added = spline if self.question == "parting" else np.ones((len(time), 1))
        return np.c_[log_depth, spline], side[:, None] * added

    def _design_of(self, cells: Array) -> tuple[Array, Array]:
        return self._design(self.time[cells], self.log_depth[cells], self.side[cells])

    def sums(self, cells: Array, y: Any) -> Array:
        """All that is needed of some cells, whose expression is the sparse `y`: its products with
        the columns, and then its first four powers. Those of disjoint sets of cells add up."""
        inside = np.flatnonzero(self.cells[cells])
        y, columns = y[inside], np.hstack(self._design_of(cells[inside]))
        powers = [np.bincount(y.indices, y.data**power, y.shape[1]) for power in (1, 2, 3, 4)]
        return np.vstack([columns.T @ y, *powers])

    def test(self, sums: Array) -> Tested:
        """The F test, with the degrees of freedom of Box and Watson (1962).

        A gene that few cells have would pass the plain test whenever one of those has a high
        leverage. So the variance of F allows for the gene's kurtosis and for the leverages.
        """
        n, products, (total, squares, *_) = self.cells.sum(), sums[:-4], sums[-4:]
        small, large = (self._whitening(np.arange(len(products)) < width) for width in self._widths)
        gained, left = large.shape[1] - small.shape[1], n - large.shape[1]
        if gained < 1 or left < 1:
            return Tested(np.zeros(len(total)), np.ones(len(total)))
        before, after = (squares - np.square(w.T @ products).sum(axis=0) for w in (small, large))
        varies = before > DEPENDENT * squares
        score = varies * np.maximum(before - after, 0) / gained
        score /= (np.maximum(after, DEPENDENT * squares) + 1e-100) / left
        columns = self._columns
        leverage = np.square(columns @ large).sum(axis=1) - np.square(columns @ small).sum(axis=1)
        unevenness = max(np.square(leverage).sum() - gained**2 / n, 0)
        inflation = 1 + np.maximum(_excess_kurtosis(sums[-4:] / n), 0) * unevenness / (2 * gained)
        return Tested(score, fdtrc(gained / inflation, left / inflation, score))

    def fitted(self, sums: Array, time: Array, *, side: bool = False) -> Array:
        """Times x genes: the larger model at the median depth, on one side of a fork."""
        whitening = self._whitening(np.ones(len(sums) - 4, bool))
        design = self._design(time, np.zeros(len(time)), np.full(len(time), side))
        return np.asarray(np.hstack(design) @ whitening @ (whitening.T @ sums[:-4]))

    @property
    def _columns(self) -> Array:
        return np.hstack(self._design_of(np.flatnonzero(self.cells)))

    @cached_property
    def _gram(self) -> Array:
        columns = self._columns
        return np.asarray(columns.T @ columns)

    @property
    def _widths(self) -> tuple[int, int]:
        return self._design_of(np.empty(0, int))[0].shape[1], len(self._gram)

    def _whitening(self, used: Array) -> Array:
        """The combinations of the `used` columns that are an orthonormal basis of them."""
        values, vectors = np.linalg.eigh(self._gram * np.outer(used, used))
        spans = values > DEPENDENT * values.max()
        return np.asarray(vectors[:, spans] / np.sqrt(values[spans]))


def _excess_kurtosis(moments: Array) -> Array:
    """From the means of the first four powers."""
    mean, second, third, fourth = moments
    central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
    return np.asarray(central / (np.square(second - mean**2) + 1e-100) - 3)
