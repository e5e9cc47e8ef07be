"""Neighbours that share both position and velocity, and the positions that they denoise."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..parallel import kernel
from ..vectors import Array, nearest, unit

POOL = 3  # neighbours are chosen from this many times as many cells that are near in position


@dataclass(frozen=True)
class Neighbourhood:
    """Cells with their neighbours."""

    weight: float  # what velocity is multiplied by in `state`
    state: Array  # position and weighted velocity, side by side
    index: Array  # cells x (1 + k): each cell, then its neighbours
    denoised: Array  # mean position of those
    flow: Array  # mean direction of their velocities, as a unit vector
    radius: Array  # mean distance to them

    @property
    def k(self) -> int:
        return int(self.index.shape[1]) - 1

    @property
    def position(self) -> Array:
        return self.state[:, : self.denoised.shape[1]]

    @property
    def velocity(self) -> Array:
        return self.state[:, self.denoised.shape[1] :]

    @property
    def alone(self) -> Array:
        return np.asarray((self.index == self.index[:, :1]).all(axis=1))

    def reversed(self) -> Self:
        return replace(self, state=np.hstack([self.position, -self.velocity]), flow=-self.flow)

    def with_loner(self, x: Array) -> Self:
        """The same with one more cell, which rests at `x` and is nobody's neighbour."""
        own = np.full(self.k + 1, len(self.index))
        rows = (
            (self.state, np.r_[x, 0 * x]),
            (self.index, own),
            (self.denoised, x),
            (self.flow, 0 * x),
        )
        state, index, denoised, flow = map(np.vstack, rows)
        return type(self)(self.weight, state, index, denoised, flow, np.r_[self.radius, 0])

    def severed(self, pairs: Array) -> Self:
        """The same where some pairs are no neighbours. A cell stands in for those that it loses."""
        n, own = len(self.index), self.index[:, :1]
        lost = np.isin(own * n + self.index, pairs[:, 0] * n + pairs[:, 1])
        return replace(self, index=np.where(lost, own, self.index))

    def shifted(self, shift: Array) -> "Neighbourhood":
        """The neighbourhoods after `shift` is taken from state. A loner stays one."""
        x, v = np.hsplit(self.state - shift, 2)
        if self.alone[-1]:
            return neighbourhood(x[:-1], v[:-1], self.weight).with_loner(x[-1])
        return neighbourhood(x, v, self.weight)

    def among(self, cells: Array) -> Self:
        """The same for some cells alone. A cell stands in for its neighbours that are left out."""
        place = np.full(len(self.index), -1)
        place[cells] = np.arange(len(cells))
        index = place[self.index[cells]]
        index = np.where(index < 0, index[:, :1], index)
        rest = self.denoised[cells], self.flow[cells], self.radius[cells]
        return type(self)(self.weight, self.state[cells], index, *rest)

    def ties(self, parent: Array) -> csr_array:
        """How many neighbours two neighbours share, scaled so that the mean row sums to 1.

        A shortcut between two branches shares few. Where the graph has gaps, the edges of the
        tree `parent` cross them as faint ties.
        """
        n, child = len(self.index), np.flatnonzero(parent >= 0)
        tail, head = np.repeat(np.arange(n), self.k + 1), self.index.ravel()
        member, edges = _adjacency(tail, head, n), symmetric(tail, head, n)
        piece = connected_components(edges)[1]
        child = child[piece[child] != piece[parent[child]]]
        out = csr_array((member @ member.T).multiply(edges)) + symmetric(child, parent[child], n)
        return out * (n / (out.sum() or 1))


def symmetric(tail: Array, head: Array, n: int) -> csr_array:
    """An adjacency of ones, with each edge both ways and no loops."""
    tail, head = tail[tail != head], head[tail != head]
    return _adjacency(np.r_[tail, head], np.r_[head, tail], n)


def _adjacency(tail: Array, head: Array, n: int) -> csr_array:
    out = csr_array((np.ones(len(tail)), (tail, head)), shape=(n, n))
    out.sum_duplicates()
    out.data[:] = 1
    return out


def size(n_cells: int) -> int:
    """The number of neighbours: it grows slowly, and stays under the size of a rare branch."""
    return min(int(np.clip(0.6 * np.sqrt(n_cells), 8, 20)), (n_cells - 1) // 2)


def velocity_weight(x: Array, v: Array, index: Array | None = None) -> float:
    """The factor that makes velocity as noisy as position, but no more spread out."""
    if index is None:
        index = nearest(x, x, size(len(x)) + 1)
    tiny = np.finfo(float).tiny
    noise = [np.square(a - mean_over(a, index)).sum() for a in (x, v)]
    spread = np.square(x - x.mean(axis=0)).sum(), np.square(v).sum()
    if spread[1] == 0:
        return 0.0
    with np.errstate(over="ignore"):
        return float(np.sqrt(min(noise[0] / (noise[1] + tiny), spread[0] / spread[1])))


def neighbourhood(x: Array, v: Array, weighed: float | None = None) -> Neighbourhood:
    """Of the cells nearest to each cell, keep the k nearest in state.

    Where two branches touch, velocity tells their cells apart. Where velocity is wrong, the
    neighbours are still near in expression. `weighed` is a weight that `v` already has.
    """
    k, d = size(len(x)), x.shape[1]
    single = (x / (np.abs(x).max() or 1)).astype(np.float32)
    pool = nearest(single, single, min(POOL * k + 1, len(x)))
    pool[:, 0] = np.arange(len(x))
    weight = velocity_weight(x, v, pool[:, : k + 1]) if weighed is None else weighed
    state = np.hstack([x, weight * v if weighed is None else v])
    apart, total = _gaps(state, pool, d)
    order = np.argsort(total, axis=1, kind="stable")[:, : k + 1]
    index, radius = (np.take_along_axis(a, order, axis=1) for a in (pool, apart))
    radius = radius[:, 1:].mean(axis=1)
    return Neighbourhood(
        weight, state, index, mean_over(x, index), unit(mean_over(unit(v), index)), radius
    )


@kernel
def _gaps(state: Array, pool: Array, d: int) -> tuple[Array, Array]:
    """From each cell to those of its pool: the distance in position, and its square in state."""
    apart, total = np.empty(pool.shape), np.empty(pool.shape)
    for i in range(len(pool)):
        for j in range(pool.shape[1]):
            squared = 0.0
            for c in range(state.shape[1]):
                squared += (state[pool[i, j], c] - state[i, c]) ** 2
                if c == d - 1:
                    apart[i, j] = np.sqrt(squared)
            total[i, j] = squared
    return apart, total


def mean_over(values: Array, index: Array) -> Array:
    """`values[index].mean(axis=1)`, without that large array."""
    n, k = index.shape
    entries = np.full(index.size, 1 / k), index.ravel(), k * np.arange(n + 1)
    return np.asarray(csr_array(entries, shape=(n, len(values))) @ values)
