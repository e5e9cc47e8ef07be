"""Which branches a tree has.

A branch is a group of cells that the neighbour graph keeps apart from their contemporaries.
Sweeping from late to early finds the groups that end. Sweeping from the cells furthest from the
routes to those ends finds the side routes, which go out and come back. A group is measured
against its neighbours, in cells and in their own spread, so the size of the tree does not matter.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from ..vectors import Array, nearest, norm, spaced
from .sweep import sweep
from .tissue import Tissue, outside_hull, thirds

FEWEST = 20  # cells: fewer fit into one neighbourhood, and so are a clump by construction
APART = 8.0  # standard deviations: over twice the 3.5 between the halves of an evenly filled band
AHEAD = 4.0  # radii that ends drift on, since a young branch has parted in velocity before position
CLEAR = 2.0  # radii between a side route and the rest: any closer, their neighbourhoods overlap
CREST = 0.7  # a side route is the cells that are this share of its furthest distance out
EARLY = 0.2  # share of time in which a group with no flow along it is a spur of the progenitors
LISTED = 0.5  # evidence from which a group is kept as a candidate


@dataclass(frozen=True)
class Branch:
    """A candidate for a lineage."""

    tip: int  # the cell that ends its route
    cells: Array  # its own cells, latest first
    evidence: float  # the least of its measures, each over what it must reach
    main: bool = False  # every tree has one, whatever its evidence
    returns: bool = False  # it fails as an end only because it flows back toward the others
    beside: Array = field(default_factory=lambda: np.empty(0, int))  # others as late as its own

    @property
    def real(self) -> bool:
        return self.main or self.evidence >= 1

    @property
    def late(self) -> Array:
        return np.r_[self.tip, thirds(self.cells)[0]]


def find_branches(tissue: Tissue) -> list[Branch]:
    """The real branches, and the best of the others."""
    found, territory = _ends(tissue)
    covered, side, judged = np.zeros((3, len(territory)), bool)
    for branch in found:
        if branch.real:
            covered[np.r_[tissue.route(branch.tip), branch.cells[: len(branch.cells) // 10]]] = True
        elif not branch.returns:
            judged[branch.cells] = len(branch.cells) >= FEWEST
    while True:
        others = [
            branch
            for branch in _side_routes(tissue, covered, territory)
            # Not an end that has failed, nor the rest of a side route that has been taken.
            if judged[branch.cells].mean() < 0.5 and not side[tissue.route(branch.tip)].any()
        ]
        if not others or not (new := others[0]).real:
            return [replace(b, beside=_beside(tissue, b, territory)) for b in found + others]
        found = [b for b in found if b.main or not _replaces(tissue, new, b)] + [new]
        covered[np.r_[tissue.route(new.tip), new.cells]] = side[new.cells] = True
        territory[new.cells] = territory.max() + 1


def _ends(tissue: Tissue) -> tuple[list[Branch], Array]:
    """The groups that end, and for each cell the large group that it is in."""
    peaks = sweep(tissue.ties, tissue.time)
    large = (peaks.surplus >= FEWEST) | (peaks.into < 0)
    territory, found, firm = peaks.territories(large), [], np.zeros(len(large), bool)
    listed = np.flatnonzero(large | (peaks.surplus >= LISTED * FEWEST))
    # Each is measured against the larger ones that stood, so that no two can rule each other out.
    for group in listed[np.argsort(-peaks.surplus[listed], kind="stable")]:
        cells, alone = peaks.summit(group, large), np.arange(len(large)) == group
        others = np.flatnonzero(firm[territory] & (peaks.territories(alone) != group))
        late, size = [cells[: len(cells) // 2 + 1]], peaks.surplus[group] / FEWEST
        evidence = min(size, _apart(tissue, late, others, territory, AHEAD) / APART)
        returns = evidence < 1 <= size and _apart(tissue, late, others, territory, 0) >= APART
        found.append(Branch(tissue.tip(cells), cells, float(evidence), returns=bool(returns)))
        firm[group] = evidence >= 1
        if not firm[group] and peaks.into[group] >= 0:
            peak = peaks.order[peaks.joined == peaks.into[group]][0]
            territory[territory == group] = territory[peak]
    ends, routes = list[Branch](), np.empty(0, int)
    for branch in sorted(found, key=lambda b: -tissue.time[b.tip]):
        if not ends or not (_passes(tissue, routes, branch) or _is_spur(tissue, branch.cells)):
            ends.append(branch)
            routes = np.r_[routes, tissue.route(branch.tip)] if branch.real else routes
    main = max(ends, key=lambda branch: branch.evidence)
    return [replace(branch, main=branch is main) for branch in ends], territory


def _side_routes(tissue: Tissue, covered: Array, territory: Array) -> list[Branch]:
    """The groups that lie furthest from the `covered` cells, strongest first."""
    near, y, known = tissue.near, tissue.near.denoised, tissue.near.denoised[covered]
    away = norm(y - known[nearest(y, known, 1)[:, 0]])[near.index].mean(axis=1)
    peaks, found = sweep(tissue.ties, away), []
    large = peaks.surplus >= FEWEST
    owner = peaks.territories(large)[peaks.order]
    for group in np.flatnonzero(large):
        crest = peaks.order[owner == group]
        crest = crest[away[crest] >= CREST * away[crest[0]]]
        cells, clear = crest[np.argsort(-tissue.time[crest])], CLEAR * near.radius[crest].mean()
        if away[crest[0]] <= LISTED * clear or _is_spur(tissue, cells):
            continue
        others = np.setdiff1d(np.arange(len(y)), cells, assume_unique=True)
        apart = _apart(tissue, thirds(cells), others, territory, 0)
        evidence = min(len(cells) / FEWEST, apart / APART)
        if evidence >= LISTED:
            # A mixture of known states, as between two routes or in doublets, is nothing new.
            furthest, corners = crest[spaced(len(crest) // 2 + 1, 3)], spaced(len(known), 300)
            novel = outside_hull(y[furthest], known[corners]) / (clear + 1e-100)
            found.append(Branch(tissue.tip(cells), cells, min(evidence, novel)))
    return sorted(found, key=lambda branch: -branch.evidence)


def _apart(
    tissue: Tissue, parts: list[Array], others: Array, territory: Array, ahead: float
) -> float:
    """The widest separation of a part of a group from its nearest contemporaries."""
    if not len(others):
        return np.inf
    pairs = ((part, tissue.rivals(part, others, territory)) for part in parts if len(part) > 2)
    return max((tissue.separation(*pair, ahead) for pair in pairs), default=0.0)


def _replaces(tissue: Tissue, new: Branch, old: Branch) -> bool:
    """Whether a side route holds a failed candidate, or goes on from the end of a real one."""
    if not old.real:
        return old.tip in new.cells
    later = tissue.time[new.tip] > tissue.time[old.tip]
    return bool(later) and _passes(tissue, tissue.onward().route(new.tip), old)


def _passes(tissue: Tissue, route: Array, branch: Branch) -> bool:
    """Whether a route comes through a branch's end: cells before a thin stretch look like one."""
    met = np.isin(tissue.near.index[branch.late], route)
    return bool(met[:, 0].any() or met.any(axis=1).mean() > 0.5)


def _is_spur(tissue: Tissue, cells: Array) -> bool:
    """Whether a group is early, and by more than the flow along it makes up for."""
    driven = max(tissue.agreement[cells].mean(), 0)
    return bool(np.median(tissue.time[cells]) < EARLY * (1 - driven**2) * tissue.time.max())


def _beside(tissue: Tissue, branch: Branch, territory: Array) -> Array:
    """The cells that are as late as a branch, and are neither in its territory nor next to it."""
    touched = (territory == territory[branch.tip])[tissue.near.index].any(axis=1)
    return np.flatnonzero((tissue.time > tissue.time[branch.cells].min()) & ~touched)
