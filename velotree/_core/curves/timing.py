"""A time for every cell, from the landmarks'."""

import numpy as np

from ..field.landmarks import Landmarks
from ..parallel import chunks
from ..vectors import Array, dot
from .tracing import Trace


def root_cells(trace: Trace, marks: Landmarks, wanted: list[Array]) -> Array:
    """The root of each tree: its landmark, unless that only stands in for a `wanted` cell."""
    roots = marks.cells[np.unique(trace.root)]
    cells = np.concatenate([roots[:0], *wanted])
    for i, root in enumerate(roots):
        own = cells[marks.anchor[cells] == marks.anchor[root]]
        roots[i] = own[0] if len(own) and root not in own else root
    return roots


def times(trace: Trace, marks: Landmarks, x: Array, weights: Array, roots: Array) -> Array:
    """Each cell's time, from its landmark's time and the slope of time there."""
    slope = trace.slope * weights

    def work(rows: slice) -> Array:
        own = marks.anchor[rows]
        offset = x[rows] - x[marks.cells[own]]
        return np.asarray(trace.time[own] + dot(slope[own], offset))

    time = np.concatenate(chunks(work, len(x), slope.shape[1], "placing"))
    return _distinct(time, marks.cells, marks.anchor, roots)


def _distinct(time: Array, landmarks: Array, anchor: Array, roots: Array) -> Array:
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
