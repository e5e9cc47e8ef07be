"""The cells and landmarks that remain when some cells leave a tree, with their new numbers."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .field.landmarks import Landmarks
from .vectors import Array


@dataclass(frozen=True)
class Remainder:
    """The cells that stay, and their landmarks."""

    cells: Array  # their old numbers
    number: Array  # for each old cell its new number, or -1
    marks: Landmarks
    sources: Array  # the old number of each landmark
    landmark: Array  # for each old landmark its new number, or -1

    @classmethod
    def of(cls, stays: Array, marks: Landmarks, time: Array) -> Self:
        """Where a landmark leaves and some of its cells stay, the earliest takes its place."""
        cells, number = np.flatnonzero(stays), np.where(stays, np.cumsum(stays) - 1, -1)
        by_time = cells[np.argsort(time[cells], kind="stable")]
        sources, first = np.unique(marks.anchor[by_time], return_index=True)
        chosen = np.where(stays[marks.cells[sources]], marks.cells[sources], by_time[first])
        landmark = np.full(len(marks.cells), -1)
        landmark[sources] = np.arange(len(sources))
        anchor = landmark[marks.anchor[cells]].astype(np.int32)
        return cls(cells, number, Landmarks(number[chosen], anchor), sources, landmark)

    def pairs(self, old: Array) -> Array:
        """Those pairs of landmarks of which both remain, by their new numbers."""
        new = self.landmark[old]
        return new[(new >= 0).all(axis=1)]
