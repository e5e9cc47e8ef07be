"""From the tips of one tree to its forks, its segments and each cell's lineage weights."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np
from scipy.cluster.hierarchy import average
from scipy.spatial.distance import squareform

from . import trees
from .geometry import dot, nearest, norm, soft_nearest, squared_distances
from .geometry import unit as direction

if TYPE_CHECKING:
    from ._types import Array
    from .branches import Branch

# Times are in mean lengths of a segment, so that a deep tree is resolved as finely as a fork.
WINDOW = 0.08  # width of the average that gives a centre line
BAND = 0.5  # a cell is compared with the lines this far before and after its own time
MERGED = 0.05  # forks this close are one fork
SHARPNESS = 4.0  # a centre line one mean squared residual further away is exp(-4) as likely
WIDEST = 1.5  # a gap between two lines that is wider than this owes it to later forks
PARTED, OPEN = 0.17, 0.6  # two lines have parted between these shares of their widest gap
SPLIT = 4.0  # and there at this many standard deviations, more than the halves of one band are
CLOSING = 0.78  # time per unit of gap, for tracing two parting lines back to where they meet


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
        return out + (np.maximum(time[:, None] - self.ends, 0) / WINDOW) ** 2

    def likelihood(self, gaps: Array, time: Array) -> Array:
        """Cells x lineages, rows summing to 1."""
        scale = np.interp(time, self.stations, self.residual)
        return soft_nearest(gaps * (SHARPNESS / scale)[:, None])


@dataclass(frozen=True)
class Backbone:
    """Segments, parents first. A segment ends at a fork, or is the last of one lineage."""

    lines: Lines
    parent: Array
    end: Array  # time of the fork; infinite for a last segment
    serves: Array  # segments x lineages: which lineages run through it
    sure: Array  # for each landmark, the lineage that the graph puts it on, or -1

    def assign(self, state: Array, time: Array, anchor: Array) -> tuple[Array, Array]:
        """Each cell's segment and lineage weights.

        Until shortly before a fork, a cell belongs equally to every lineage through it.
        """
        likelihood = self.lines.likelihood(self.lines.gaps(state, time), time)
        likelihood = _pinned(likelihood, self.sure[anchor]) @ self.serves.T + 1e-30
        segment, share = np.zeros(len(time), np.int64), np.ones(likelihood.shape)
        for fork in np.flatnonzero(np.isfinite(self.end)):
            sides = np.flatnonzero(self.parent == fork)
            even = self.serves[sides].sum(axis=1) / self.serves[fork].sum()
            seen = likelihood[:, sides] / likelihood[:, sides].sum(axis=1, keepdims=True)
            lead = (self.end[fork] - time) / (WINDOW * self.lines.unit)
            decided = np.clip(1 - lead, 0, 1)[:, None]
            share[:, sides] = share[:, [fork]] * (even + decided * (seen - even))
            past = (segment == fork) & (time > self.end[fork])
            segment[past] = sides[seen[past].argmax(axis=1)]
        last = (self.serves & np.isinf(self.end)[:, None]).argmax(axis=0)
        return segment, share[:, last]


def fit_backbone(parent: Array, time: Array, state: Array, tips: list[Branch]) -> Backbone:
    """Draw lines through the cells around the routes to `tips`, and find where they part."""
    on_path = np.zeros((len(parent), len(tips)), bool)
    for column, branch in enumerate(tips):
        on_path[trees.lineage(parent, branch.tip), column] = True
    path = np.flatnonzero(on_path.any(axis=1))
    member = on_path[path[nearest(state, state[path], 1)[:, 0]]]
    weights, sure = member / member.sum(axis=1, keepdims=True), np.full(len(time), -1)
    # The smaller last, since a side route can lie among the cells of the branch that it joins.
    for column in np.argsort([-len(branch.cells) for branch in tips]):
        sure[tips[column].late] = column
    sure[[branch.tip for branch in tips]] = np.arange(len(tips))
    ends = [np.quantile(time[branch.late], 0.9) for branch in tips]
    # A single cell, as a user names it, does not say where its branch stops.
    over = [time[b.cells].max() if len(b.cells) > 1 else np.inf for b in tips]
    total = np.abs(time[path] - time[parent[path]])[parent[path] >= 0].sum()
    unit = max(total / (2 * len(tips) - 1), time.max() / 30) or 1.0
    stations = np.arange(0, time.max() + WINDOW * unit, WINDOW * unit / 2)
    window = soft_nearest((np.subtract.outer(stations, time) / (WINDOW * unit)) ** 2)
    last = np.searchsorted(stations, ends, "right")

    def centres(weights: Array) -> Array:
        out = np.empty((len(tips), len(stations), state.shape[1]))
        for line, weight, stop in zip(out, _pinned(weights, sure).T, last, strict=True):
            own = np.flatnonzero(weight >= 1e-3 * weight.max())
            local = window[:stop, own] * weight[own] + 1e-200
            line[:stop] = local @ state[own] / local.sum(axis=1, keepdims=True)
            line[stop:] = line[stop - 1]
        return out

    lines = Lines(unit, stations, centres(weights), np.array(over), np.empty(0))
    gaps = lines.gaps(state, time)
    lines = replace(lines, residual=window @ gaps.min(axis=1) + 1e-9 * state.var() + 1e-100)
    weights, d = lines.likelihood(gaps, time), state.shape[1] // 2
    paths, at = centres(weights)[:, :, :d], np.rint(time / stations[1]).astype(int)
    offset = state[:, :d] - paths[weights.argmax(axis=1), at]
    scatter = np.array([_covariance(offset, weight) for weight in window])
    forks = np.zeros((len(tips),) * 2)
    for a, b in combinations(range(len(tips)), 2):
        between = (paths[a] - paths[b])[: min(last[a], last[b])]
        line = direction(between)
        variance = dot(line, (scatter[: len(line)] @ line[:, :, None])[:, :, 0])
        forks[a, b] = _fork_time(norm(between), np.sqrt(np.abs(variance)), stations, unit)
    return Backbone(lines, *_nest(forks + forks.T, MERGED * unit), sure)


def _pinned(weights: Array, sure: Array) -> Array:
    return np.where(sure[:, None] < 0, weights, sure[:, None] == np.arange(weights.shape[1]))


def _covariance(offset: Array, weight: Array) -> Array:
    used = np.flatnonzero(weight > 1e-3 * weight.max())
    return offset[used].T * weight[used] @ offset[used]


def _fork_time(gap: Array, spread: Array, stations: Array, unit: float) -> float:
    """When two centre lines part. They are traced back, since cells part before noise shows it."""
    widest = min(gap.max(), WIDEST * unit)
    level = np.clip(SPLIT * spread, PARTED * widest, OPEN * widest)
    # Before the gap first opens wide, so that lines which meet again later do not fork there.
    last = max(np.flatnonzero((gap < level)[: np.argmax(gap >= OPEN * widest)]), default=0)
    parted = np.interp(level[last], gap[last : last + 2], stations[: len(gap)][last : last + 2])
    return float(max(parted - CLOSING * level[last], 0))


def _nest(forks: Array, resolution: float) -> tuple[Array, Array, Array]:
    """Segments from the times at which pairs of lineages part, by average linkage."""
    n = len(forks)
    serves, end, above = list(np.eye(n, dtype=bool)), [np.inf] * n, [-1] * (2 * n - 1)
    latest = forks.max()
    for a, b, height, _ in average(squareform(latest - forks, checks=False)) if n > 1 else ():
        above[int(a)] = above[int(b)] = len(end)
        serves.append(serves[int(a)] | serves[int(b)])
        end.append(max(latest - height, 0))
    parent, ends = np.array(above), np.array(end)
    kept = (parent < 0) | (ends > ends[parent] + resolution)
    parent = np.where(parent < 0, -1, trees.climb(parent, kept)[parent])
    order = np.array([node for node in trees.preorder(parent) if kept[node]])
    number = np.full(len(parent) + 1, -1)
    number[order] = np.arange(len(order))
    return number[parent[order]], ends[order], np.array(serves)[order]
