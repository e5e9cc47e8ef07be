"""Expression as counts of molecules in single cells, however it was normalised."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self, TypeVar

import numpy as np

from .._core.vectors import Array, nearest, spaced
from .._stats.depth import YARDSTICK, ordinary_genes
from .blocks import over_blocks
from .genes import Genes
from .producers import SMOOTHED
from .scales import SAMPLE, Scale, sample, stated_base

T = TypeVar("T")

CURE = "Name the layer of counts or normalised counts with layer=, or pass use_raw=True."
FURTHER = 100  # rank of a neighbour with which a smoothed cell shares little noise
SMOOTH = 0.75  # roughness under which expression has been smoothed


@dataclass(frozen=True)
class Molecules:
    """Some rows of a matrix."""

    matrix: Any
    what: str
    rows: Array
    scale: Scale
    ordinary: Array  # the genes whose counts are a cell's exposure

    @classmethod
    def of(cls, source: Genes, rows: Array, position: Array) -> Self:
        """Refuse a matrix that is scaled or smoothed. `position` is that of `rows`."""
        matrix, what = source.matrix, source.what
        scale, some = checked_scale(source, rows, position)
        if scale.centred:
            raise ValueError(f"{what} is scaled, so it has no fold changes. {CURE}")
        # A few genes say little about depth, and their total would hide their own change.
        ordinary = ordinary_genes(scale.counts(some)) & (matrix.shape[1] >= YARDSTICK)
        return cls(matrix, what, rows, scale, ordinary)

    def add_up(self, work: Callable[[Array, Array, Array], T]) -> T:
        """The sum of `work(rows, counts, exposure)` over blocks of cells."""
        mask = np.isin(np.arange(self.matrix.shape[0]), self.rows)
        return over_blocks(partial(self._block, work), operator.add, [self.matrix], mask)[0]

    def _block(self, work: Callable[[Array, Array, Array], T], rows: Array, x: Array) -> T:
        if not np.isfinite(x).all():
            raise ValueError(f"{self.what} holds NaN or infinity. Mend it, or use another layer.")
        counts = self.scale.counts(x) if self.ordinary.any() else self.scale.linear(x)
        return work(rows, counts, counts @ self.ordinary + 1)


def checked_scale(source: Genes, rows: Array, position: Array) -> tuple[Scale, Array]:
    """The scale of a matrix of single cells, and some of its `rows`. A smoothed one is refused."""
    some = spaced(len(rows), SAMPLE)
    around = nearest(position[some], position, min(FURTHER, len(rows) // 2))
    cells, index = np.unique(trios := np.c_[some, around[:, [1, -1]]], return_inverse=True)
    x = sample(source.matrix, rows[cells])[index.reshape(trios.shape).T]
    scale = Scale.of(x[0], source.what, stated_base(source.adata))
    if source.layer in SMOOTHED or _roughness(scale, *x) < SMOOTH:
        raise ValueError(
            f"{source.what} is smoothed or imputed: its cells share their noise, so they are not "
            f"independent, and many genes would falsely differ. {CURE}"
        )
    return scale, x[0]


def _roughness(scale: Scale, cells: Array, nearest: Array, further: Array) -> float:
    """How far nearest cells differ, over how far single cells would: about 1, or less if smoothed.

    Counts must have Poisson's noise. Other values must differ as much as between further cells.
    """
    if scale.counted:
        cells, nearest = scale.counts(cells), scale.counts(nearest)
    due = (cells + nearest if scale.counted else np.square(cells - further)).sum(axis=0)
    ratio = np.square(cells - nearest).sum(axis=0)[due > 0] / due[due > 0]
    return float(np.quantile(ratio, 0.75)) if len(ratio) else 1.0
