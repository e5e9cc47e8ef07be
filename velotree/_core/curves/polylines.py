"""Polygonal curves of different lengths, held in two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ..vectors import Array, norm, unit


@dataclass(frozen=True)
class Curves:
    """Curve `i` is `points[offsets[i]:offsets[i + 1]]`. It starts at its cell and runs backward."""

    points: Array
    offsets: Array

    @classmethod
    def of(cls, curves: Sequence[Array]) -> Self:
        return cls(np.concatenate(curves), np.r_[0, np.cumsum([len(c) for c in curves])])

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __getitem__(self, i: int) -> Array:
        return self.points[self.offsets[i] : self.offsets[i + 1]]

    def take(self, which: Array) -> Self:
        count = np.diff(self.offsets)[which]
        offsets = np.r_[0, np.cumsum(count)]
        rows = np.arange(offsets[-1]) + np.repeat(self.offsets[which] - offsets[:-1], count)
        return type(self)(self.points[rows], offsets)

    @property
    def ends(self) -> Array:
        return self.points[self.offsets[1:] - 1]

    def headings(self) -> Array:
        """The forward direction of each curve over its first two pieces."""
        start = self.offsets[:-1]
        return unit(self.points[start] - self.points[np.minimum(start + 2, self.offsets[1:] - 1)])

    def pieces(self) -> tuple[Array, Array, Array]:
        """Every straight piece of positive length: its curve, its middle and its vector."""
        owner = np.repeat(np.arange(len(self)), np.diff(self.offsets))
        points = self.points.astype(float)
        step = np.diff(points, axis=0)
        real = (owner[1:] == owner[:-1]) & step.any(axis=1)
        return owner[1:][real], (points[:-1] + step / 2)[real], step[real]

    def lengths(self) -> Array:
        travelled = np.r_[0, np.cumsum(norm(np.diff(self.points, axis=0)), dtype=float)]
        return np.asarray(travelled[self.offsets[1:] - 1] - travelled[self.offsets[:-1]])


def restart(curve: Array, start: Array) -> Array:
    """Bend a curve so that it starts at `start`. The shift fades evenly, and the end stays put."""
    if np.array_equal(curve[0], start):
        return curve.copy()
    travelled = np.r_[0, np.cumsum(norm(np.diff(curve, axis=0)))]
    if travelled[-1] == 0:
        return np.stack([start, curve[-1]])
    bent = curve + np.outer(1 - travelled / travelled[-1], start - curve[0])
    bent[0] = start
    return np.asarray(bent, dtype=curve.dtype)
