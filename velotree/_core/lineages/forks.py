"""In which order and at which times the lineages of one tree part.

Under a narrow kernel, the varifold product of two curves is the length of the past that they share
(Maignant, Conrad and von Tycowicz). The lineages that share most are joined first, by average
linkage (Sokal and Michener 1958).
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.cluster.hierarchy import average
from scipy.spatial.distance import squareform

from .. import forests
from ..curves.polylines import Curves, resampled
from ..distance import varifold
from ..vectors import Array, dot, norm, unit
from .branches import Branch
from .lines import WINDOW, Lines
from .tissue import POINTS, Tissue

# Times are in mean lengths of a segment.
NARROW = 0.3  # width of the varifold kernel
PARTED, OPEN = 0.17, 0.6  # two lines have parted between these shares of their widest gap
SPLIT = 3.0  # and there at this many standard deviations, about what the halves of one band are
CLOSING = 0.85  # time per unit of gap, for tracing two parting lines back to where they meet


@dataclass(frozen=True)
class Forks:
    """Segments, parents first. A segment ends at a fork, or is the last of one lineage."""

    cells: Array  # the landmarks of the tree
    branches: list[Branch]  # one for each lineage, among all the landmarks
    parent: Array
    end: Array  # time of the fork; infinite for a last segment
    serves: Array  # segments x lineages: which lineages run through it
    likelihood: Array  # landmarks x lineages
    lead: float  # the time before a fork from which a cell begins to take a side

    @property
    def last(self) -> Array:
        """The last segment of each lineage."""
        return np.asarray((self.serves & np.isinf(self.end)[:, None]).argmax(axis=0))

    def sides(self, likelihood: Array, time: Array) -> tuple[Array, Array]:
        """The segment and the lineage weights of cells with these likelihoods and times.

        Until shortly before a fork, a cell belongs equally to every lineage through it.
        """
        likelihood = likelihood @ self.serves.T + 1e-100
        segment, share = np.zeros(len(time), np.int64), np.ones(likelihood.shape)
        for fork in np.flatnonzero(np.isfinite(self.end)):
            sides = np.flatnonzero(self.parent == fork)
            even = self.serves[sides].sum(axis=1) / self.serves[fork].sum()
            seen = likelihood[:, sides] / likelihood[:, sides].sum(axis=1, keepdims=True)
            decided = np.clip(1 - (self.end[fork] - time) / self.lead, 0, 1)[:, None]
            share[:, sides] = share[:, [fork]] * ((1 - decided) * even + decided * seen)
            past = (segment == fork) & (time > self.end[fork])
            segment[past] = sides[seen[past].argmax(axis=1)]
        return segment, share[:, self.last]


def find_forks(forest: Tissue, branches: list[Branch]) -> list[Forks]:
    """Those of each tree, largest first."""
    return [_of_tree(cells, tissue, branches) for cells, tissue in forest.trees]


def _of_tree(cells: Array, tissue: Tissue, everywhere: list[Branch]) -> Forks:
    """Order the forks by the curves of the tips, and time them by the lines through the cells."""
    own = [branch for branch in everywhere if branch.tip in cells]
    place = np.searchsorted(cells, np.arange(cells[-1] + 1))
    branches = [branch.renumbered(place) for branch in own]
    lines = Lines.through(tissue, branches)
    parting, shared = np.zeros((2, len(branches), len(branches)))
    for a, b in combinations(range(len(branches)), 2):
        parting[a, b] = parting[b, a] = _fork_time(lines, a, b)
    if len(branches) > 2:
        curves = [resampled(tissue.curves[b.tip], POINTS) @ lines.narrowing for b in branches]
        shared = varifold.products(Curves.of(curves), NARROW * lines.unit, varifold.WIDE_ANGLE)
    # Centre lines hardly part where the moments blur a fork. It lies shortly before its own cells.
    earliest = [np.quantile(tissue.time[b.cells], 0.05) * (b.kind == "closer") for b in branches]
    nested = _nest(
        shared, parting, np.array(earliest) - 2 * WINDOW * lines.unit, WINDOW * lines.unit
    )
    return Forks(cells, own, *nested, lines.likelihood, WINDOW * lines.unit)


def _fork_time(lines: Lines, a: int, b: int) -> float:
    """Lines that share out a gradient seem to part far too early, unless their gap is narrowed.
    But that distorts the lengths from which time is traced, so it counts only in such a case."""
    between = (lines.centres[a] - lines.centres[b])[: lines.last[[a, b]].min()]
    metrics = np.eye(len(lines.narrowing)), lines.narrowing
    plain, narrowed = (_parting(*_gap(lines, between, metric), lines) for metric in metrics)
    return narrowed if narrowed > plain + WINDOW * lines.unit else plain


def _gap(lines: Lines, between: Array, narrowing: Array) -> tuple[Array, Array]:
    """At each station, how far two lines are apart, and the spread of cells in that direction.
    Both are narrowed, and then scaled back to the widest gap."""
    narrowed = between @ narrowing
    line, scale = unit(narrowed) @ narrowing.T, norm(between).max()
    variance = dot(line, (lines.scatter[: len(line)] @ line[:, :, None])[:, :, 0])
    scale /= norm(narrowed).max() + 1e-100
    return scale * norm(narrowed), scale * np.sqrt(np.abs(variance))


def _parting(gap: Array, spread: Array, lines: Lines) -> float:
    """When two centre lines part. They are traced back, since cells part before noise shows it."""
    widest, stations = gap.max(), lines.stations[: len(gap)]
    level = np.clip(SPLIT * spread, PARTED * widest, OPEN * widest)
    # Before the gap first opens wide, so that lines which meet again later do not fork there.
    last = max(np.flatnonzero((gap < level)[: np.argmax(gap >= OPEN * widest)]), default=0)
    parted = np.interp(level[last], gap[last : last + 2], stations[last : last + 2])
    return float(max(parted - CLOSING * level[last], 0))


def _nest(
    shared: Array, parting: Array, earliest: Array, resolution: float
) -> tuple[Array, Array, Array]:
    """Segments from the past that pairs of lineages share, and the times at which they part.
    None starts before its `earliest`. Forks within `resolution` of each other are one."""
    n = len(shared)
    serves, end, above = list(np.eye(n, dtype=bool)), [np.inf] * n, [-1] * (2 * n - 1)
    pairs = average(squareform(shared.max() - shared, checks=False))[:, :2] if n > 1 else ()
    for a, b in np.array(pairs, int):
        above[a] = above[b] = len(end)
        serves.append(serves[a] | serves[b])
        floor = min((earliest[leaf] for leaf in (a, b) if leaf < n), default=0)
        end.append(max(parting[np.ix_(serves[a], serves[b])].mean(), floor))
    parent, ends = np.array(above), np.array(end)
    latest = np.maximum(forests.accumulate(parent, ends, np.maximum), ends[-1])
    kept = (parent < 0) | (ends > latest[parent] + resolution)
    parent = np.where(parent < 0, -1, forests.climb(parent, kept)[parent])
    order = np.array([node for node in forests.preorder(parent) if kept[node]])
    number = np.full(len(parent) + 1, -1)
    number[order] = np.arange(len(order))
    return number[parent[order]], ends[order], np.array(serves)[order]
