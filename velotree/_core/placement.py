"""Giving every cell a time and a parent from the landmarks'."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .geometry import dot
from .parallel import chunks

if TYPE_CHECKING:
    from ._types import Array


def times(
    x: Array, v: Array, weight: float, landmarks: Array, anchor: Array, time: Array, slope: Array
) -> Array:
    """Each cell's time, from its landmark's time and the slope of time with state there."""

    def work(rows: slice) -> Array:
        own = anchor[rows]
        cell = landmarks[own]
        offset = np.hstack([x[rows] - x[cell], weight * (v[rows] - v[cell]).astype(float)])
        return np.asarray(time[own] + dot(slope[own], offset))

    return np.concatenate(chunks(work, len(x), slope.shape[1], "placing"))


def distinct(time: Array, landmarks: Array, anchor: Array, roots: Array) -> Array:
    """Nudge times so that roots alone are at 0, and no landmark ties with any other cell.

    A root that is not a landmark is followed at once by its landmark.
    """
    tick = 1e-10 * (time.max() if time.max() > 0 else 1)
    level = np.maximum(np.round(time / tick), 2)
    order = np.argsort(level[landmarks], kind="stable")
    step = 2 * np.arange(len(landmarks))
    spread = np.maximum.accumulate(2 * level[landmarks[order]] - step) + step
    shift = np.empty(len(landmarks))
    shift[order] = spread - 2 * level[landmarks[order]]
    out = 2 * level + shift[anchor] + 1
    out[landmarks] -= 1
    out[landmarks[anchor[roots]]] = 2
    out[roots] = 0
    return np.asarray(out * tick / 2)


def attach(parent: Array, landmarks: Array, anchor: Array, time: Array | None) -> Array:
    """Parents for all cells: its landmark, or with `time`, that one's last earlier ancestor."""
    above = anchor.copy()
    if time is not None:
        late = np.arange(len(anchor))
        while len(late):
            late = late[(time[landmarks[above[late]]] > time[late]) & (parent[above[late]] >= 0)]
            above[late] = parent[above[late]]
    out = landmarks[above]
    out[landmarks] = np.where(parent < 0, -1, landmarks[parent])
    return np.asarray(out)


def uncross(
    parent: Array, time: Array, segment: Array, above: Array, joints: Array, features: Array
) -> Array:
    """Parents such that no edge leads from one branch into another.

    `above[a, b]` says whether segment a is b or leads to it. Only `joints`, whose `features` are
    given, have children. One that crosses takes the nearest earlier joint on its own lineage, and
    any other cell its first ancestor there.
    """
    out = parent.copy()

    def crossing(cells: Array) -> Array:
        return cells[(out[cells] >= 0) & ~above[segment[out[cells]], segment[cells]]]

    for cell in crossing(joints):
        allowed = np.flatnonzero(
            above[segment[joints], segment[cell]] & (time[joints] < time[cell])
        )
        offset = features[allowed] - features[np.argmax(joints == cell)]
        out[cell] = joints[allowed[dot(offset, offset).argmin()]]
    cells = np.arange(len(parent))
    while len(cells := crossing(cells)):
        out[cells] = out[out[cells]]
    return out
