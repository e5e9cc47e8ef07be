"""Family-joining without latent nodes (Kalaghatgi, Pfeifer and Lengauer 2016).

As published, with m active nodes and R their sums of distances to each other, the next pair is the
one that minimises Q = D[i, j] - u[i] - u[j], where u = R / (m - 2).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from .parallel import kernel, slices, threaded_map
from .vectors import Array, smallest

Distances: TypeAlias = Callable[[Array, Array], Array]  # from each of some cells to each of others

FAMILY = 10  # nearest earlier cells among which a parent is chosen
LAG = 0.03  # share of all time by which a parent is earlier, so that no long chain drifts aside
LAST = 1e9  # a factor on a distance that puts a cell after all others
CHILDREN_AT_ONCE = 150


def join(distance: Array, threshold: float) -> Array:
    """The paper's joining. The root of the returned parent array is arbitrary."""
    return _join(np.ascontiguousarray(distance), distance.sum(axis=1, dtype=float), threshold)


def join_in_time(
    distances: Distances, time: Array, segment: Array, leads: Array, threshold: float | None
) -> tuple[Array, float]:
    """Joining in which time, and not Q, says who is joined; and the threshold.

    A cell's family is its nearest earlier cells, up to `threshold` beyond the very nearest. Its
    parent is the one that lies most nearly between it and the others, which is the published rule
    for the parent of siblings. Times are distinct.

    A family lies on its child's `segment`, or on one that `leads` to that. Cells that are over
    twice the `LAG` earlier come last, so that depth in the tree keeps time.
    """
    parent, order = np.full(len(time), -1), np.argsort(time)
    children = [order[1:][rows] for rows in slices(len(order) - 1, CHILDREN_AT_ONCE)]
    search = _FamilySearch(distances, time, segment, leads)
    families = list(threaded_map(search.families, children, "joining"))
    if threshold is None:
        nearest = [family.near[:, 0] for family in families]
        threshold = float(np.median(np.concatenate(nearest))) if nearest else 0.0
    for cells, family in zip(children, families, strict=True):
        parent[cells] = family.parents(threshold)
    return parent, threshold


class _Families(NamedTuple):
    """For each of some cells, its nearest earlier cells."""

    cells: Array  # or -1, where there are too few
    near: Array  # their distances from it
    among: Array  # and from each other

    def parents(self, threshold: float) -> Array:
        member = (self.cells >= 0) & (self.near <= self.near[:, :1] + threshold)
        excess = self.near * member.sum(axis=1, keepdims=True)
        excess += (self.among * member[:, None]).sum(axis=2)
        best = np.where(member, excess, np.inf).argmin(axis=1)
        return np.asarray(self.cells[np.arange(len(best)), best])


@dataclass(frozen=True)
class _FamilySearch:
    """Most cells find a whole family in a short stretch of time, so few distances are needed."""

    distances: Distances
    time: Array
    segment: Array
    leads: Array

    def families(self, children: Array) -> _Families:
        """Of some cells that are close in time, none of which is the root."""
        time, own = self.time, self.time[children, None]
        before = np.maximum(own - LAG * time.max(), np.nextafter(time.min(), np.inf))
        after = 2 * before - own
        is_earlier = time < before.max()
        recent = np.flatnonzero(is_earlier & (time > after.min()))
        family, near = self._nearest(children, recent, before, after)
        is_short = (family[:, -1] < 0) | (time[family] <= after).any(axis=1)
        family[is_short], near[is_short] = self._nearest(
            children[is_short], np.flatnonzero(is_earlier), before[is_short], after[is_short]
        )
        members, place = np.unique(family, return_inverse=True)
        place = place.reshape(family.shape)
        among = self.distances(members, members)[place[:, :, None], place[:, None]]
        return _Families(family, near, among)

    def _nearest(
        self, children: Array, offered: Array, before: Array, after: Array
    ) -> tuple[Array, Array]:
        """Each child's family among the `offered` cells, and its distances. They lie `before` a
        time of its own, and those `after` another come first."""
        if not len(children) or not len(offered):
            return np.full((len(children), FAMILY), -1), np.zeros((len(children), FAMILY))
        time, away = self.time[offered], self.distances(children, offered).astype(float)
        leads = self.leads.T[self.segment[children]][:, self.segment[offered]]
        rank = np.where(leads & (time < before), away * np.where(time > after, 1, LAST), np.inf)
        place = smallest(rank, FAMILY)
        return np.where(place < 0, -1, offered[place]), np.take_along_axis(away, place, axis=1)


@kernel
def _join(D: Array, R: Array, threshold: float) -> Array:
    """Search only the rows that can hold the best pair.

    bound[i] <= min over j of D[i, j] - u[j]. Retiring a node cannot lower that minimum, and a
    change of u lowers it by no more than the largest rise of any u, so the bound stays true.
    """
    n = m = len(D)
    parent, active = np.full(n, -1), np.arange(n)
    u, bound = R / max(m - 2, 1), np.full(n, -np.inf)
    mate, searched = np.zeros(n, np.int64), np.full(n, -1)
    while m > 2:
        i = _best_row(D, u, bound, mate, searched, active[:m])
        j = mate[i]
        if (u[j], j) < (u[i], i):
            i, j = j, i
        if (D[i, j] + u[i] - u[j]) / 2 < threshold:
            parent[j] = i
        else:
            least = np.inf
            for k in active[:m]:
                excess = abs(np.float64(D[i, k]) + D[j, k] - D[i, j])
                if k != i and k != j and excess < least:
                    least, parent[i], parent[j] = excess, k, k
        kept = 0
        for k in active[:m]:
            if parent[k] < 0:
                R[k] -= D[j, k]
                if parent[i] >= 0:
                    R[k] -= D[i, k]
                active[kept] = k
                kept += 1
        m, rise = kept, -np.inf
        for k in active[:m]:
            rise = max(rise, R[k] / max(m - 2, 1) - u[k])
            u[k] = R[k] / max(m - 2, 1)
        for k in active[:m]:
            bound[k] -= rise
    if m == 2:
        parent[active[1]] = active[0]
    return parent


@kernel
def _best_row(D: Array, u: Array, bound: Array, mate: Array, searched: Array, active: Array) -> int:
    """The row of the least Q. Its column is left in `mate`."""
    first, least = active[0], np.inf
    for i in active:
        if bound[i] - u[i] < least:
            first, least = i, bound[i] - u[i]
    best, least = first, np.inf
    for step in range(-1, len(active)):
        i = first if step < 0 else active[step]
        if searched[i] != len(active) and bound[i] - u[i] < least:
            low = np.inf
            for j in active:
                if D[i, j] - u[j] < low and j != i:
                    low, mate[i] = D[i, j] - u[j], j
            bound[i], searched[i] = low, len(active)
            if low - u[i] < least:
                best, least = i, low - u[i]
    return int(best)
