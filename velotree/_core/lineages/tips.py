"""The tips of a forest's lineages: those that the evidence bears out, or those asked for."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from ..links.link import Link
from ..vectors import Array, nearest, norm
from .branches import Branch, find_ends, without_bends, without_strands
from .closer import look_closer
from .forks import Forks, find_forks
from .linked import respecting, route_by_route
from .sides import with_side_routes
from .tissue import Tissue


@dataclass(frozen=True)
class Candidates:
    """The branches of all trees: the main ones, then the others by falling evidence."""

    forest: Tissue
    branches: list[Branch]
    resolution: float  # length of the longest tree but for its last outliers, in radii

    @classmethod
    def of(cls, forest: Tissue, links: list[Link]) -> Self:
        found, lengths = [], []
        for cells, tissue in forest.trees:
            if len(cells) == 1:
                found.append(Branch(int(cells[0]), cells, 0.0, main=True))
                continue
            ends = find_ends(tissue, route_by_route(links, cells))
            branches = without_bends(tissue, with_side_routes(tissue, *ends))
            branches = without_strands(tissue, sorted(branches, key=_rank))
            found += [branch.renumbered(cells) for branch in branches]
            radius = np.median(tissue.near.radius) + 1e-100
            lengths.append(np.quantile(tissue.height, 0.95) / radius)
        for link in links:
            found = respecting(link, found, forest)
        first = cls(forest, sorted(found, key=_rank), float(max(lengths)))
        if forest.singles is None:
            return first
        linked = np.zeros(len(forest.root), bool)
        for link in links:  # a segment can hold parts of both routes of a merge, which do part
            tree = forest.root == forest.root[link.tail]
            linked[link.cells if link.kind == "cycle" else tree] = True
        looks = [look_closer(forest, forest.singles, tree, linked) for tree in first.forks]
        if not (new := [branch for _, branches in looks for branch in branches]):
            return first
        gone = {branch.tip for branches, _ in looks for branch in branches}
        gone |= {b.tip for b in found if not b.real and any(b.tip in n.cells for n in new)}
        found = [branch for branch in found if branch.tip not in gone] + new
        return cls(forest, sorted(found, key=_rank), first.resolution)

    def real(self) -> list[Branch]:
        return [b for b in self.branches if b.real]

    @cached_property
    def forks(self) -> list[Forks]:
        """Those of the real branches."""
        return find_forks(self.forest, self.real())

    def fates(self) -> Array:
        """For each landmark, the tip of the lineage whose last fork it is past, or -1."""
        out = np.full(len(self.forest.time), -1)
        for tree in self.forks:
            tip = np.full(len(tree.parent), -1)
            tip[tree.last] = [branch.tip for branch in tree.branches]
            out[tree.cells] = tip[tree.sides(tree.likelihood, self.forest.time[tree.cells])[0]]
        return out

    def best(self, count: int) -> list[Branch]:
        """The `count` strongest. When they run out, the cells furthest from their routes."""
        forest, y = self.forest, self.forest.near.denoised
        if count < (n_trees := len(np.unique(forest.root))):
            raise ValueError(f"There are {n_trees} trees, so `n_tips` cannot be fewer.")
        found = list({b.tip: b for b in self.branches[::-1]}.values())[::-1][:count]
        known = np.concatenate([forest.root, *(forest.route(b.tip) for b in found)])
        while len(found) < count:
            known = np.unique(known)
            if len(known) == len(y):
                raise ValueError(
                    f"`n_tips` is {count}, but the tree has only {len(found)}. Lower it."
                )
            away = norm(y - y[known[nearest(y, y[known], 1)[:, 0]]])
            away[known] = -1
            found.append(Branch(tip := int(away.argmax()), np.array([tip]), 0.0))
            known = np.r_[known, forest.route(tip)]
        return found

    def at(self, tips: list[int]) -> list[Branch]:
        """Branches that end at `tips`, and the main one of each tree that has none of them."""
        found = []
        for tip in tips:
            evidence = max((b.evidence for b in self.branches if tip in b.cells), default=0.0)
            found.append(Branch(tip, np.array([tip]), evidence))
        tree = self.forest.root
        return found + [b for b in self.branches if b.main and tree[b.tip] not in tree[tips]]


def _rank(branch: Branch) -> tuple[bool, float]:
    return not branch.main, -branch.evidence
