"""Which side branches of a cell tree are real.

A real branch is parted from its contemporaries by a valley in the density of cells. A strand of
a thick branch is not, however long it is and however many cells it holds.
"""

from __future__ import annotations

from dataclasses import dataclass
from heapq import heappop, heappush
from typing import TYPE_CHECKING

import numpy as np

from . import trees
from .geometry import dot, nearest, norm, soft_nearest, spaced

if TYPE_CHECKING:
    from ._types import Array
    from .neighbourhood import Neighbourhood

TESTED = 60  # side branches, heaviest first
STATIONS = 40  # points along a branch at which the valley is measured
DEEP = 1.1  # least depth of a valley: log of the spacing of cells in it over that on its sides
SEEN = 0.27  # or its least depth among the cells as measured, which denoising has not clumped
ENOUGH = 0.1  # least evidence: the valley's area, weighted by velocity and by the branch's size
TRUST = 1.5  # velocity straight along a branch multiplies its evidence by exp(TRUST)
SMALL = 2.0  # a branch of this many neighbourhoods has its evidence halved
OPEN = 0.9  # a branch with a shallower valley at its end has rejoined
CLOSING = 0.85  # and so has a narrow one whose gap has shrunk to this share
WIDE = 5.5  # gap, in units of a cell's noise, at which strands are well apart
FAINT = 0.5  # factor on the evidence of a branch that is neither well apart nor driven
BENEFIT = 0.25  # least agreement credited to a branch that is well apart
FINAL = 0.35  # share of the span within which a lineage is nearly over
EARLY, DRIVEN = 0.3, 0.6  # a branch that ends this early needs velocity to agree this well


@dataclass(frozen=True)
class Branch:
    """A path from the root, named by its last cell."""

    tip: int
    evidence: float
    real: bool


@dataclass(frozen=True)
class _Course:
    cells: Array
    time: Array
    position: Array

    def at(self, time: Array) -> Array:
        return self.position[np.minimum(np.searchsorted(self.time, time), len(self.time) - 1)]


def find_branches(
    parent: Array, time: Array, near: Neighbourhood, agreement: Array, n_tips: int | None = None
) -> list[Branch]:
    """The main path of each tree and its real branches; or, given `n_tips`, the best that many."""
    size, mass, tip, heads = _heavy_paths(parent, time)
    tree = trees.root_of(parent)
    span = {root: time[tree == root].max() or 1.0 for root in np.flatnonzero(parent < 0)}

    def course(head: int) -> _Course:
        cells = trees.lineage(parent, tip[head])
        scaled = time[cells] / (0.015 * span[tree[head]])
        position = soft_nearest(np.subtract.outer(scaled, scaled) ** 2) @ near.denoised[cells]
        return _Course(cells, time[cells], position)

    taken = {root: [course(int(root))] for root in span}

    def judge(head: int) -> Branch:
        own, others = course(head), taken[tree[head]]
        new = np.flatnonzero(~np.isin(own.cells, np.concatenate([c.cells for c in others])))
        if not len(new):
            return Branch(int(tip[head]), -1.0, False)
        new = new[spaced(len(new), STATIONS)]
        return _weigh(own, new, others, size[head], span[tree[head]], near, agreement)

    found, rest = [Branch(int(tip[root]), np.inf, True) for root in span], []
    on_paths = {cell for courses in taken.values() for cell in courses[0].cells}
    heads = heads[np.argsort(-mass[heads], kind="stable")]
    large = heads[size[heads] >= max(5, near.k // 2)][:TESTED]
    for head in large:
        length = (time[tip[head]] - time[parent[head]]) / span[tree[head]]
        hopeless = _evidence(length, 1, size[head], near.k) < ENOUGH and parent[head] in on_paths
        if not hopeless and (branch := judge(head)).real:
            found.append(branch)
            on_paths.update(trees.lineage(parent, branch.tip))
            taken[tree[head]].append(course(head))
        else:
            rest.append(head)
    if n_tips is None:
        return found
    if len(found) + len(rest) < n_tips:
        rest += list(heads[~np.isin(heads, large)][: 4 * n_tips])
    # Taking a branch only lowers the evidence for the others, so an old value is an upper bound.
    queue = [(-np.inf, int(head)) for head in sorted(rest)]
    while len(found) < n_tips and queue:
        head = heappop(queue)[1]
        branch = judge(head)
        if queue and -branch.evidence > queue[0][0]:
            heappush(queue, (-branch.evidence, head))
        elif branch.evidence >= 0:
            found.append(branch)
            taken[tree[head]].append(course(head))
    return sorted(found, key=lambda branch: (not branch.real, -branch.evidence))[:n_tips]


def _heavy_paths(parent: Array, time: Array) -> tuple[Array, Array, Array, Array]:
    """Split the tree into paths that each follow the child with most cell-time below it.

    Returns each subtree's size and cell-time, each node's last cell on its path, and the first
    nodes of the side paths.
    """
    size = trees.subtree_sums(parent, np.ones(len(parent)))
    mass = trees.subtree_sums(parent, time) - size * time[parent]
    heavy = np.full(len(parent) + 1, -1)
    order = np.argsort(mass, kind="stable")
    heavy[parent[order]] = order
    heads = np.flatnonzero((parent >= 0) & (heavy[parent] != np.arange(len(parent))))
    return size, mass, trees.root_of(heavy[:-1]), heads


def _weigh(
    own: _Course,
    new: Array,
    others: list[_Course],
    size: float,
    span: float,
    near: Neighbourhood,
    agreement: Array,
) -> Branch:
    """The evidence that the stations `new` of a course lie apart from the courses already taken."""
    cells, time, here = own.cells[new], own.time[new], own.position[new]
    beside = np.stack([other.at(time) for other in others])
    closest = norm(beside - here).argmin(axis=0)
    there = beside[closest, np.arange(len(new))]
    depth, around = _valley(here, there, near)
    area = np.clip(depth, 0, 1) * np.diff(time, prepend=time[0]) / span
    driven = np.average(agreement[cells], weights=area + 1e-9)
    # Progenitors that cycle leave short spurs around the root, along which nothing flows.
    spur = time[-1] < EARLY * span and driven < DRIVEN
    offset = norm(near.state[around, : here.shape[1]] - near.denoised[around]).mean(axis=2)
    noise = np.average(offset, axis=1, weights=area + 1e-9).max()
    gap = norm(there - here)
    wide = gap.max() > WIDE * noise
    # Velocity is often wrong in mature cells, so it cannot count against a wide branch.
    evidence = _evidence(area.sum(), max(driven, BENEFIT) if wide else driven, size, near.k)
    if not wide and driven < DRIVEN:
        evidence *= FAINT
    # A strand that rejoins is a detour, unless it stays well apart until the other is nearly over.
    final = others[closest[-1]].time[-1] - time[-1] < FINAL * span
    closed = depth[-3:].mean() < OPEN
    detour = (closed and not final) if wide else (closed or gap[-1] < CLOSING * gap.max())
    # Denoising clumps the cells of a thick branch, so a wide valley must show without it.
    deep = _raw_valley(here, there, near) > SEEN or (
        not wide and np.sort(depth)[-min(3, len(depth))] > DEEP
    )
    if spur or detour:
        return Branch(int(own.cells[-1]), 0.1 * float(evidence), False)
    return Branch(int(own.cells[-1]), float(evidence), bool(deep and evidence > ENOUGH))


def _evidence(area: float, driven: float, size: float, k: int) -> float:
    return float(area * np.exp(TRUST * driven) / (1 + (SMALL * k / size) ** 2))


def _valley(here: Array, there: Array, near: Neighbourhood) -> tuple[Array, Array]:
    """The depth of the valley between each pair of points, and the cells around its two sides."""
    probes = np.stack([here + part * (there - here) for part in (0, 1, 0.3, 0.5, 0.7)])
    around = nearest(probes.reshape(-1, here.shape[1]), near.denoised, near.k)
    around = around.reshape(*probes.shape[:2], -1)
    offset = near.denoised[around[:, :, : max(4, round(0.3 * near.k))]] - probes[:, :, None]
    spacing = dot(offset, offset).mean(axis=2) + 1e-12 * np.square(here).mean() + 1e-100
    return np.log(spacing[2:].max(axis=0) / spacing[:2].max(axis=0)) / 2, around[:2]


def _raw_valley(here: Array, there: Array, near: Neighbourhood) -> float:
    """The greatest depth kept up over several stations, among the cells as measured."""
    x = near.state[:, : here.shape[1]]
    probes = np.concatenate([here, there, (here + there) / 2])
    offset = x[nearest(probes, x, near.k)] - probes[:, None]
    spacing = np.log(dot(offset, offset).mean(axis=1) + 1e-100).reshape(3, -1) / 2
    return float(np.convolve(spacing[2] - spacing[:2].mean(axis=0), np.ones(6) / 6).max())
