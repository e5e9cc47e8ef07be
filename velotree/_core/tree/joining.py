"""Family-joining without latent nodes (Kalaghatgi, Pfeifer and Lengauer 2016).

With m active nodes and R their sums of distances to each other, the next pair is the one that
minimises Q = D[i, j] - u[i] - u[j], where u = R / (m - 2).
"""

import numpy as np

from ..parallel import chunks, kernel
from ..vectors import Array, smallest

CANDIDATES = 3  # nearest earlier cells among which a parent is chosen


def join(distance: Array, threshold: float) -> Array:
    """The paper's joining. The root of the returned parent array is arbitrary."""
    return _join(np.ascontiguousarray(distance), distance.sum(axis=1, dtype=float), threshold)


def join_in_time(distance: Array, time: Array, threshold: float) -> Array:
    """Joining in which a parent is one of the child's nearest earlier cells. Times are distinct.

    The root counts as many times as there are cells, as an outgroup, so that joining works
    from the tips inward.
    """

    def earlier(rows: slice) -> Array:
        return smallest(np.where(time < time[rows, None], distance[rows], np.inf), CANDIDATES)

    n = len(time)
    candidates = np.concatenate(chunks(earlier, n, n, "joining"))
    near = np.take_along_axis(distance, candidates, axis=1).astype(float)
    # A candidate far beyond the nearest lies across a gap, or on another branch.
    candidates[near > near[:, :1] + threshold] = -1
    sums = distance.sum(axis=1, dtype=float) + n * distance[time.argmin()].astype(float)
    return _join_in_time(np.ascontiguousarray(distance), sums, candidates, near)


@kernel
def _join_in_time(D: Array, R: Array, candidates: Array, near: Array) -> Array:
    n = len(D)
    parent = np.full(n, -1)
    for m in range(2 * n, n + 1, -1):
        best, child, above = np.inf, -1, -1
        for i in range(n):
            if parent[i] < 0:
                for c in range(candidates.shape[1]):
                    j = candidates[i, c]
                    if j >= 0 and (m - 2) * near[i, c] - R[i] - R[j] < best:
                        best, child, above = (m - 2) * near[i, c] - R[i] - R[j], i, j
        parent[child] = above
        for i in range(n):
            R[i] -= D[child, i]
    return parent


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
