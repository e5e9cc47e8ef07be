"""From the tips of one tree to its forks, its segments and each cell's lineage weights."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from . import trees
from .geometry import norm, soft_nearest, squared_distances

if TYPE_CHECKING:
    from ._types import Array

STATIONS = 60  # points in time on each lineage's centre line
WINDOW = 0.03  # width in time of the average that gives a centre line, as a share of the span
ROUNDS = 5
SHARPNESS = 4.0  # a centre line one mean squared residual further away is exp(-4) as likely
PARTED = 0.17  # two lines have parted at this share of their widest gap
CLOSING = 0.78  # time per unit of gap, for tracing two parting lines back to where they meet
MERGED = 0.02  # forks this close in time, as a share of the span, are one fork


@dataclass(frozen=True)
class Lines:
    """The centre lines of the lineages, in state space."""

    stations: Array
    centres: list[Array]  # one row for each station up to the lineage's end
    residual: Array  # mean squared distance of cells to their line, at each station

    def likelihood(self, state: Array, time: Array) -> Array:
        """Cells x lineages, rows summing to 1."""
        scale = np.interp(time, self.stations, self.residual)
        return soft_nearest(_gaps(state, self.centres) * (SHARPNESS / scale)[:, None])


@dataclass(frozen=True)
class Backbone:
    """Segments, parents first. A segment ends at a fork, or is the last of one lineage."""

    lines: Lines
    parent: Array
    end: Array  # time of the fork; infinite for a last segment
    serves: Array  # segments x lineages: which lineages run through it

    def assign(self, state: Array, time: Array) -> tuple[Array, Array]:
        """Each cell's segment and lineage weights.

        Until shortly before a fork, a cell belongs equally to every lineage through it.
        """
        likelihood = self.lines.likelihood(state, time) @ self.serves.T + 1e-30
        segment, share = np.zeros(len(time), np.int64), np.ones(likelihood.shape)
        for fork in np.flatnonzero(np.isfinite(self.end)):
            sides = np.flatnonzero(self.parent == fork)
            even = self.serves[sides].sum(axis=1) / self.serves[fork].sum()
            seen = likelihood[:, sides] / likelihood[:, sides].sum(axis=1, keepdims=True)
            lead = (self.end[fork] - time) / (WINDOW * self.lines.stations[-1])
            decided = np.clip(1 - lead, 0, 1)[:, None]
            share[:, sides] = share[:, [fork]] * (even + decided * (seen - even))
            past = (segment == fork) & (time > self.end[fork])
            segment[past] = sides[seen[past].argmax(axis=1)]
        last = (self.serves & np.isinf(self.end)[:, None]).argmax(axis=0)
        return segment, share[:, last]


def fit_backbone(parent: Array, time: Array, state: Array, tips: list[int]) -> Backbone:
    """Start from the cell tree's paths to `tips`; then refine lines and weights in turn."""
    on_path = np.zeros((len(parent), len(tips)), bool)
    for column, tip in enumerate(tips):
        on_path[trees.lineage(parent, tip), column] = True
    member = on_path[trees.climb(parent, on_path.sum(axis=1) > 0)]
    weights = member / member.sum(axis=1, keepdims=True)
    # A pruned strand that hangs from a shared stretch and outlasts it may belong to either side.
    over = np.where(on_path.sum(axis=1) > 1, time, 0)
    kinds, kind = np.unique(member, axis=0, return_inverse=True)
    until = np.array([over[kind == k].max() for k in range(len(kinds))])[kind]
    weights[(member.sum(axis=1) > 1) & (time > until)] = 0
    alone = [time[(weights[:, c] == 1) | (np.arange(len(time)) == t)] for c, t in enumerate(tips)]
    ends = [np.quantile(own, 0.97) for own in alone]
    stations = np.linspace(0, time.max() or 1, STATIONS)
    lag = np.subtract.outer(stations, time) / (WINDOW * stations[-1])
    window = soft_nearest(lag**2)

    def centre(weight: Array, values: Array, end: float) -> Array:
        local, weight = window[: np.searchsorted(stations, end, "right")], weight + 1e-20
        return np.asarray(local @ (weight[:, None] * values) / (local @ weight)[:, None])

    for _ in range(ROUNDS):
        centres = [centre(w, state, end) for w, end in zip(weights.T, ends, strict=True)]
        residual = window @ _gaps(state, centres).min(axis=1) + 1e-9 * state.var() + 1e-100
        lines = Lines(stations, centres, residual)
        weights = lines.likelihood(state, time)
    position = state[:, : state.shape[1] // 2]
    paths = [centre(w, position, end) for w, end in zip(weights.T, ends, strict=True)]
    forks = np.zeros((len(tips),) * 2)
    for a, b in combinations(range(len(tips)), 2):
        forks[a, b] = forks[b, a] = _fork_time(paths[a], paths[b], stations)
    return Backbone(lines, *_nest(forks, MERGED * stations[-1]))


def _gaps(state: Array, centres: list[Array]) -> Array:
    return np.column_stack([squared_distances(state, line).min(axis=1) for line in centres])


def _fork_time(a: Array, b: Array, stations: Array) -> float:
    """When two centre lines part. They are traced back, since cells part before noise shows it."""
    shared = min(len(a), len(b))
    gap = norm(a[:shared] - b[:shared])
    level, open_ = PARTED * gap.max(), int(np.argmax(gap >= gap.max() / 2))
    # Before the gap first opens wide, so that lines which meet again later do not fork there.
    last = max(np.flatnonzero(gap[:open_] < level), default=0)
    parted = np.interp(level, gap[last : last + 2], stations[last : last + 2][: shared - last])
    return float(max(parted - CLOSING * level, 0))


def _nest(forks: Array, resolution: float) -> tuple[Array, Array, Array]:
    """Segments from the times at which pairs of lineages part, by average linkage."""
    n = len(forks)
    serves, end = list(np.eye(n, dtype=bool)), [np.inf] * n
    above, free = [-1] * (2 * n - 1), list(range(n))
    while len(free) > 1:
        when, a, b = max(
            (forks[np.ix_(serves[a], serves[b])].mean(), a, b) for a, b in combinations(free, 2)
        )
        above[a] = above[b] = len(end)
        free = [node for node in free if node not in (a, b)] + [len(end)]
        serves.append(serves[a] | serves[b])
        end.append(when)
    parent, ends = np.array(above), np.array(end)
    kept = (parent < 0) | (ends > ends[parent] + resolution)
    parent = np.where(parent < 0, -1, trees.climb(parent, kept)[parent])
    order = np.array([node for node in trees.preorder(parent) if kept[node]])
    number = np.full(len(parent) + 1, -1)
    number[order] = np.arange(len(order))
    return number[parent[order]], ends[order], np.array(serves)[order]
