"""The logged expression of single cells, as the tests of genes need it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._core.vectors import Array
from .blocks import BLOCK_VALUES, row_tasks
from .genes import Genes
from .molecules import CURE, checked_scale
from .normalisation import Normalisation
from .tasks import run

UNDETECTED = 0.2  # share of the values at their gene's least, from which they were counts


@dataclass(frozen=True)
class LoggedCells:
    """Some rows of a matrix, which are numbered from 0 as cells."""

    matrix: Any
    what: str
    rows: Array
    normalisation: Normalisation

    @classmethod
    def of(cls, source: Genes, rows: Array, position: Array) -> Self:
        """Refuse a matrix of scaled counts, or a smoothed one. `position` is that of `rows`."""
        if not len(source.ids):
            raise ValueError("adata has no genes to test. Use the data with their expression.")
        scale, some = checked_scale(source, rows, position)
        if scale.centred and (some == some.min(axis=0)).mean() > UNDETECTED:
            raise ValueError(
                f"{source.what} is scaled, which hides how deeply each cell was sequenced, and "
                f"many genes would falsely differ. {CURE}"
            )
        if source.normalisation is None:
            raise ValueError(f"{source.what} is zero throughout, or holds NaN. Use another layer.")
        return cls(source.matrix, source.what, rows, source.normalisation)

    @property
    def log_depth(self) -> Array:
        return np.asarray(self.normalisation.log_depth[self.rows])

    def add_up(self, works: list[Callable[[Array, Any], Array]]) -> list[Array]:
        """The sum of each `work(cells, expression)` over blocks of cells, which are sparse."""
        size = max(1, BLOCK_VALUES // self.matrix.shape[1])
        work = partial(_block_sums, works, self.rows, self.normalisation)
        tasks = [task for _, task in row_tasks(work, [self.matrix], size)]
        (totals,) = run(tasks, "testing", _add_each)
        if not all(np.isfinite(total).all() for total in totals):
            raise ValueError(f"{self.what} holds NaN or infinity. Mend it, or use another layer.")
        return list(totals)


def _block_sums(
    works: list[Any], rows: Array, normalisation: Normalisation, part: slice, block: Any
) -> list[Array]:
    cells = np.arange(*np.searchsorted(rows, [part.start, part.stop]))
    y = sparse.csr_array(block, dtype=float)[rows[cells] - part.start]
    y.sum_duplicates()
    y.data = normalisation.logged(y.data[:, None], np.repeat(rows[cells], np.diff(y.indptr)))[:, 0]
    with np.errstate(invalid="ignore"):
        return [work(cells, y) for work in works]


def _add_each(ours: list[Array], theirs: list[Array]) -> list[Array]:
    return [left + right for left, right in zip(ours, theirs, strict=True)]
