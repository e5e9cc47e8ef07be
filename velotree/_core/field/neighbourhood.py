"""Neighbours that share both position and velocity, and the positions that they denoise."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from ..vectors import Array, between, nearest, norm, unit

POOL = 3  # neighbours are chosen from this many times as many cells that are near in position
VELOCITY_IN_RADII = 2.5  # in that choice, the typical velocity counts as much as this many radii


@dataclass(frozen=True)
class Neighbourhood:
    """Cells with their neighbours."""

    weight: float  # what velocity is multiplied by in `state`
    state: Array  # position and weighted velocity, side by side
    pool: Array  # each cell, then those nearest to it in position
    index: Array  # cells x (1 + k): each cell, then its neighbours
    denoised: Array  # mean position of those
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

    @cached_property
    def flow(self) -> Array:
        return unit(self.velocity)

    @property
    def alone(self) -> Array:
        return np.asarray((self.index == self.index[:, :1]).all(axis=1))

    def reversed(self) -> Self:
        return replace(self, state=np.hstack([self.position, -self.velocity]))

    def with_loner(self, x: Array) -> Self:
        """The neighbourhoods with one more cell, which rests at `x` and is nobody's neighbour."""
        own = np.full(self.pool.shape[1], len(self.index))
        rows = (
            (self.state, np.r_[x, 0 * x]),
            (self.pool, own),
            (self.index, own[: self.k + 1]),
            (self.denoised, x),
        )
        state, pool, index, denoised = map(np.vstack, rows)
        return type(self)(self.weight, state, pool, index, denoised, np.r_[self.radius, 0])

    def shifted(self, shift: Array) -> "Neighbourhood":
        """The neighbourhoods after `shift` is taken from state. A loner stays one."""
        x, v = np.hsplit(self.state - shift, 2)
        if self.alone[-1]:
            return neighbourhood(x[:-1], v[:-1], self.weight).with_loner(x[-1])
        return neighbourhood(x, v, self.weight)

    def among(self, cells: Array) -> Self:
        """The neighbourhoods of some cells alone. A cell stands in for its absent neighbours."""
        place = np.full(len(self.index), -1)
        place[cells] = np.arange(len(cells))
        pool, index = (
            np.where(found < 0, found[:, :1], found)
            for found in (place[self.pool[cells]], place[self.index[cells]])
        )
        rest = self.denoised[cells], self.radius[cells]
        return type(self)(self.weight, self.state[cells], pool, index, *rest)


def neighbourhood(x: Array, v: Array, weighed: float | None = None) -> Neighbourhood:
    """Of the cells nearest to each cell, keep the k nearest in state.

    Where two branches touch, velocity tells their cells apart. Where velocity is wrong, the
    neighbours are still near in expression. Cells ahead and behind take turns, so that a sharp
    bend does not cut the graph. `weighed` is a weight that `v` already has.
    """
    k, single = size(len(x)), (x / (np.abs(x).max() or 1)).astype(np.float32)
    pool = nearest(single, single, POOL * k + 1)
    pool[:, 0] = np.arange(len(x))
    weight = velocity_weight(x, v, pool[:, k]) if weighed is None else weighed
    v = weight * v if weighed is None else v
    ordered = closest(
        pool, gaps(x, x, pool) + VELOCITY_IN_RADII**2 * gaps(v, v, pool), pool.shape[1]
    )
    ahead = gaps(x + v, x, ordered) < gaps(x - v, x, ordered)
    ahead[:, 0], apart = False, gaps(x, x, ordered)
    rank = np.where(ahead, ahead.cumsum(axis=1), (~ahead).cumsum(axis=1) - 1)
    rank[apart > 4 * apart[:, [k]]] = len(x)  # but no turn reaches across a gap
    index = closest(ordered, np.minimum(2 * rank, np.arange(pool.shape[1])), k)
    radius = np.sqrt(gaps(x, x, index))[:, 1:].mean(axis=1)
    return Neighbourhood(weight, np.hstack([x, v]), pool, index, mean_over(x, index), radius)


def size(n_cells: int) -> int:
    """The number of neighbours: it grows slowly, and stays under the size of a rare branch."""
    return min(int(np.clip(0.6 * np.sqrt(n_cells), 8, 20)), (n_cells - 1) // 2)


def velocity_weight(x: Array, v: Array, neighbour: Array | None = None) -> float:
    """The factor that makes the typical velocity as long as the way to a cell's last neighbour."""
    if neighbour is None:
        neighbour = nearest(x, x, size(len(x)) + 1)[:, -1]
    speed = np.sqrt(np.square(v).sum(axis=1).mean())
    return float(np.median(norm(x - x[neighbour])) / speed) if speed else 0.0


def closest(pool: Array, gap: Array, k: int) -> Array:
    """Each cell, and the `k` of its pool with the least `gap`."""
    return np.take_along_axis(pool, np.argsort(gap, axis=1, kind="stable")[:, : k + 1], axis=1)


def gaps(a: Array, b: Array, index: Array) -> Array:
    """Squared distances from each row of `a` to the rows of `b` that `index` lists for it."""
    tail = np.repeat(np.arange(len(index)), index.shape[1])
    return between(a, tail, b, index.ravel()).reshape(index.shape)


def mean_over(values: Array, index: Array) -> Array:
    """`values[index].mean(axis=1)`, for floats, without that large array."""
    n, k = index.shape
    entries = np.full(index.size, 1 / k, values.dtype), index.ravel(), k * np.arange(n + 1)
    return np.asarray(csr_array(entries, shape=(n, len(values))) @ values)


def symmetric(tail: Array, head: Array, n: int) -> csr_array:
    """An adjacency of ones, with each edge both ways and no loops."""
    tail, head = tail[tail != head], head[tail != head]
    return adjacency(np.r_[tail, head], np.r_[head, tail], n)


def adjacency(tail: Array, head: Array, n: int) -> csr_array:
    """A one for each edge, however often it is listed."""
    out = csr_array((np.ones(len(tail)), (tail, head)), shape=(n, n))
    out.sum_duplicates()
    out.data[:] = 1
    return out
