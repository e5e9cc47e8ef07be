"""When the lineages of one tree part, and which cells lie on each, from the varifold distance.

Under a narrow kernel, the inner product of two curves grows with the past that they share
(Maignant, Conrad and von Tycowicz 2026). So a cell is on the lineage with which its product is
largest, and two lineages part where their products begin to differ. In a thick trunk, curves run
side by side long before that means anything, so the cells of the stage must also be told apart.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from .. import forests
from ..fates.candidates import Candidate
from ..graph.walk import LEVELS
from ..polylines import resampled
from ..vectors import TINY, Array, nearest, norm, soft_nearest, spaced, squared_distances
from .landmark_graph import TracedGraph, later_half, thirds

PARTED = 0.2  # the contrast, in widths of the default kernel, from which two lineages are apart
EARLY_CONTRAST = 0.27  # or this share of their last contrast, if their branches are short
# The kernel and the averaging of neighbours both hide a fork, by these shares of their widths.
HIDDEN_BY_KERNEL, HIDDEN_BY_NOISE = 0.2, 0.47
ANCESTORS = 0.05  # share of the cells of a stage that stand for the past of a lineage
TOLD_APART = 1.25  # distance between two pasts, over that of the stage's cells from their routes
NEARLY_PARTED = 0.6  # or this share of their last distance, if they never get that far apart
ROUTE_POINTS = 96
SIMULTANEOUS = 0.04  # forks within this share of all time are one
LEAD = 0.03  # share of all time before a fork in which cells begin to take a side
SAMPLED_PASTS, BEST_PASTS = 30, 0.9  # a cell is compared with the best tenth of 30 pasts of a tip
STRAYS = 0.04  # share of the cells of a group that may lie before its fork


class _Stage(NamedTuple):
    """The cells of one stretch of time, and those whose pasts are most like each of two fates'."""

    cells: Array
    ours: Array
    theirs: Array
    time: float


@dataclass(frozen=True)
class Forks:
    """Segments, parents first. A segment ends at a fork, or is the last of one lineage."""

    tips: list[Candidate]  # one for each lineage
    likelihood: Array  # landmarks x lineages
    times: Array  # lineages x lineages: when each pair parts
    parent: Array
    end: Array  # time of the fork; infinite for a last segment
    serves: Array  # segments x lineages: which lineages run through it

    @classmethod
    def of(
        cls, tree: TracedGraph, tips: list[Candidate], known: list[Candidate], width: float
    ) -> Self:
        """The forks between `tips`. They are taken from the tree of all `known` tips and these,
        so that none moves when a tip is left out. `width` is that of the default kernel."""
        every = list({tip.tip: tip for tip in [*known, *tips]}.values())
        chosen = [[each.tip for each in every].index(tip.tip) for tip in tips]
        times = fork_times(tree, every, width)[np.ix_(chosen, chosen)]
        return cls(tips, _likelihood(tree, tips, width), times, *nested(times))

    @property
    def last(self) -> Array:
        """The last segment of each lineage."""
        return np.asarray((self.serves & np.isinf(self.end)[:, None]).argmax(axis=0))

    def segments(self, lineage: Array, time: Array) -> Array:
        """The segment on which cells of these lineages are at these times."""
        out = np.zeros(len(time), np.int64)
        for segment in range(1, len(self.parent)):
            out[self.serves[segment, lineage] & (time > self.end[self.parent[segment]])] = segment
        return out

    def weights(self, likelihood: Array, time: Array, lead: float) -> Array:
        """Cells x lineages. Until `lead` before a fork, a cell belongs equally to all its sides."""
        likelihood = likelihood @ self.serves.T + TINY
        share = np.ones(likelihood.shape)
        for fork in np.flatnonzero(np.isfinite(self.end)):
            sides = np.flatnonzero(self.parent == fork)
            even = self.serves[sides].sum(axis=1) / self.serves[fork].sum()
            seen = likelihood[:, sides] / likelihood[:, sides].sum(axis=1, keepdims=True)
            decided = np.clip(1 - (self.end[fork] - time) / lead, 0, 1)[:, None]
            share[:, sides] = share[:, [fork]] * ((1 - decided) * even + decided * seen)
        return share[:, self.last]


def fork_times(tree: TracedGraph, tips: list[Candidate], width: float) -> Array:
    """Lineages x lineages: when each pair parts.

    Each in turn leaves the earlier one with which it shares most, so no later one moves a fork.
    """
    out, ends = np.full((len(tips),) * 2, np.inf), np.array([_past(tree, tip) for tip in tips])
    starts = [np.quantile(tree.time[tip.typical], STRAYS) for tip in tips]
    aside = _distance_from_routes(tree, tips)
    for new in range(1, len(tips)):
        old = int((ends[:new] @ ends[new]).argmax())
        pair, pasts = [tips[new], tips[old]], ends[[new, old]]
        stages = _stages(tree, pair, pasts)
        time = max(_parting(tree, pair, pasts, stages, width), _told_apart(tree, stages, aside))
        forks, latest = out[old, :new], np.nextafter(min(starts[new], starts[old]), 0)
        same = forks[(np.abs(forks - time) < SIMULTANEOUS * tree.time.max()) & (forks < latest)]
        time = same[np.abs(same - time).argmin()] if len(same) else min(time, latest)
        out[new, :new] = out[:new, new] = np.minimum(time, forks)
    return out


def _past(tree: TracedGraph, tip: Candidate) -> Array:
    """The mean features of a lineage's late cells. Those of a side route can be reached from the
    branch that it returns to, so its early cells say where it came from."""
    cells = tip.cells[np.argsort(-tree.time[tip.cells])]
    own = thirds(cells)[-1] if tip.found_as == "side route" else later_half(cells)
    return np.asarray(tree.features[own].mean(axis=0))


def _stages(tree: TracedGraph, pair: list[Candidate], ends: Array) -> list[_Stage]:
    """From the root to the earlier of two tips, whose late cells have the mean features `ends`."""
    away, stage = squared_distances(tree.features, ends), tree.time * LEVELS // tree.time.max()
    found = []
    for number in np.unique(stage[stage <= min(stage[tip.tip] for tip in pair)]):
        cells = np.flatnonzero(stage == number)
        ours, theirs = cells[away[cells].argsort(axis=0)[: max(3, int(ANCESTORS * len(cells)))]].T
        found.append(_Stage(cells, ours, theirs, float(tree.time[np.r_[ours, theirs]].mean())))
    return found


def _distance_from_routes(tree: TracedGraph, tips: list[Candidate]) -> Array:
    """Of each landmark, from the nearest of the tips' curves."""
    points = np.vstack([resampled(tree.curves[tip.tip], ROUTE_POINTS) for tip in tips])
    return norm(tree.near.denoised - points[nearest(tree.near.denoised, points, 1)[:, 0]])


def _told_apart(tree: TracedGraph, stages: list[_Stage], aside: Array) -> float:
    """The time from which two pasts stay further apart than the cells of a stage lie `aside`."""
    y = tree.near.denoised
    gap = np.array([norm(y[s.ours].mean(axis=0) - y[s.theirs].mean(axis=0)) for s in stages])
    needed = np.minimum(
        [TOLD_APART * np.median(aside[s.cells]) for s in stages], NEARLY_PARTED * gap[-1]
    )
    least_from_then_on = np.minimum.accumulate((gap / (needed + TINY))[::-1])[::-1]
    return float(np.interp(1, least_from_then_on, [stage.time for stage in stages]))


def _parting(
    tree: TracedGraph, pair: list[Candidate], ends: Array, stages: list[_Stage], width: float
) -> float:
    """When the curves of two lineages part. Their contrast is <a(t) - b(t), a - b> / 2, where a and
    b are their `ends`, and a(t) and b(t) the mean features of their ancestors at time t. It is 0
    until they part, and then grows."""
    time, side = tree.time, tree.features @ (ends[0] - ends[1]) / 2
    contrast = np.maximum.accumulate([side[s.ours].mean() - side[s.theirs].mean() for s in stages])
    when = np.maximum.accumulate([stage.time for stage in stages])
    level = min(PARTED * width * _rate(tree, pair), EARLY_CONTRAST * contrast[-1])
    hidden = HIDDEN_BY_KERNEL * width + HIDDEN_BY_NOISE * np.median(tree.near.radius)
    return float(max(np.interp(level, contrast, when) - hidden, np.partition(time, 1)[1]))


def _rate(tree: TracedGraph, tips: list[Candidate]) -> float:
    """The inner product for each unit of shared time, so that the features may have any scale."""
    ends = [tip.tip for tip in tips]
    return float(np.square(tree.features[ends]).sum() / (tree.time[ends].sum() + TINY)) + TINY


def _likelihood(tree: TracedGraph, tips: list[Candidate], width: float) -> Array:
    """Landmarks x lineages, by the past that each shares with the late cells of each."""
    shared = np.empty((len(tree.time), len(tips)))
    for column, tip in enumerate(tips):
        pasts = tree.features[tip.typical[spaced(len(tip.typical), SAMPLED_PASTS)]]
        shared[:, column] = np.quantile(tree.features @ pasts.T, BEST_PASTS, axis=1)
    out = soft_nearest(-shared / (PARTED * width * _rate(tree, tips)))
    for column, tip in enumerate(tips):
        # A cell can come by way of one fate's route and still end in another.
        if tip.found_as != "cell":
            branch = np.r_[tip.cells, tip.branch]
            later = tree.time > np.quantile(tree.time[branch], STRAYS)
            out[later & ~np.isin(tree.near.index, branch).any(axis=1), column] *= TINY
    # The smaller last, since a side route can lie among the cells of the branch that it joins.
    for column in np.argsort([-len(tip.certain) for tip in tips], kind="stable"):
        out[tips[column].certain] = np.arange(len(tips)) == column
    out[[tip.tip for tip in tips]] = np.eye(len(tips))
    return np.asarray(out / out.sum(axis=1, keepdims=True))


def nested(times: Array) -> tuple[Array, Array, Array]:
    """The parent and end of each segment, and the lineages through it, from their fork times."""
    found = sorted({(end, tuple(row < end)) for row in times for end in row})
    end, serves = np.array([each[0] for each in found]), ~np.array([each[1] for each in found])
    holds = np.tril((serves[:, None] <= serves).all(axis=2), -1)
    parent = np.where(holds, np.arange(len(end)), -1).max(axis=1)
    order = forests.preorder(parent)
    return np.r_[np.argsort(order), -1][parent[order]], end[order], serves[order]
