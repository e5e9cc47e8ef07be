"""Whether a matrix of expression is counts, their logarithm, or scaled."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.vectors import Array, spaced
from .blocks import over_blocks

SAMPLE = 500  # cells by which it is judged
# The logarithm of three million. `reduction` allows more, since it never takes an exponential.
LOGGED_UP_TO = 15


@dataclass(frozen=True)
class Scale:
    logged: bool
    centred: bool  # it has negative values

    @classmethod
    def of(cls, matrix: Any, rows: Array, what: str, *, linear: bool = False) -> Self:
        """`linear` says that the matrix is known not to be logged."""
        x = sample(matrix, rows[spaced(len(rows), SAMPLE)])
        if not np.isfinite(x).all():
            raise ValueError(f"{what} holds NaN or infinity. Mend it, or use another layer.")
        logged = not linear and x.max() <= LOGGED_UP_TO and (x != np.rint(x)).any()
        return cls(bool(logged), bool(x.min() < 0))

    def linear(self, x: Array) -> Array:
        return np.expm1(x, dtype=float) if self.logged else x.astype(float)


def sample(matrix: Any, rows: Array, columns: Array | None = None) -> Array:
    """Some rows, which are in rising order, of a matrix of any kind."""
    mask = np.isin(np.arange(matrix.shape[0]), rows)
    return np.concatenate(over_blocks(_itself, None, [matrix], mask, columns))


def _itself(_: Array, block: Array) -> Array:
    return block
