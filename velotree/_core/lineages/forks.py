"""Where the lineages of one tree part, and which side of each fork a cell is on."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import average
from scipy.spatial.distance import squareform

from .. import forests
from ..vectors import Array, dot, norm
from ..vectors import unit as direction
from .branches import Branch
from .lines import WINDOW, Lines, Smoother, pinned

# Times are in mean lengths of a segment.
MERGED = 0.05  # forks this close are one fork
WIDEST = 1.5  # a gap between two lines that is wider than this owes it to later forks
PARTED, OPEN = 0.17, 0.6  # two lines have parted between these shares of their widest gap
SPLIT = 4.0  # and there at this many standard deviations, more than the halves of one band are
CLOSING = 0.82  # time per unit of gap, for tracing two parting lines back to where they meet


@dataclass(frozen=True)
class Forks:
    """Segments, parents first. A segment ends at a fork, or is the last of one lineage."""

    lines: Lines
    parent: Array
    end: Array  # time of the fork; infinite for a last segment
    serves: Array  # segments x lineages: which lineages run through it
    sure: Array  # for each landmark, the lineage that the graph puts it on, or -1
    barred: Array  # landmarks x lineages: those that it keeps off one

    def assign(self, state: Array, time: Array, anchor: Array) -> tuple[Array, Array]:
        """Each cell's segment and lineage weights.

        Until shortly before a fork, a cell belongs equally to every lineage through it.
        """
        likelihood = self.lines.likelihood(self.lines.gaps(state, time), time)
        likelihood[self.barred[anchor]] *= 1e-28  # less than any other, but in their own order
        likelihood = pinned(likelihood, self.sure[anchor]) @ self.serves.T + 1e-60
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


def find_forks(parent: Array, time: Array, state: Array, tips: list[Branch]) -> Forks:
    """Draw lines through the cells around the routes to `tips`, and find where they part."""
    smoother, rough = Smoother.around(parent, time, state, tips)
    lines, weights = smoother.lines(rough)
    stations, unit, last, d = lines.stations, lines.unit, smoother.last, state.shape[1] // 2
    paths, at = smoother.centres(weights)[:, :, :d], np.rint(time / stations[1]).astype(int)
    offset = state[:, :d] - paths[weights.argmax(axis=1), at]
    scatter = np.array([_covariance(offset, weight) for weight in smoother.window])
    forks = np.zeros((len(tips),) * 2)
    for a, b in combinations(range(len(tips)), 2):
        between = (paths[a] - paths[b])[: min(last[a], last[b])]
        line = direction(between)
        variance = dot(line, (scatter[: len(line)] @ line[:, :, None])[:, :, 0])
        forks[a, b] = _fork_time(norm(between), np.sqrt(np.abs(variance)), stations, unit)
    barred = np.zeros(weights.shape, bool)
    for column, branch in enumerate(tips):
        barred[branch.beside, column] = True
    return Forks(lines, *_nest(forks + forks.T, MERGED * unit), smoother.sure, barred)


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
    parent = np.where(parent < 0, -1, forests.climb(parent, kept)[parent])
    order = np.array([node for node in forests.preorder(parent) if kept[node]])
    number = np.full(len(parent) + 1, -1)
    number[order] = np.arange(len(order))
    return number[parent[order]], ends[order], np.array(serves)[order]
