"""Segments and lineage weights for every cell of a forest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import forests
from ..field.landmarks import Landmarks
from ..parallel import chunks
from ..tree import placement
from ..tree.labelling import along_tree
from ..vectors import Array
from .branches import Branch
from .forks import Forks


@dataclass(frozen=True)
class Lineages:
    """A forest of segments, parents first, and where each cell lies in it."""

    parent: Array  # of each segment
    last: Array  # the last segment of each lineage
    tip: Array  # the landmark at the end of each lineage
    evidence: Array  # of each segment: that of the strongest lineage through it
    segment: Array  # of each cell
    weights: Array  # cells x lineages

    def without_empty(self) -> Self:
        """With the two forks around a segment that holds no cell as one."""
        kept = np.bincount(self.segment, minlength=len(self.parent)) > 0
        kept[self.last] = kept[self.parent < 0] = True
        number = np.r_[np.cumsum(kept) - 1, -1]
        parent = number[np.r_[forests.climb(self.parent, kept), -1][self.parent[kept]]]
        last, segment = number[self.last], number[self.segment]
        return type(self)(parent, last, self.tip, self.evidence[kept], segment, self.weights)


def assign(trees: list[Forks], marks: Landmarks, above: Array, time: Array) -> Lineages:
    """Put all cells between the forks of their tree. `above` is each cell's parent."""
    segment = np.empty(len(time), np.int64)
    weights = np.zeros((len(time), sum(len(forks.branches) for forks in trees)))
    joined = placement.among_landmarks(above, marks)
    parent: list[int] = []
    last: list[int] = []
    branches: list[Branch] = []
    for forks in trees:
        place = np.full(len(marks.cells) + 1, -1)
        place[forks.cells] = np.arange(len(forks.cells))
        own, cells = marks.cells[forks.cells], np.flatnonzero(place[marks.anchor] >= 0)
        label = _of_landmarks(forks, place[joined[forks.cells]], time[own])
        before = np.where(above[cells] < 0, 0, label[place[marks.anchor[above[cells]]]])
        found, share = _of_cells(forks, label, place[marks.anchor[cells]], before, time[cells])
        segment[cells], segment[own] = found + len(parent), label + len(parent)
        order = np.argsort(forks.last)
        weights[cells, len(last) : len(last) + len(order)] = share[:, order]
        last += (forks.last[order] + len(parent)).tolist()
        branches += [forks.branches[column] for column in order]
        parent += np.where(forks.parent < 0, -1, forks.parent + len(parent)).tolist()
    through = forests.ancestry(np.array(parent))[:, last]
    evidence = (through * [branch.evidence for branch in branches]).max(axis=1)
    tips = np.array([branch.tip for branch in branches])
    whole = Lineages(np.array(parent), np.array(last), tips, evidence, segment, weights)
    return whole.without_empty()


def _of_landmarks(forks: Forks, parent: Array, time: Array) -> Array:
    """The segments that follow the cell tree, and move the fewest cells off their nearest line."""
    nearest_line = forks.sides(forks.likelihood, time)[0]
    cost = (nearest_line[:, None] != np.arange(len(forks.parent))).astype(float)
    # One cell is held on each lineage, so that none is empty. Childless ones cannot conflict.
    free, held = 1.0 + ~np.isin(np.arange(len(cost)), parent), []
    for chance in forks.likelihood.T:
        held.append(np.lexsort([time, chance > 0.5, free])[-1])
        free[held[-1]] = 0
    cost[held, forks.last] = -len(cost)
    label = along_tree(parent, np.argsort(forests.depth(parent)), cost, forks.parent)
    label[held] = np.where(parent[held] < 0, 0, forks.last)
    return label


def _of_cells(
    forks: Forks, label: Array, anchor: Array, before: Array, time: Array
) -> tuple[Array, Array]:
    """Each cell is on a lineage of its landmark, and on no segment before that of its parent."""
    leads = forests.ancestry(forks.parent)

    def work(rows: slice) -> tuple[Array, Array]:
        allowed = forks.serves[label[anchor[rows]]]
        found, share = forks.sides((forks.likelihood[anchor[rows]] + 1e-50) * allowed, time[rows])
        found = np.where(leads[before[rows], found], found, label[anchor[rows]])
        share = (share + 1e-50) * (allowed & forks.serves[found])
        return found, share / share.sum(axis=1, keepdims=True)

    segment, weights = zip(*chunks(work, len(time), 32, "lineages"), strict=True)
    return np.concatenate(segment), np.concatenate(weights)
