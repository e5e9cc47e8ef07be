"""Polygonal curves of different lengths, held in two flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from .vectors import Array, between, norm, unit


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

    def pieces(self, precision: type = float) -> tuple[Array, Array, Array]:
        """Every straight piece of positive length: its curve, its middle and its vector."""
        owner = np.repeat(np.arange(len(self)), np.diff(self.offsets))
        step: Array = np.diff(self.points.astype(precision, copy=False), axis=0)
        real = (owner[1:] == owner[:-1]) & (norm(step) > 0)
        step = step[real]
        return owner[1:][real], self.points[:-1][real] + step / 2, step

    def thinned(self, step: int) -> Self:
        """With the start of each curve, and every `step`-th point from its end."""
        end = np.repeat(self.offsets[1:] - 1, np.diff(self.offsets))
        kept = (end - np.arange(len(end))) % step == 0
        kept[self.offsets[:-1]] = True
        return type(self)(self.points[kept], np.r_[0, np.cumsum(kept)][self.offsets])

    def subdivided(self, longest: float) -> Self:
        """With each piece but the first and last cut into equal parts of at most that length."""
        x, rows = self.points, np.arange(len(self.points))
        parts = np.sqrt(between(x, rows, x, np.roll(rows, -1))) // longest + 1
        parts[self.offsets[:-1]] = parts[self.offsets[1:] - 2] = parts[self.offsets[1:] - 1] = 1
        first, piece = np.r_[0, np.cumsum(parts, dtype=int)], np.repeat(rows, parts.astype(int))
        points, new = x[piece], np.flatnonzero(along := np.arange(len(piece)) - first[piece])
        points[new] += (along / parts[piece])[new, None] * (x[piece[new] + 1] - points[new])
        return type(self)(points, first[self.offsets])

    def lengths(self) -> Array:
        total = np.r_[0, np.cumsum(norm(np.diff(self.points, axis=0)), dtype=float)]
        return np.asarray(total[self.offsets[1:] - 1] - total[self.offsets[:-1]])


def resampled(curve: Array, count: int, length: float | None = None) -> Array:
    """`count` points at even distances along a curve, or along a `length` from its start."""
    travelled = np.r_[0, np.cumsum(norm(np.diff(curve, axis=0)))]
    place = np.interp(np.linspace(0, length or travelled[-1], count), travelled, range(len(curve)))
    low, part = place.astype(int), (place % 1)[:, None]
    return (1 - part) * curve[low] + part * curve[np.minimum(low + 1, len(curve) - 1)]


def starting_at(curve: Array, start: Array) -> Array:
    """A curve with its first point replaced. A root's has only that point, which stays its end."""
    rest = curve if len(curve) == 1 and (curve != start).any() else curve[1:]
    return np.vstack([start, rest]).astype(curve.dtype)
