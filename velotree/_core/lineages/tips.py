"""The tips of a forest's lineages: those that the evidence bears out, or those asked for."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import forests
from ..field.neighbourhood import Neighbourhood
from ..links.link import STRONG, Link
from ..vectors import Array, dot, nearest, norm, unit
from .branches import Branch, find_branches
from .tissue import Tissue

STEERING, STEPS = 5.0, 30  # of the walk that tells where cells flow to


@dataclass(frozen=True)
class Candidates:
    """The branches of all trees: the main ones, then the others by falling evidence."""

    branches: list[Branch]
    parent: Array  # the cell before each on its route from the root
    position: Array
    resolution: float  # length of the longest tree but for its last outliers, in radii

    @classmethod
    def of(cls, near: Neighbourhood, parent: Array, agreement: Array, links: list[Link]) -> Self:
        found, before, lengths = [], np.empty_like(parent), []
        for cells, own in forests.split(parent):
            if len(cells) == 1:
                before[cells] = -1
                found.append(Branch(int(cells[0]), cells, 0.0, main=True))
                continue
            tissue = Tissue.of(near.among(cells), own, agreement[cells])
            onward = tissue.onward()
            before[cells] = np.where(onward.before < 0, -1, cells[onward.before])
            lengths.append(
                np.quantile(tissue.time, 0.95) / (np.median(tissue.near.radius) + 1e-100)
            )
            for b in find_branches(tissue):
                tip = int(cells[onward.tip(b.cells)])
                found.append(replace(b, tip=tip, cells=cells[b.cells], beside=cells[b.beside]))
        for link in links:
            found = _respecting(link, found, near, before)
        found.sort(key=lambda branch: (not branch.main, -branch.evidence))
        return cls(found, before, near.denoised, float(max(lengths)))

    def real(self) -> list[Branch]:
        return [b for b in self.branches if b.real]

    def best(self, count: int) -> list[Branch]:
        """The `count` strongest. When they run out, the cells furthest from their paths."""
        if count < (n_trees := (self.parent < 0).sum()):
            raise ValueError(f"There are {n_trees} trees, so `n_tips` cannot be fewer.")
        found = list({b.tip: b for b in self.branches[::-1]}.values())[::-1][:count]
        while len(found) < count:
            paths = np.unique(np.concatenate([forests.path(self.parent, b.tip) for b in found]))
            free = np.setdiff1d(np.arange(len(self.parent)), np.r_[paths, self.parent])
            if not len(free):
                raise ValueError(
                    f"`n_tips` is {count}, but the tree has only {len(found)}. Lower it."
                )
            y = self.position
            tip = free[norm(y[free] - y[paths[nearest(y[free], y[paths], 1)[:, 0]]]).argmax()]
            found.append(Branch(int(tip), np.array([tip]), 0.0))
        return found

    def at(self, tips: list[int]) -> list[Branch]:
        """Branches that end at `tips`, and the main one of each tree that has none of them."""
        found = []
        for tip in tips:
            evidence = max((b.evidence for b in self.branches if tip in b.cells), default=0.0)
            found.append(Branch(tip, np.array([tip]), evidence))
        tree = forests.root_of(self.parent)
        return found + [b for b in self.branches if b.main and tree[b.tip] not in tree[tips]]


def _respecting(
    link: Link, branches: list[Branch], near: Neighbourhood, before: Array
) -> list[Branch]:
    """No branch ends on a cycle or on a route that merges, but for one at that route's end."""
    tree = forests.root_of(before)
    on_link = np.isin(np.arange(len(before)), link.cells) & (tree == tree[link.tail])
    if link.kind == "merge":
        # Routes cut a sharp corner, which then looks like an end. But its cells flow on.
        reaches = _reaches(near, np.r_[link.cells, near.index[link.head]])
        branches = [b for b in branches if b.main or reaches[b.late].mean() < 0.5]
    ending = [b for b in branches if on_link[b.late].mean() > 0.5]
    kept = [b for b in branches if not any(b is other for other in ending)]
    if link.kind == "cycle":
        return kept + [b for b in ending if b.main]
    cells = np.flatnonzero(on_link)[np.argsort(-forests.depth(before)[on_link], kind="stable")]
    main = any(b.main for b in ending)
    return [*kept, Branch(link.tail, cells, max(link.strength / STRONG, 1), main)]


def _reaches(near: Neighbourhood, goal: Array) -> Array:
    """For each cell, the chance that a short walk along the flow gets to a `goal` cell."""
    step = unit(near.denoised[near.index] - near.denoised[:, None])
    chance = np.exp(STEERING * dot(step, near.flow[:, None]))
    chance, out = chance / chance.sum(axis=1, keepdims=True), np.zeros(len(chance))
    for _ in range(STEPS):
        out[goal] = 1
        out = dot(chance, out[near.index])
    return out
