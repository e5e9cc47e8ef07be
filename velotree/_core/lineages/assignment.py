"""Segments and lineage weights for every cell of a forest."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import forests
from ..fates.candidates import Candidate
from ..field.landmarks import Landmarks
from ..parallel import chunks
from ..tree import placement
from ..tree.labelling import along_tree
from ..vectors import TINY, Array
from .forks import LEAD, Forks, nested
from .landmark_graph import TracedGraph


@dataclass(frozen=True)
class Lineages:
    """A forest of segments, parents first, and where each cell lies in it."""

    parent: Array  # of each segment
    last: Array  # the last segment of each lineage
    tips: list[Candidate]  # of each lineage, among all the landmarks
    segment: Array  # of each cell
    weights: Array  # cells x lineages

    def without_empty(self) -> Self:
        """With the two forks around a segment that holds no cell as one."""
        kept = np.bincount(self.segment, minlength=len(self.parent)) > 0
        kept[self.last] = kept[self.parent < 0] = True
        number = np.r_[np.cumsum(kept) - 1, -1]
        parent = number[np.r_[forests.climb(self.parent, kept), -1][self.parent[kept]]]
        return replace(self, parent=parent, last=number[self.last], segment=number[self.segment])


def assign(
    trees: list[tuple[TracedGraph, Forks]], marks: Landmarks, above: Array, time: Array
) -> Lineages:
    """Put all cells between the forks of their tree. `above` is each cell's parent."""
    segment = np.empty(len(time), np.int64)
    weights = np.zeros((len(time), sum(len(forks.tips) for _, forks in trees)))
    joined = placement.among_landmarks(above, marks)
    parent, last, tips = list[int](), list[int](), list[Candidate]()
    for tree, forks in trees:
        place = np.full(len(marks.cells) + 1, -1)
        place[tree.landmarks] = np.arange(len(tree.landmarks))
        forks = _along_cell_tree(forks, place[joined[tree.landmarks]], tree.time)
        cells, order = np.flatnonzero(place[marks.anchor] >= 0), np.argsort(forks.last)
        found, share = _of_cells(forks, place[marks.anchor[cells]], time[cells])
        segment[cells] = found + len(parent)
        weights[cells, len(last) : len(last) + len(order)] = share[:, order]
        last += (forks.last[order] + len(parent)).tolist()
        tips += [forks.tips[column].renumbered(tree.landmarks) for column in order]
        parent += np.where(forks.parent < 0, -1, forks.parent + len(parent)).tolist()
    return Lineages(np.array(parent), np.array(last), tips, segment, weights).without_empty()


def _along_cell_tree(forks: Forks, parent: Array, time: Array) -> Forks:
    """The nearest forks and lineages with which no edge leads from one branch into another.

    The default's cell tree is joined along its own forks, so this changes them only for tips that
    the user chose, and in the paper flavor.
    """
    # One cell is held on each lineage, so that none is empty. Childless ones cannot conflict.
    cells, lineage, held = np.arange(n := len(time)), forks.likelihood.argmax(axis=1), list[int]()
    for own, tip in enumerate(each.tip for each in forks.tips):
        below = forests.climb(parent, cells == tip) == tip
        keys = time, lineage == own, below, ~np.isin(cells, parent), ~np.isin(cells, held)
        held.append(int(np.lexsort(keys)[-1]))
    # Two lineages part after the last common ancestor of those cells, and before the cells.
    ancestors = np.array([np.isin(cells, forests.path(parent, cell)) for cell in held])
    times = np.maximum(forks.times, [(ancestors * row * time).max(axis=1) for row in ancestors])
    times = np.minimum(times, np.nextafter(np.minimum.outer(time[held], time[held]), 0))
    np.fill_diagonal(times, np.inf)
    for row in times:
        times[:] = np.maximum(times, np.minimum.outer(row, row))
    forks = Forks(forks.tips, forks.likelihood, times, *nested(times))
    wrong = forks.segments(lineage, time)[:, None] != np.arange(len(forks.parent))
    cost = wrong + float(n) * (time[:, None] > forks.end)
    cost[held, forks.last] = -(float(n) ** 2)
    label = along_tree(parent, np.argsort(forests.depth(parent)), cost, forks.parent)
    end = forks.end.copy()  # which must move only where the paper's tree has equal times
    np.maximum.at(end, label, time)
    end = np.maximum(forests.accumulate(forks.parent, end, np.maximum), end[0])
    return replace(forks, end=end, likelihood=(forks.likelihood + TINY) * forks.serves[label])


def _of_cells(forks: Forks, anchor: Array, time: Array) -> tuple[Array, Array]:
    """Each cell is on the lineage of its landmark, at its own time."""
    lineage, lead = forks.likelihood.argmax(axis=1), LEAD * time.max() + TINY

    def work(rows: slice) -> tuple[Array, Array]:
        found = forks.segments(lineage[anchor[rows]], time[rows])
        share = forks.weights(forks.likelihood[anchor[rows]], time[rows], lead)
        share = (share + TINY) * forks.serves[found]
        return found, share / share.sum(axis=1, keepdims=True)

    segment, weights = zip(*chunks(work, len(time), len(forks.parent), "lineages"), strict=True)
    return np.concatenate(segment), np.concatenate(weights)
