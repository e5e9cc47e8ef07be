"""Side routes, which go out and come back: the groups furthest from the curves of the ends."""

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from ..vectors import Array, nearest, norm, spaced
from .branches import LISTED, Branch, apart, borne_out, is_spur, needed, passes
from .sweep import sweep
from .tissue import Tissue, thirds

CLEAR, FAR = 4.5, (0.8, 2.5)  # a side route is CLEAR times as far out as most cells; but in radii
CREST = 0.7  # a side route is the cells that are this share of its furthest distance out
SIDE = 2.3  # neighbourhoods on a side route, since averaged counts make clumps of up to two
OUT = 3.0  # but averaging carries no clump this many times as far out as a side route must lie


def with_side_routes(tissue: Tissue, found: list[Branch], territory: Array) -> list[Branch]:
    """The ends that were `found`, the real side routes, and the best of the others."""
    covered, side = np.zeros((2, len(territory)), bool)
    covered[np.concatenate([tissue.route(b.tip) for b in found if b.real])] = True
    while True:
        # One whose curve runs through a side route that has been taken is only the rest of that.
        routes = _side_routes(tissue, covered, territory, found)
        others = [branch for branch in routes if not side[tissue.route(branch.tip)].any()]
        if not others or not (new := others[0]).real:
            others = [b for b in others if not any(b.tip in o.cells for o in found)]
            return [_measured(tissue, b, found, territory) if b.main else b for b in found] + others
        found = [b for b in found if not _replaces(tissue, new, b)]
        found.append(replace(new, main=not any(b.main for b in found)))
        covered[np.r_[tissue.route(new.tip), new.cells]] = side[new.cells] = True
        territory[new.cells] = territory.max() + 1


def _side_routes(
    tissue: Tissue, covered: Array, territory: Array, branches: list[Branch]
) -> list[Branch]:
    """The groups that lie furthest from the `covered` cells, strongest first. Ends of moments
    that failed are measured in the same way, since averaging ties a small fate to the next."""
    near, y, known = tissue.near, tissue.near.denoised, tissue.near.denoised[covered]
    away = norm(y - known[nearest(y, known, 1)[:, 0]])[near.index].mean(axis=1)
    peaks, found, tips = sweep(tissue.neighbours, away), [], [b.tip for b in branches if b.real]
    clear = np.clip(CLEAR * np.median(away), *np.median(near.radius) * np.array(FAR)) + 1e-100
    owner = peaks.territories(large := peaks.surplus >= near.k)
    groups = [np.flatnonzero(owner == number) for number in np.flatnonzero(large)]
    for group in groups + [b.cells for b in branches if tissue.singles and not b.real]:
        group = group[np.argsort(-away[group], kind="stable")]
        crest = group[away[group] >= CREST * away[group[0]]]
        cells, size = crest[np.argsort(-tissue.height[crest])], len(crest) / (SIDE * near.k)
        if min(size, away[crest[0]] / clear) <= LISTED or is_spur(tissue, cells):
            continue
        others = np.setdiff1d(np.arange(len(y)), cells, assume_unique=True)
        pairs = ((p, tissue.rivals(p, others, territory)) for p in thirds(cells) if len(p) > 2)
        gap = max((tissue.separation(*pair) for pair in pairs), default=0.0) / needed(cells)
        if gap < LISTED:
            continue
        # A mixture of known states, as between two routes or in doublets, is nothing new.
        furthest, corners = crest[spaced(len(crest) // 2 + 1, 3)], spaced(len(known), 300)
        novel = _outside_hull(y[furthest], known[corners]) / clear
        evidence = min(
            max(size, novel / OUT), gap, novel, borne_out(tissue, cells, others, len(cells))
        )
        # The only way to a tip is a corner that its curve cuts. Averaging ties the two arms of a
        # small one together, so that is taken out with its neighbours.
        corner = group[away[group] > away[group[0]] / 3]
        if evidence < 1 or not tissue.severs(near.index[corner] if size < 1 else corner, tips):
            found.append(Branch(tissue.tip(cells, side=True), cells, evidence))
    return sorted(found, key=lambda branch: -branch.evidence)


def _replaces(tissue: Tissue, new: Branch, old: Branch) -> bool:
    """Whether a side route holds a failed candidate, or goes on from the end of a real one."""
    if not old.real:
        return bool(np.isin(new.cells, old.cells).mean() > 0.5 or old.tip in new.cells)
    higher = tissue.height[new.tip] > tissue.height[old.tip]
    if higher and passes(tissue, tissue.route(new.tip), old):
        return True
    # A trickle of cells into an end lowers its height, so that its flank looks like the end.
    later = np.median(tissue.time[new.cells]) > np.median(tissue.time[old.cells])
    larger = len(new.cells) > len(old.cells)
    return bool(later and larger and tissue.reaches(new.cells)[old.late].mean() > 0.5)


def _measured(tissue: Tissue, main: Branch, found: list[Branch], territory: Array) -> Branch:
    """The main branch with its evidence: it was found first, with none to be measured against."""
    rivals = np.setdiff1d(territory[[b.tip for b in found if b.real]], territory[main.tip])
    cells, others = main.cells, np.flatnonzero(np.isin(territory, rivals))
    gap = apart(tissue, cells, others, territory) if len(others) else np.inf
    return replace(main, evidence=min(len(cells) / tissue.near.k, gap))


def _outside_hull(points: Array, corners: Array) -> float:
    """The median distance of `points` from the convex hull of `corners`."""
    centre = points.mean(axis=0)
    # A heavy last row holds the sum of the weights at 1.
    heavy = 100 * np.abs(corners - centre).max() + 1e-100
    system = np.vstack([(corners - centre).T / heavy, np.ones(len(corners))])
    gaps = [nnls(system, np.r_[(p - centre) / heavy, 1], maxiter=10**5)[1] for p in points]
    return float(heavy * np.median(gaps))
