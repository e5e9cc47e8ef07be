"""The landmarks of one tree as a graph of relatives, and the measures of a group of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..curves.graph import Graph
from ..curves.polylines import Curves, resampled
from ..field.neighbourhood import Neighbourhood, adjacency, closest, gaps, symmetric
from ..field.singles import Singles
from ..vectors import (
    Array,
    detrended,
    dot,
    nearest,
    norm,
    scatter,
    soft_nearest,
    spaced,
    squared_distances,
    unit,
)

AHEAD = 4.0  # radii that cells drift on, since a young branch parts in velocity before position
POINTS = 64  # at which a curve is compared with cells
TUBE = 8  # cells around each of those points that are on its route
STEERING, STEPS = 5.0, 30  # of the walk that tells where cells flow to


@dataclass(frozen=True)
class Tissue:
    """The landmarks of a tree, or of a forest."""

    near: Neighbourhood
    curves: Curves  # in the space of `near`
    features: Array
    root: Array  # of each one's tree
    time: Array
    agreement: Array  # of the velocity with each one's curve
    singles: Singles | None = None

    @cached_property
    def trees(self) -> list[tuple[Array, "Tissue"]]:
        """Each tree, largest first, with its velocity turned round if most of it runs backward."""
        roots, sizes = np.unique(self.root, return_counts=True)
        trees = (np.flatnonzero(self.root == r) for r in roots[np.argsort(-sizes, kind="stable")])
        return [(cells, self._among(cells)) for cells in trees]

    def _among(self, cells: Array) -> "Tissue":
        near, agreement = self.near.among(cells), self.agreement[cells]
        if agreement.mean() < 0:
            near, agreement = near.reversed(), -agreement
        root, curves = np.searchsorted(cells, self.root[cells]), self.curves.take(cells)
        own = self.features[cells], root, self.time[cells], agreement
        return Tissue(near, curves, *own, self.singles and self.singles.among(cells))

    @cached_property
    def relatives(self) -> csr_array:
        """The ties between cells that look alike, and are near in the varifold distance too."""
        near = self.near
        both = (gaps(values, values, near.pool) for values in (self.features, near.state))
        gap = np.add(*(part / (np.median(part[:, 1 : near.k + 1]) + 1e-100) for part in both))
        gap[:, 1:][near.pool[:, 1:] == near.pool[:, :1]] = np.inf
        return self._ties(closest(near.pool, gap, near.k))

    @cached_property
    def neighbours(self) -> csr_array:
        """The ties between cells that look alike, whatever their past."""
        return self._ties(self.near.index)

    @cached_property
    def height(self) -> Array:
        """The distance from the root, which unlike time has a peak at the end of a short branch."""
        graph = Graph.of(self.neighbours, self.near.denoised, self.near.flow)
        return graph.paths(int(self.root[0]))[0]

    def route(self, cell: int) -> Array:
        """The cells along a cell's curve."""
        points, y = resampled(self.curves[cell], POINTS), self.near.denoised
        return np.union1d(cell, nearest(points, y, TUBE))

    def reaches(self, goal: Array) -> Array:
        """For each cell, the chance that a short walk along the flow gets to a `goal` cell."""
        out = np.zeros(len(self.time))
        for _ in range(STEPS):
            out[goal] = 1
            out = dot(self._onward, out[self.near.index])
        return out

    @cached_property
    def _onward(self) -> Array:
        y, index, flow = self.near.denoised, self.near.index, self.near.flow
        cosine = [dot(unit(y[column] - y), flow) for column in index.T]
        return soft_nearest(-STEERING * np.column_stack(cosine))

    def severs(self, cells: Array, tips: list[int]) -> bool:
        """Whether every way from the root to one of the tips runs through some cells."""
        rest, ends = np.setdiff1d(np.arange(len(self.time)), cells), np.r_[self.root[0], tips]
        piece = connected_components(self.neighbours[rest][:, rest])[1]
        return len(np.unique(piece[np.isin(rest, ends)])) > 1

    def tip(self, cells: Array, *, side: bool = False) -> int:
        """Of a group's late cells, the one whose curve best follows the group, and before that
        the bulk of the cells: not a thin route beside them, unless it is that `side` route."""
        late, y, reach = thirds(cells)[0], self.near.denoised, 2 * np.median(self.near.radius)
        own, every = y[cells[spaced(len(cells), 100)]], y[spaced(len(y), 0 if side else 500)]

        def misfit(tip: int) -> float:
            points = resampled(self.curves[tip], POINTS)
            a, b = (np.sqrt(squared_distances(z, points).min(axis=1)) for z in (own, every))
            bulk = 0 if side else 2 * len(y) * np.minimum(b, reach).mean()
            return float(len(cells) * a.mean() + bulk)

        return int(min(late[spaced(len(late), 8)], key=misfit))

    def rivals(self, part: Array, others: Array, territory: Array) -> Array:
        """The contemporaries of `part` in that territory of `others` which is nearest to it."""
        x, time = self.near.position, self.height
        lag = np.maximum(np.maximum(time[part].min() - time, time - time[part].max()), 0)

        def contemporaries(cells: Array) -> Array:
            count = min(max(len(part), self.near.k), len(cells) - 1)
            return cells[lag[cells] <= np.partition(lag[cells], count)[count]]

        found = contemporaries(others)
        facing = found[nearest(x[part[spaced(len(part), 40)]], x[found], 1)[:, 0]]
        found = contemporaries(others[territory[others] == np.bincount(territory[facing]).argmax()])
        return found[spaced(len(found), 300)]

    def separation(self, ours: Array, theirs: Array) -> float:
        """How far two sets of cells are apart, in standard deviations along the line between them.

        Noise in other directions does not count, and the geometric mean of the two spreads lets
        a thin branch stand clear of a thick one. Sets that are moving apart first drift on.
        """
        near, both = self.near, (ours, theirs)
        line = unit(near.position[ours].mean(axis=0) - near.position[theirs].mean(axis=0))
        along = [near.position[cells] @ line for cells in both]
        thin, thick = sorted(map(scatter, map(detrended, along, (self.height[c] for c in both))))
        flow = [near.velocity[cells].mean(axis=0) for cells in both]
        parting = max((flow[0] - flow[1]) @ line, 0) / (max(map(norm, flow)) + 1e-100)
        gap = np.median(along[0]) - np.median(along[1]) + AHEAD * parting * near.radius[ours].mean()
        return float(gap / (np.sqrt(thick * max(thin, thick / 20)) + 1e-100))

    def cross_section(self, cells: Array) -> Array:
        """The covariance of a group's positions about their trend in time."""
        x = self.near.position[cells]
        rest = detrended(x - x.mean(axis=0), self.time[cells])
        return np.asarray(rest.T @ rest / len(rest))

    def _ties(self, index: Array) -> csr_array:
        """How many cells of `index` two of them share, scaled so that the mean row sums to 1.

        This is the shared nearest neighbour graph (Jarvis and Patrick 1973), in which a shortcut
        between two branches is weak. A piece with no ties to earlier cells gets a faint one.
        """
        n, y = len(index), self.near.denoised
        tail, head = np.repeat(np.arange(n), index.shape[1]), index.ravel()
        member, edges = adjacency(tail, head, n), symmetric(tail, head, n)
        order = np.argsort(self.time, kind="stable")
        firsts = np.unique(connected_components(edges)[1][order], return_index=True)[1]
        bridges = [(i, norm(y[order[:i]] - y[order[i]]).argmin()) for i in firsts[firsts > 0]]
        ends = order[np.array(bridges, int).reshape(-1, 2)]
        faint = symmetric(ends[:, 0], ends[:, 1], n)
        out = csr_array((member @ member.T).multiply(edges)) + faint
        return out * (n / (out.sum() or 1))


def later_half(cells: Array) -> Array:
    return cells[: len(cells) // 2 + 1]


def thirds(cells: Array) -> list[Array]:
    return np.array_split(cells, min(3, len(cells)))
