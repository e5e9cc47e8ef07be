"""The branches that end.

A branch is a group of cells that have no relatives among their contemporaries. Sweeping from late
to early finds those groups. Each is measured against its neighbours, in cells and in their own
spread, so the size of the tree does not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Literal, Self

import numpy as np

from ..field.neighbourhood import gaps
from ..links.link import STRONG
from ..vectors import Array, norm, unit
from .sweep import sweep
from .tissue import AHEAD, Tissue, later_half, thirds

# Standard deviations that a group must lie from the rest: the halves of an evenly filled band are
# 2.7 apart. MARGIN / sqrt(cells) is added, since a few cells can be far off by chance.
APART, MARGIN = 10.0, 15.0
DISTINCT = 3.5  # the same in the counts, whose noise no averaging has narrowed
EARLY = 0.18  # share of time in which a group with no flow along it is a spur of the progenitors
LISTED = 0.5  # evidence from which a group is kept as a candidate

# From a tissue, a group, the cells that it may be held against, and their territories.
Measure = Callable[[Tissue, Array, Array, Array], float]


@dataclass(frozen=True)
class Branch:
    """A candidate for a lineage."""

    tip: int  # the cell whose curve stands for it
    cells: Array  # its own cells, latest first
    evidence: float  # the least of its measures, each over what it must reach
    main: bool = False  # every tree has one, whatever its evidence
    kind: Literal["end", "closer", "other"] = "other"  # how it was found

    @property
    def real(self) -> bool:
        return self.main or self.evidence >= 1

    @property
    def late(self) -> Array:
        return np.r_[self.tip, thirds(self.cells)[0]]

    def renumbered(self, number: Array) -> Self:
        return replace(self, tip=int(number[self.tip]), cells=number[self.cells])


def apart(tissue: Tissue, cells: Array, others: Array, territory: Array) -> float:
    """A group's separation from its nearest contemporaries, over what it must reach: that of its
    later half in position, or that of its last third in the counts."""
    half, third = later_half(cells), thirds(cells)[0]
    gap = tissue.separation(half, tissue.rivals(half, others, territory)) / needed(cells)
    if tissue.singles:
        counted = tissue.singles.separation(third, tissue.rivals(third, others, territory))
        gap = max(gap, counted / DISTINCT)
    return min(gap, borne_out(tissue, third, others, len(cells))) * (len(half) > 2)


def borne_out(tissue: Tissue, cells: Array, others: Array, count: int) -> float:
    """Averaging makes clumps that the cells lack. So in any counts, a group must lie half a
    standard deviation from the `count` nearest of the `others`. This is its distance over that."""
    if not tissue.singles:
        return np.inf
    x = tissue.near.position
    beside = others[np.argsort(norm(x[others] - x[cells].mean(axis=0)))[:count]]
    return 2 * max(tissue.singles.separation(cells, beside), 0)


def needed(cells: Array) -> float:
    """The separation in position that a group must reach."""
    return float(APART + MARGIN / np.sqrt(len(cells)))


def find_ends(tissue: Tissue, measure: Measure = apart) -> tuple[list[Branch], Array]:
    """The groups that end, and for each cell the large group that it is in."""
    peaks = sweep(tissue.relatives, tissue.height)
    size = peaks.surplus / tissue.near.k  # under one neighbourhood is a clump by construction
    large = (size >= 1) | (peaks.into < 0)
    territory, found, firm = peaks.territories(large), [], np.zeros(len(large), bool)
    listed = np.flatnonzero(large | (size >= LISTED))
    # Each is measured against those before it that stood, so that no two can rule each other out.
    peak = peaks.order[np.unique(peaks.joined, return_index=True)[1]]
    standing = size * (tissue.height[peak] / tissue.height.max()) ** 4  # large, and then late
    for group in listed[np.argsort(-standing[listed], kind="stable")]:
        cells, alone = peaks.summit(group, large), np.arange(len(large)) == group
        others = np.flatnonzero(firm[territory] & (peaks.territories(alone) != group))
        gap = measure(tissue, cells, others, territory) if len(others) else np.inf
        found.append(Branch(tissue.tip(cells), cells, float(min(size[group], gap)), kind="end"))
        firm[group] = found[-1].real
        if not firm[group] and peaks.into[group] >= 0:
            territory[territory == group] = territory[peak[peaks.into[group]]]
    ends, routes = list[Branch](), np.empty(0, int)
    for branch in sorted(found, key=lambda b: -tissue.height[b.tip]):
        if not ends or not (passes(tissue, routes, branch) or is_spur(tissue, branch.cells)):
            ends.append(branch)
            routes = np.r_[routes, tissue.route(branch.tip)] if branch.real else routes
    main = max(ends, key=lambda branch: branch.evidence)
    return [replace(branch, main=branch is main) for branch in ends], territory


def passes(tissue: Tissue, route: Array, branch: Branch) -> bool:
    """Whether a route comes through a branch's end: cells before a thin stretch look like one."""
    near, y = tissue.near, tissue.near.denoised
    around = near.pool[branch.late, : 2 * near.k]
    close = gaps(y[branch.late], y, around) < (3 * np.median(near.radius)) ** 2
    return bool((np.isin(around, route) & close).any(axis=1).mean() > 0.5)


def without_bends(tissue: Tissue, branches: list[Branch]) -> list[Branch]:
    """The outside of a bend can lie as far from the root as the end that it leads to. But the flow
    runs along it, and on into that end. Of two that flow into each other, the lower is the bend."""
    out, height = list(branches), tissue.height
    for i in np.argsort([height[branch.tip] for branch in branches]):
        branch, ends = out[i], [b.late for b in out if b.real and b is not out[i]]
        if ends and branch.real and tissue.agreement[branch.cells].mean() > STRONG:
            goal = np.concatenate(ends)
            goal = goal[height[goal] <= height[branch.cells].max()]
            stays = 2 * float(1 - tissue.reaches(goal)[branch.late].mean()) if len(goal) else 2
            out[i] = replace(branch, evidence=stays, main=False) if stays < 1 else branch
    main = max(out, key=lambda branch: (branch.main, branch.evidence))
    return [replace(branch, main=branch is main) for branch in out]


def without_strands(tissue: Tissue, branches: list[Branch]) -> list[Branch]:
    """Averaging can part a thick branch into thin strands. They run side by side, across a
    direction in which all other branches are wide too. `branches` has the strongest first."""
    near, out = tissue.near, list(branches)
    ends = [i for i, b in enumerate(out) if b.real and b.kind == "end"]
    if len(ends) < 4:  # one other branch can be wide by itself
        return out
    x = np.array([near.position[out[i].late].mean(axis=0) for i in ends])
    v = unit(np.array([near.velocity[out[i].late].mean(axis=0) for i in ends]))
    sections = np.array([tissue.cross_section(out[i].cells) for i in ends])
    for a, b in combinations(range(len(ends)), 2):
        line, weaker = unit(x[a] - x[b]), out[ends[b]]
        gap = norm(x[a] - x[b]) + AHEAD * abs((v[a] - v[b]) @ line) * np.median(near.radius)
        width = np.sqrt(np.abs(np.delete(sections @ line @ line, [a, b])).min())
        if gap < APART * width and out[ends[a]].real:
            out[ends[b]] = replace(weaker, evidence=float(gap / (APART * width)))
    return out


def is_spur(tissue: Tissue, cells: Array) -> bool:
    """Whether a group is early, and by more than the flow along it makes up for."""
    early = EARLY * (1 - 0.6 * max(tissue.agreement[cells].mean(), 0) ** 2)
    return bool(np.median(tissue.height[cells]) < early * tissue.height.max())
