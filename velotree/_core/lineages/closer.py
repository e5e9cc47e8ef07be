"""A closer look at each segment, for branches that the moments blur.

Moments are taken among the components of the whole tissue, which can lack the one that parts two
fates. So the single cells of a segment are averaged again, in components of their own, and swept.
The gradients that any cell type has show there too. So a group is a branch only if the velocity
drives it away from the others, and the single cells bear it out.
"""

from dataclasses import replace

import numpy as np

from ..curves.populations import graphs
from ..curves.walk import Walk
from ..distance import varifold
from ..field.neighbourhood import mean_over, neighbourhood, size
from ..field.singles import Singles
from ..links.link import STRONG
from ..parallel import each
from ..vectors import Array, dot, nearest, norm, spaced, unit
from .branches import DISTINCT, Branch, find_ends
from .forks import Forks
from .tissue import Tissue, later_half

CELLS = 2500  # of a segment and its surroundings that are looked at
PARTING = 0.4  # difference between the directions of two groups, along the line between them
OWN = 0.8  # share of a group's last cells that must lie in the segment, or it goes on beyond it


def look_closer(
    forest: Tissue, singles: Singles, forks: Forks, linked: Array
) -> tuple[list[Branch], list[Branch]]:
    """The branches of one tree that turn out to be several, and all the new ones. Segments with
    `linked` cells are passed over, and so are those along which the velocity does not run."""
    segment = forks.sides(forks.likelihood, forest.time[forks.cells])[0]
    count, along = np.bincount(segment), np.bincount(segment, forest.agreement[forks.cells])
    large = np.flatnonzero((count > 2 * forest.near.k) & (along > STRONG * count))
    numbers = list(np.setdiff1d(large, segment[linked[forks.cells]]))
    looks = each(lambda s: _groups(forest, singles, forks.cells[segment == s]), numbers, "closer")
    lineage, gone, new = dict(zip(forks.last, forks.branches, strict=True)), [], []
    for number, found in zip(numbers, looks, strict=True):
        if others := [b.cells for s, b in lineage.items() if s != number]:
            found = [b for b in found if _is_new(forest, singles, b, others)]
        if number not in lineage:
            new += found
        elif len(found) > 1:
            gone.append(old := lineage[number])
            new += [replace(found[0], main=old.main), *found[1:]]
    return gone, new


def _groups(forest: Tissue, singles: Singles, landmarks: Array) -> list[Branch]:
    """The branches that end among some landmarks, and not in their surroundings."""
    around = np.flatnonzero(np.isin(singles.anchor, forest.near.pool[landmarks]))
    first, rest = np.split(around, [np.searchsorted(around, len(singles.row))])
    room = max(CELLS - len(first), 0)
    rows = np.r_[first[spaced(len(first), CELLS)], rest[spaced(len(rest), room)]]
    x, v = singles.components(rows)
    if x.shape[1] < 2 or _divergence(x, v) < PARTING / 3:
        return []
    rows, tissue = _tissue(replace(singles, row=rows), x, v, forest.time[singles.anchor[rows]])
    ends, one = list[Branch](), np.zeros(len(rows), int)
    for end in sorted(find_ends(tissue, _driven_apart)[0], key=lambda end: -len(end.cells)):
        least = min([end.evidence, *(_driven_apart(tissue, end.cells, b.cells, one) for b in ends)])
        if least >= 1:
            ends.append(replace(end, evidence=least))
    if len(ends) < 2:
        return []
    # The first was measured against nothing, so it is as sure as the best of the others.
    found, second = [], sorted(end.evidence for end in ends)[-2]
    for end in ends:
        own = rows[end.cells][np.isin(rows[end.cells], landmarks)]
        last = singles.anchor[rows[end.cells[: tissue.near.k]]]
        if len(own) > 2 and np.isin(last, landmarks).mean() > OWN:
            found.append(Branch(forest.tip(own), own, min(end.evidence, second), kind="closer"))
    return found


def _is_new(forest: Tissue, singles: Singles, branch: Branch, others: list[Array]) -> bool:
    """Whether a branch also parts from the nearest of the `others`. A segment can hold strays of
    the lineage beside it, which part from its own cells as a fate would."""
    part, x = later_half(branch.cells), forest.near.position
    beside = min(others, key=lambda cells: norm(x[cells] - x[part].mean(axis=0)).min())
    lag = np.abs(forest.time[beside] - forest.time[part].mean())
    cells = np.r_[part, beside[np.argsort(lag)[: max(len(part), forest.near.k)]]]
    state = np.hstack(singles.components(singles.row[cells]))
    return _parting(state[: len(part)], state[len(part) :]) >= 1


def _divergence(x: Array, v: Array) -> float:
    """The most that velocity grows over one standard deviation of centred `x`, over the speed."""
    values, axes = np.linalg.eigh((x.T @ v + v.T @ x) / (2 * len(x)))
    return float(values[-1] / ((x @ axes[:, -1]).std() * norm(v).mean() + 1e-100))


def _tissue(singles: Singles, x: Array, v: Array, time: Array) -> tuple[Array, Tissue]:
    """Some single cells with moments and curves of their own, from the earliest; and their rows."""
    index = nearest(x, x, size(len(x)))
    near = neighbourhood(mean_over(x, index), mean_over(v, index))
    cells, graph = max(graphs(near), key=lambda part: len(part[0]))
    near, root = near.among(cells), np.full(len(cells), mean_over(time, index)[cells].argmin())
    walk = Walk.to(int(root[0]), graph, near.denoised, near.radius)
    along = varifold.sketch(walk.curves), root, walk.height, dot(near.flow, walk.curves.headings())
    return singles.row[cells], Tissue(near, walk.curves, *along, singles.among(cells))


def _driven_apart(tissue: Tissue, cells: Array, others: Array, territory: Array) -> float:
    rivals = tissue.rivals(part := later_half(cells), others, territory)
    parting = _parting(tissue.near.state[part], tissue.near.state[rivals])
    if parting < 1 or tissue.singles is None:
        return parting
    return min(parting, tissue.singles.separation(part, rivals) / DISTINCT)


def _parting(ours: Array, theirs: Array) -> float:
    """How fast two groups of states move apart, over what they must reach."""
    x, v = np.hsplit(np.array([ours.mean(axis=0), theirs.mean(axis=0)]), 2)
    return float((unit(v[0]) - unit(v[1])) @ unit(x[0] - x[1])) / PARTING
