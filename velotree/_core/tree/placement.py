"""A parent for every cell, from the landmarks' tree."""

import numpy as np

from .. import forests
from ..field.landmarks import Landmarks
from ..vectors import Array, dot


def attach(parent: Array, marks: Landmarks, roots: Array, time: Array | None) -> Array:
    """Parents for all cells: its landmark, or with `time`, that one's last earlier ancestor."""
    landmarks, above = marks.cells, marks.anchor.copy()
    if time is not None:
        late = np.arange(len(above))
        while len(late):
            late = late[(time[landmarks[above[late]]] > time[late]) & (parent[above[late]] >= 0)]
            above[late] = parent[above[late]]
    out = landmarks[above]
    out[landmarks] = np.where(parent < 0, -1, landmarks[parent])
    out[landmarks[marks.anchor[roots]]] = roots
    out[roots] = -1
    return np.asarray(out)


def among_landmarks(above: Array, marks: Landmarks) -> Array:
    """The landmarks' own parent array, from that of all cells."""
    parent = np.where(above[marks.cells] < 0, -1, marks.anchor[above[marks.cells]])
    return np.where(parent == np.arange(len(parent)), -1, parent)


def uncross(
    parent: Array, time: Array, segment: Array, nested: Array, marks: Landmarks, features: Array
) -> Array:
    """Parents such that no edge leads from one branch into another.

    `nested` is the parent array of the segments. Only landmarks and roots have children. Such a
    joint that crosses takes the earlier joint on its own lineage that is nearest in `features`,
    and any other cell its first ancestor there.
    """
    joints = np.union1d(marks.cells, np.flatnonzero(parent < 0))
    out, above, features = parent.copy(), forests.ancestry(nested), features[marks.anchor[joints]]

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
