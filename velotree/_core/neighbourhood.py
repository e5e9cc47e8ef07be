"""Neighbours that share both position and velocity, and the positions that they denoise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .geometry import dot, nearest, unit

if TYPE_CHECKING:
    from ._types import Array


@dataclass(frozen=True)
class Neighbourhood:
    """Cells with their neighbours."""

    weight: float  # what velocity is multiplied by in `state`
    state: Array  # position and weighted velocity, side by side
    index: Array  # cells x (1 + k): each cell, then its neighbours
    denoised: Array  # mean position of those
    flow: Array  # mean direction of their velocities, as a unit vector

    @property
    def k(self) -> int:
        return int(self.index.shape[1]) - 1


def size(n_cells: int) -> int:
    """The number of neighbours: it grows slowly, and stays under the size of a rare branch."""
    return min(int(np.clip(0.6 * np.sqrt(n_cells), 8, 20)), (n_cells - 1) // 2)


def velocity_weight(x: Array, v: Array, index: Array | None = None) -> float:
    """The factor that makes velocity as noisy as position, but no more spread out."""
    if index is None:
        index = nearest(x, x, size(len(x)) + 1)
    tiny = np.finfo(float).tiny
    noise = [np.square(a - a[index].mean(axis=1)).sum() for a in (x, v)]
    spread = np.square(x - x.mean(axis=0)).sum(), np.square(v).sum()
    if spread[1] == 0:
        return 0.0
    with np.errstate(over="ignore"):
        return float(np.sqrt(min(noise[0] / (noise[1] + tiny), spread[0] / spread[1])))


def neighbourhood(x: Array, v: Array) -> Neighbourhood:
    """Of each cell's 2k nearest cells, keep the k nearest in state.

    Where two branches touch, velocity tells their cells apart. Where velocity is wrong, the
    neighbours are still near in expression.
    """
    k = size(len(x))
    wide = nearest(x, x, 2 * k + 1)
    wide[:, 0] = np.arange(len(x))
    weight = velocity_weight(x, v, wide[:, : k + 1])
    state = np.hstack([x, weight * v])
    offset = state[wide] - state[:, None]
    order = np.argsort(dot(offset, offset), axis=1, kind="stable")
    index = np.take_along_axis(wide, order[:, : k + 1], axis=1)
    flow = unit(unit(v)[index].mean(axis=1))
    return Neighbourhood(weight, state, index, x[index].mean(axis=1), flow)
