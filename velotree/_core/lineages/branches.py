"""Which branches a tree has.

A branch is a group of cells that have no relatives among their contemporaries. Sweeping from late
to early finds the groups that end. Sweeping from the cells furthest from the curves of those finds
the side routes, which go out and come back. A group is measured against its neighbours, in cells
and in their own spread, so the size of the tree does not matter.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from scipy.optimize import nnls
from scipy.sparse.csgraph import connected_components

from ..field.neighbourhood import gaps
from ..vectors import Array, nearest, norm, spaced
from .sweep import sweep
from .tissue import Tissue, thirds

# Standard deviations that a group must lie from the rest: the halves of an evenly filled band are
# 2.7 apart. MARGIN / sqrt(cells) is added, since a few cells can be far off by chance.
APART, MARGIN = 10.0, 15.0
CLEAR, FAR = 4.5, (0.8, 2.5)  # a side route is CLEAR times as far out as most cells; but in radii
CREST = 0.7  # a side route is the cells that are this share of its furthest distance out
EARLY = 0.2  # share of time in which a group with no flow along it is a spur of the progenitors
LISTED = 0.5  # evidence from which a group is kept as a candidate
SIDE = 2.3  # neighbourhoods on a side route, since averaged counts make clumps of up to two
OUT = 3.0  # but averaging carries no clump this many times as far out as a side route must lie

Measure = Callable[[Array, Array], float]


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


def find_branches(tissue: Tissue) -> list[Branch]:
    """The real branches, and the best of the others."""
    found, territory = find_ends(tissue)
    covered, side = np.zeros((2, len(territory)), bool)
    covered[np.concatenate([tissue.route(b.tip) for b in found if b.real])] = True
    while True:
        # One whose curve runs through a side route that has been taken is only the rest of that.
        failed = [b.cells for b in found if tissue.singles and not b.real]
        routes = _side_routes(tissue, covered, territory, failed)
        others = [branch for branch in routes if not side[tissue.route(branch.tip)].any()]
        if not others or not (new := others[0]).real:
            others = [b for b in others if not any(b.tip in o.cells for o in found if not o.real)]
            return [_measured(tissue, b, found, territory) if b.main else b for b in found] + others
        found = [b for b in found if not _replaces(tissue, new, b)]
        found.append(replace(new, main=not any(b.main for b in found)))
        covered[np.r_[tissue.route(new.tip), new.cells]] = side[new.cells] = True
        territory[new.cells] = territory.max() + 1


def find_ends(tissue: Tissue, measure: Measure | None = None) -> tuple[list[Branch], Array]:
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
        apart = _apart(tissue, cells, others, territory, measure=measure)
        found.append(Branch(tissue.tip(cells), cells, float(min(size[group], apart)), kind="end"))
        firm[group] = found[-1].real
        if not firm[group] and peaks.into[group] >= 0:
            territory[territory == group] = territory[peak[peaks.into[group]]]
    ends, routes = list[Branch](), np.empty(0, int)
    for branch in sorted(found, key=lambda b: -tissue.height[b.tip]):
        if not ends or not (_passes(tissue, routes, branch) or _is_spur(tissue, branch.cells)):
            ends.append(branch)
            routes = np.r_[routes, tissue.route(branch.tip)] if branch.real else routes
    main = max(ends, key=lambda branch: branch.evidence)
    return [replace(branch, main=branch is main) for branch in ends], territory


def _side_routes(
    tissue: Tissue, covered: Array, territory: Array, failed: list[Array]
) -> list[Branch]:
    """The groups that lie furthest from the `covered` cells, strongest first. Ends of moments
    that `failed` are measured in the same way, since averaging ties a small fate to the next."""
    near, y, known = tissue.near, tissue.near.denoised, tissue.near.denoised[covered]
    away = norm(y - known[nearest(y, known, 1)[:, 0]])[near.index].mean(axis=1)
    peaks, found = sweep(tissue.neighbours, away), []
    large = peaks.surplus >= near.k
    clear = np.clip(CLEAR * np.median(away), *np.median(near.radius) * np.array(FAR)) + 1e-100
    owner = peaks.territories(large)
    for group in [np.flatnonzero(owner == each) for each in np.flatnonzero(large)] + failed:
        crest = group[np.argsort(-away[group], kind="stable")]
        crest = crest[away[crest] >= CREST * away[crest[0]]]
        cells = crest[np.argsort(-tissue.height[crest])]
        size = len(cells) / (SIDE * near.k)
        if min(size, away[crest[0]] / clear) <= LISTED or _is_spur(tissue, cells):
            continue
        others = np.setdiff1d(np.arange(len(y)), cells, assume_unique=True)
        rest = np.setdiff1d(others, group[away[group] > away[crest[0]] / 3])
        piece = connected_components(tissue.neighbours[rest][:, rest])[1][covered[rest]]
        if len(piece) - np.bincount(piece, minlength=1).max() > near.k:
            continue  # the only way on for the covered cells: a corner that their curve cuts
        if (apart := _apart(tissue, cells, others, territory, side=True)) >= LISTED:
            # A mixture of known states, as between two routes or in doublets, is nothing new.
            furthest, corners = crest[spaced(len(crest) // 2 + 1, 3)], spaced(len(known), 300)
            novel = _outside_hull(y[furthest], known[corners]) / clear
            evidence = min(max(size, novel / OUT), apart, novel)
            found.append(Branch(tissue.tip(cells), cells, evidence))
    return sorted(found, key=lambda branch: -branch.evidence)


def _apart(
    tissue: Tissue, cells: Array, others: Array, territory: Array, *, side: bool = False, measure: Measure | None = None
) -> float:
    """A group's separation from its nearest contemporaries, over what it must reach: in its later
    half, or on a `side` route in any third."""
    if not len(others):
        return np.inf
    parts = thirds(cells) if side else [cells[: len(cells) // 2 + 1]]
    pairs = [(part, tissue.rivals(part, others, territory)) for part in parts if len(part) > 2]
    if measure:
        return max((measure(*pair) for pair in pairs), default=0.0)
    widest = max((tissue.separation(*pair) for pair in pairs), default=0.0)
    widest = float(widest / (APART + MARGIN / np.sqrt(len(cells))))
    if tissue.singles and pairs and not side:
        widest = max(widest, tissue.singles.separation(*pairs[0]))
    return widest


def _replaces(tissue: Tissue, new: Branch, old: Branch) -> bool:
    """Whether a side route holds a failed candidate, or goes on from the end of a real one."""
    if not old.real:
        return bool(np.isin(new.cells, old.cells).mean() > 0.5 or old.tip in new.cells)
    later = tissue.height[new.tip] > tissue.height[old.tip]
    return bool(later) and _passes(tissue, tissue.route(new.tip), old)


def _passes(tissue: Tissue, route: Array, branch: Branch) -> bool:
    """Whether a route comes through a branch's end: cells before a thin stretch look like one."""
    near, y = tissue.near, tissue.near.denoised
    around = near.pool[branch.late, : 2 * near.k]
    close = gaps(y[branch.late], y, around) < (3 * np.median(near.radius)) ** 2
    return bool((np.isin(around, route) & close).any(axis=1).mean() > 0.5)


def _is_spur(tissue: Tissue, cells: Array) -> bool:
    """Whether a group is early, and by more than the flow along it makes up for."""
    early = EARLY * (1 - 0.6 * max(tissue.agreement[cells].mean(), 0) ** 2)
    return bool(np.median(tissue.height[cells]) < early * tissue.height.max())


def _measured(tissue: Tissue, main: Branch, found: list[Branch], territory: Array) -> Branch:
    """The main branch with its evidence: it was found first, with none to be measured against."""
    rivals = np.setdiff1d(territory[[b.tip for b in found if b.real]], territory[main.tip])
    cells, others = main.cells, np.flatnonzero(np.isin(territory, rivals))
    apart = _apart(tissue, cells, others, territory)
    return replace(main, evidence=min(len(cells) / tissue.near.k, apart))


def _outside_hull(points: Array, corners: Array) -> float:
    """The median distance of `points` from the convex hull of `corners`."""
    centre = points.mean(axis=0)
    # A heavy last row holds the sum of the weights at 1.
    heavy = 100 * np.abs(corners - centre).max() + 1e-100
    system = np.vstack([(corners - centre).T / heavy, np.ones(len(corners))])
    gaps = [nnls(system, np.r_[(p - centre) / heavy, 1], maxiter=10**5)[1] for p in points]
    return float(heavy * np.median(gaps))
