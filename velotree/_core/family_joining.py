"""Family-joining without latent nodes (Kalaghatgi, Pfeifer and Lengauer 2016).

As published, with m active nodes and R their sums of distances to each other, the next pair is the
one that minimises Q = D[i, j] - u[i] - u[j], where u = R / (m - 2).
"""

import numpy as np

from .parallel import chunks, kernel
from .vectors import Array

FAMILY = 10  # nearest earlier cells among which a parent is chosen
LAG = 0.03  # share of all time by which a parent is earlier, so that no long chain drifts aside
LAST = 1e9  # a factor on a distance that puts a cell after all others


def join(distance: Array, threshold: float) -> Array:
    """The paper's joining. The root of the returned parent array is arbitrary."""
    return _join(np.ascontiguousarray(distance), distance.sum(axis=1, dtype=float), threshold)


def join_in_time(
    distance: Array, rows: Array, time: Array, segment: Array, leads: Array, threshold: float | None
) -> tuple[Array, float]:
    """Joining of some `rows` in which time, and not Q, says who is joined; and the threshold.

    A cell's family is its nearest earlier cells, up to `threshold` beyond the very nearest. Its
    parent is the one that lies most nearly between it and the others, which is the published rule
    for the parent of siblings. Times are distinct.

    A family lies on its child's `segment`, or on one that `leads` to that. Cells that are over
    twice the `LAG` earlier come last, so that depth in the tree keeps time.
    """
    is_root = time == time.min()
    before = np.maximum(time - LAG * time.max(), np.nextafter(time.min(), np.inf))
    before[is_root] = -np.inf

    def earlier(part: slice) -> Array:
        return _families(distance, rows, time, segment, leads, before, part.start, part.stop)

    family = np.concatenate(chunks(earlier, len(rows), len(rows), "joining"))
    near = distance[rows[:, None], rows[family]].astype(float)
    if threshold is None:
        threshold = float(np.median(near[:, 0]))
    member = (family >= 0) & (near <= near[:, :1] + threshold)
    among = distance[rows[family][:, :, None], rows[family][:, None]]
    excess = near * member.sum(axis=1, keepdims=True) + (among * member[:, None]).sum(axis=2)
    return family[np.arange(len(rows)), np.where(member, excess, np.inf).argmin(axis=1)], threshold


@kernel
def _families(
    D: Array,
    rows: Array,
    time: Array,
    segment: Array,
    leads: Array,
    before: Array,
    start: int,
    stop: int,
) -> Array:
    """For some cells, the `FAMILY` nearest from `before` their time, or -1."""
    found, near = np.full((stop - start, FAMILY), -1), np.empty(FAMILY)
    for i in range(start, stop):
        row, family, near[:] = D[rows[i]], found[i - start], np.inf
        for j in range(len(rows)):
            away = row[rows[j]] * (1 if time[j] > 2 * before[i] - time[i] else LAST)
            if (away < near[-1]) & (time[j] < before[i]) and leads[segment[j], segment[i]]:
                at = FAMILY - 1
                while at > 0 and near[at - 1] > away:
                    near[at], family[at] = near[at - 1], family[at - 1]
                    at -= 1
                near[at], family[at] = away, j
    return found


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
