"""A tree of segments while it is being changed. Nothing here touches an AnnData."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._core.lineages.segments import Segments
from .._core.vectors import TINY, Array
from .._io.candidates import Considered

GONE = -1  # the segment of a cell that has left the tree


@dataclass(eq=False)
class Branch:
    """A segment, which keeps its `number` until the draft is written."""

    number: int
    name: str
    parent: Branch | None
    start: float
    end: float
    former: int = -1  # the segment from before the edit whose name and colour it carries on
    tip: int = -1  # the cell at its end, if it is the last of a lineage
    evidence: float = np.nan
    probability: float = np.nan
    weight: Array | None = None  # of each cell on that lineage
    relabelled: bool = False  # it is now named after another group, and so loses that colour

    @property
    def path(self) -> list[Branch]:
        """The segments from the root down to this one."""
        return [*(self.parent.path if self.parent else []), self]


@dataclass
class Draft:
    """The segments, parents first, with the number of each cell's segment."""

    before: Segments
    branches: list[Branch]
    of_cell: Array
    candidates: list[Considered]
    links: list[int]  # those of `before` that still hold
    heirs: list[int]  # for each number, the segment that it has become part of, or itself

    @classmethod
    def of(cls, tree: Segments, tips: Array, weights: Array, candidates: list[Considered]) -> Self:
        branches: list[Branch] = []
        for s, (name, up, start, end) in enumerate(
            zip(tree.names, tree.parent, *tree.spans, strict=True)
        ):
            branches.append(Branch(s, name, branches[up] if up >= 0 else None, start, end, s))
        for s, tip, weight in zip(tree.last, tips, weights.T, strict=True):
            branches[s].tip, branches[s].weight = int(tip), weight
        for row in candidates:
            if row.segment >= 0:
                branches[row.segment].evidence = row.evidence
                branches[row.segment].probability = row.probability
        numbers = list(range(len(tree.links))), list(range(len(tree)))
        return cls(tree, branches, tree.of_cell.copy(), candidates, *numbers)

    @property
    def time(self) -> Array:
        return self.before.time

    @property
    def lineages(self) -> list[Branch]:
        return [branch for branch in self.branches if branch.weight is not None]

    def cells(self, *branches: Branch) -> Array:
        """Which cells lie on some segments."""
        return np.isin(self.of_cell, [branch.number for branch in branches])

    def after(self, first: Branch) -> list[Branch]:
        """A segment, and all that descend from it."""
        return [branch for branch in self.branches if first in branch.path]

    def holding(self, cell: int) -> Branch:
        return next(branch for branch in self.branches if branch.number == self.of_cell[cell])

    def drop(self, branches: list[Branch]) -> None:
        """Take segments out with their cells. A segment that loses its parent becomes a root."""
        for branch in branches:
            self._dissolve(branch, GONE)
        for branch in self.branches:
            branch.parent = None if branch.parent in branches else branch.parent

    def merge(self, branch: Branch, into: Branch) -> None:
        """Count the cells of a segment that has no children as those of another."""
        if branch.weight is not None and into.weight is not None:
            into.weight = into.weight + branch.weight
        self.candidates = [
            replace(row, segment=-1, merged=True) if row.segment == branch.number else row
            for row in self.candidates
        ]
        onward = self.before.onward
        self.links = [k for k in self.links if k not in onward[branch.number : branch.number + 1]]
        self._dissolve(branch, into.number)

    def _dissolve(self, branch: Branch, heir: int) -> None:
        self.of_cell[self.cells(branch)] = heir
        self.heirs = [heir if number == branch.number else number for number in self.heirs]
        self.branches.remove(branch)

    def split(self, branch: Branch, time: float, names: tuple[str, str]) -> Branch:
        """Cut a segment in two at a time, and return the earlier part."""
        early = self._new(names[0], branch.parent, branch.start, time, self.branches.index(branch))
        self.of_cell[self.cells(branch) & (self.time <= time)] = early.number
        if early.name == branch.name:
            early.former, branch.former = branch.former, -1
        branch.name, branch.parent, branch.start = names[1], early, time
        return early

    def sprout(self, parent: Branch, cells: Array, row: Considered, tip: int) -> Branch:
        """A new lineage from the end of a segment, with an even share of the cells before it."""
        after = self.after(parent)
        place, end = self.branches.index(after[-1]) + 1, self.time[cells].max()
        new = self._new(row.name, parent, parent.end, end, place)
        self.of_cell[cells] = new.number
        new.probability = row.probability
        siblings, shared = [b for b in after if b.weight is not None], self.cells(*parent.path)
        new.tip, new.evidence, new.weight = tip, row.evidence, cells.astype(float)
        for sibling in siblings:
            share = shared * np.asarray(sibling.weight) / (len(siblings) + 1)
            sibling.weight, new.weight = sibling.weight - share, new.weight + share
        added = replace(row, segment=new.number, merged=False)
        known = [added if each.name == row.name else each for each in self.candidates]
        self.candidates = known + [added] * all(each is not added for each in known)
        return new

    def _new(self, name: str, parent: Branch | None, start: float, end: float, at: int) -> Branch:
        self.branches.insert(at, Branch(len(self.heirs), name, parent, start, end))
        self.heirs.append(len(self.heirs))
        return self.branches[at]

    def bare(self) -> list[Branch]:
        """The segments that led to others, and lead to none any more."""
        parents = [branch.parent for branch in self.branches]
        return [b for b in self.branches if b.weight is None and b not in parents]

    def tidy(self) -> None:
        """Join the two segments at each fork that has vanished, and let the tips follow."""
        for branch in self.bare():
            own = np.flatnonzero(self.cells(branch))
            branch.tip = int(own[self.time[own].argmax()]) if len(own) else 0
            branch.weight = self.cells(*branch.path) / max(len(self.lineages), 1)
        for branch in list(self.branches):
            if len(children := [each for each in self.branches if each.parent is branch]) == 1:
                children[0].parent, children[0].start = branch.parent, branch.start
                self._dissolve(branch, children[0].number)
        for branch in self.lineages:
            own = self.cells(branch)
            shrunk = ((self.before.of_cell == branch.number) & ~own).any()
            branch.end = self.time[own].max(initial=branch.start if shrunk else branch.end)

    def weights(self) -> Array:
        """Remaining cells x lineages. A cell lies only on the lineages through its segment."""
        kept, columns = self.of_cell != GONE, []
        for branch in self.lineages:
            columns.append(((np.asarray(branch.weight) + TINY) * self.cells(*branch.path))[kept])
        share = np.column_stack(columns)
        return np.asarray(share / share.sum(axis=1, keepdims=True))
