"""The centre line of each lineage of one tree."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .. import forests
from ..vectors import Array, nearest, soft_nearest, squared_distances
from .branches import Branch

# Times are in mean lengths of a segment, so that a deep tree is resolved as finely as a fork.
WINDOW = 0.08  # width of the average that gives a centre line
BAND = 0.5  # a cell is compared with the lines this far before and after its own time
SHARPNESS = 4.0  # a centre line one mean squared residual further away is exp(-4) as likely
ENDED = 1.5  # a line that has ended counts as up to this much further, so far cells keep to it


@dataclass(frozen=True)
class Lines:
    """The centre lines of the lineages, in state space."""

    unit: float  # mean length of a segment
    stations: Array
    centres: Array  # lineages x stations x state; a line stays at its end
    ends: Array  # the time at which each line ends
    residual: Array  # mean squared distance of cells to their line, at each station

    def gaps(self, state: Array, time: Array) -> Array:
        """Cells x lineages: the squared distance to the line in state, and past its end in time."""
        out, step = np.empty((len(time), len(self.centres))), BAND * self.unit / 2
        slot = (time // step).astype(np.int64)
        for s in np.unique(slot):
            near = np.abs(self.stations - (s + 0.5) * step) <= BAND * self.unit
            near[-1] |= not near.any()
            points = self.centres[:, near].transpose(1, 0, 2)
            middle, cells = points.mean(axis=(0, 1)), slot == s
            pair = (state[cells] - middle, (points - middle).reshape(-1, state.shape[1]))
            squared = squared_distances(*(a.astype(np.float32) for a in pair))
            out[cells] = squared.reshape(-1, *points.shape[:2]).min(axis=1)
        late = (np.maximum(time[:, None] - self.ends, 0) / WINDOW) ** 2
        return np.minimum(out + late, ENDED**2 * out)

    def likelihood(self, gaps: Array, time: Array) -> Array:
        """Cells x lineages, rows summing to 1."""
        scale = np.interp(time, self.stations, self.residual)
        return soft_nearest(gaps * (SHARPNESS / scale)[:, None])


@dataclass(frozen=True)
class Smoother:
    """Running averages of state over time."""

    state: Array
    time: Array
    unit: float
    stations: Array
    window: Array  # stations x cells
    last: Array  # the station at which each line stops
    ends: Array  # the time after which each lineage has no cells
    sure: Array  # for each cell, the lineage that the graph puts it on, or -1

    @classmethod
    def around(
        cls, parent: Array, time: Array, state: Array, tips: list[Branch]
    ) -> tuple[Self, Array]:
        """The smoother, and first weights of cells x lineages from the nearest route."""
        on_path = np.zeros((len(parent), len(tips)), bool)
        for column, branch in enumerate(tips):
            on_path[forests.path(parent, branch.tip), column] = True
        path = np.flatnonzero(on_path.any(axis=1))
        member, sure = on_path[path[nearest(state, state[path], 1)[:, 0]]], np.full(len(time), -1)
        # The smaller last, since a side route can lie among the cells of the branch that it joins.
        for column in np.argsort([-len(branch.cells) for branch in tips]):
            sure[tips[column].late] = column
        sure[[branch.tip for branch in tips]] = np.arange(len(tips))
        total = np.abs(time[path] - time[parent[path]])[parent[path] >= 0].sum()
        unit = max(total / (2 * len(tips) - 1), time.max() / 30) or 1.0
        stations = np.arange(0, time.max() + WINDOW * unit, WINDOW * unit / 2)
        window = soft_nearest((np.subtract.outer(stations, time) / (WINDOW * unit)) ** 2)
        last = np.searchsorted(stations, [np.quantile(time[b.late], 0.9) for b in tips], "right")
        # A single cell, as a user names it, does not say where its branch stops.
        ends = np.array([time[b.cells].max() if len(b.cells) > 1 else np.inf for b in tips])
        smoother = cls(state, time, unit, stations, window, last, ends, sure)
        return smoother, member / member.sum(axis=1, keepdims=True)

    def centres(self, weights: Array) -> Array:
        out = np.empty((len(self.last), len(self.stations), self.state.shape[1]))
        for line, weight, stop in zip(out, pinned(weights, self.sure).T, self.last, strict=True):
            own = np.flatnonzero(weight >= 1e-3 * weight.max())
            local = self.window[:stop, own] * weight[own] + 1e-200
            line[:stop] = local @ self.state[own] / local.sum(axis=1, keepdims=True)
            line[stop:] = line[stop - 1]
        return out

    def lines(self, weights: Array) -> tuple[Lines, Array]:
        """The lines through cells with these weights, and the weights that those give in turn."""
        lines = Lines(self.unit, self.stations, self.centres(weights), self.ends, np.empty(0))
        gaps = lines.gaps(self.state, self.time)
        residual = self.window @ gaps.min(axis=1) + 1e-9 * self.state.var() + 1e-100
        lines = replace(lines, residual=residual)
        return lines, lines.likelihood(gaps, self.time)


def pinned(weights: Array, sure: Array) -> Array:
    """Weights in which a cell that is `sure` of its lineage has no other."""
    return np.where(sure[:, None] < 0, weights, sure[:, None] == np.arange(weights.shape[1]))
