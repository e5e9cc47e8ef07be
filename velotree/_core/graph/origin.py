"""Where a population starts: by the user's root, else by collection times, else by the flow."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..field.landmarks import Landmarks
from ..vectors import Array
from .graph import Graph
from .root import Search

STRAY = 0.2  # a population with a smaller share of a given group holds only its strays
ORDERING = 0.15  # correlation with distance from which collection times order the cells
NEAR_ENOUGH = 0.8  # the flow's root stays if it fits the times this well, beside the best root


@dataclass(frozen=True)
class Hints:
    """What the user knows about the landmarks."""

    roots: list[Array]  # those in each cell or group that was given as a root
    time: Array | None  # the mean rank of the collection times, around 0
    n: int  # landmarks in all
    connect: bool | None = None  # whether to bridge every gap, or none

    @classmethod
    def of(
        cls, marks: Landmarks, roots: list[Array], time: Array | None, connect: bool | None = None
    ) -> Self:
        """From the same for all cells. An unknown time is NaN."""
        if time is not None:
            known, rank = ~np.isnan(time), np.zeros(len(time))
            _, which, count = np.unique(time[known], return_inverse=True, return_counts=True)
            rank[known] = (np.cumsum(count) - count / 2)[which] / known.sum() - 0.5
            time = np.bincount(marks.anchor, rank) / np.bincount(marks.anchor)
        landmarks = [np.unique(marks.anchor[part]) for part in roots]
        return cls(landmarks, time, len(marks.cells), connect)

    def inside(self, cells: Array) -> list[Array]:
        """The roots among one population's `cells`."""
        place, found = np.full(self.n, -1), []
        place[cells] = np.arange(len(cells))
        for part in self.roots:
            inside = place[part][place[part] >= 0]
            # A small population can be rich in a group and still hold little of it.
            if len(inside) >= len(part) * min(STRAY, len(cells) / self.n):
                found.append(inside)
        return found

    def allowed(self, cells: Array) -> Array | None:
        """Those of a population's `cells` that were offered as its root, if any were."""
        given = self.inside(cells)
        return np.unique(np.concatenate(given)) if given else None


@dataclass(frozen=True)
class Origin:
    """A root, and what the flow says of it."""

    cell: int
    allowed: Array | None  # the cells that the user offered
    agreement: float
    firmness: float
    conflict: float  # half the agreement that the flow's own root has over this one
    by_time: bool = False  # the collection times chose it, or bore it out
    backward: float = 0.0  # the agreement that the flow would have if it were reversed


def find_origin(graph: Graph, cells: Array, hints: Hints) -> Origin:
    """Given cells count as earlier than the others, so their direction needs no velocity."""
    search, allowed = Search(graph), hints.allowed(cells)
    cell = by_flow = search.best(search.inflow)
    by_time = False
    if allowed is not None and len(allowed) < len(graph):
        late = ~np.isin(np.arange(len(graph)), allowed)
        cell = search.best(late - late.mean(), allowed)
    elif hints.time is not None and np.ptp(time := hints.time[cells]):
        late = time - time.mean()
        best = search.best(late)
        distance = search.distance(best)
        chance = max(ORDERING, 3 / np.sqrt(len(late)))
        by_time = bool(distance @ late > chance * distance.std() * late.std() * len(late))
        if by_time and search.distance(by_flow) @ late < NEAR_ENOUGH * (distance @ late):
            cell = best
    agreement = search.agreement(cell)
    conflict = 0.0 if cell == by_flow else max(search.agreement(by_flow) - agreement, 1e-9) / 2
    firmness, backward = search.firmness(cell), search.reversed_agreement()
    return Origin(cell, allowed, agreement, firmness, conflict, by_time, backward)
