"""The gap between two pieces of the neighbour graph, and the evidence that cells cross it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import bdtr

from ..field.neighbourhood import Neighbourhood
from ..field.unsmoothed import UnsmoothedCounts
from ..vectors import TINY, Array, diameter, nearest, norm, unit

WIDEST_GAP = 3.0  # in spacings, or in lengths of a piece that flows over it
BRIDGE = 5  # edges that cross a gap
FEW_CROSSING, MANY_CROSSING = 2, 5  # cells that suggest that a gap is crossed, and that show it
LEAVING = 0.7  # cosine at which the flow on a shore leads straight away from the other
SCARCE = 0.25  # a later stage has at most this share of the early cells that its size would give it
SIGNIFICANT = 0.01  # the chance of so few in a type that is there throughout


@dataclass(frozen=True)
class Piece:
    """Landmarks that their close neighbours hold together."""

    cells: Array
    bulk: Array  # without the sparsest, since averaged counts put a few cells into any gap
    spacing: float
    extent: float

    @classmethod
    def of(cls, near: Neighbourhood, cells: Array, radius: Array) -> Self:
        """`radius` is each landmark's distance from its close neighbours."""
        spacing = float(np.median(radius[cells]))
        bulk = cells[radius[cells] <= 2 * spacing]
        return cls(cells, bulk, spacing, diameter(near.denoised[bulk]))


@dataclass(frozen=True)
class Gap:
    """What lies between two pieces."""

    pieces: tuple[Piece, Piece]
    shores: tuple[Array, Array]  # the cells of each that face the other, nearest first
    length: float
    cosines: tuple[float, float]  # between the flow on each shore and the way to the second

    @classmethod
    def between(cls, near: Neighbourhood, one: Piece, other: Piece) -> Self:
        x, count = near.position, min(BRIDGE, len(one.bulk), len(other.bulk))

        def facing(own: Array, far: Array) -> Array:
            away = norm(x[own] - x[far[nearest(x[own], x[far], 1)[:, 0]]])
            return own[np.argsort(away, kind="stable")[: near.pool.shape[1]]]

        shores = facing(one.bulk, other.bulk), facing(other.bulk, one.bulk)
        a, b = (shore[:count] for shore in shores)
        across = unit(near.denoised[b].mean(axis=0) - near.denoised[a].mean(axis=0))
        first, second = (float(unit(near.flow[end].mean(axis=0)) @ across) for end in (a, b))
        return cls((one, other), shores, float(np.median(norm(x[a] - x[b]))), (first, second))

    @property
    def edges(self) -> tuple[Array, Array]:
        """The ends of the edges that would cross it."""
        count = min(BRIDGE, *map(len, self.shores))
        return self.shores[0][:count], self.shores[1][:count]

    @property
    def spacing(self) -> float:
        return max(piece.spacing for piece in self.pieces)

    @property
    def width(self) -> float:
        """Its length over what the pieces span, which is more if the flow runs across it."""
        run_up = max(min(piece.extent for piece in self.pieces), WIDEST_GAP * self.spacing)
        return float(self.length / (self.spacing + np.mean(self.cosines) ** 2 * run_up + TINY))

    def is_apparent(self, unsmoothed: UnsmoothedCounts | None) -> bool:
        """Whether it is no gap at all: a chance space between cells, or one that averaging made."""
        if self.length <= WIDEST_GAP * self.spacing:
            return True
        return unsmoothed is not None and unsmoothed.touch(*self.shores)

    def crossing(self, unsmoothed: UnsmoothedCounts | None) -> int:
        """The number of cells that have an unsmoothed neighbour across it."""
        return unsmoothed.crossing(*(piece.cells for piece in self.pieces)) if unsmoothed else 0

    def is_suggested(self, crossing: int, *, has_moments: bool) -> bool:
        """Whether the flow runs across it, or a few cells do. Any two types have nearest cells, so
        those count only if it is shorter than the tissue itself. In an embedding, the flow on one
        shore alone points anywhere by chance."""
        if self.width <= WIDEST_GAP:
            return True
        is_short = self.length <= max(piece.extent for piece in self.pieces)
        leaves = has_moments and max(-self.cosines[0], self.cosines[1]) >= LEAVING
        return is_short and (crossing >= FEW_CROSSING or leaves)


def follows(time: Array, earlier: Array, later: Array) -> bool:
    """Whether the `later` cells were all but absent when the `earlier` were first collected."""
    early = time <= np.quantile(time[earlier], 0.25, method="lower")
    count, share = int(early[later].sum()), float(early.mean())
    return count < SCARCE * share * len(later) and bdtr(count, len(later), share) < SIGNIFICANT
