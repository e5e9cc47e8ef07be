"""When two lineages part.

Their curves part where their varifold products begin to differ. But in a thick trunk, curves run
side by side long before that means anything. So a fork lies no earlier than where the cells of one
stage can be told apart, by the two pasts and by the middle of the way to each fate.
"""

from typing import NamedTuple

import numpy as np

from ..fates.candidates import Candidate
from ..graph.walk import LEVELS
from ..polylines import resampled
from ..vectors import TINY, Array, dot, nearest, norm, squared_distances, unit
from .landmark_graph import TracedGraph, later_half, thirds

PARTED = 0.2  # the contrast, in widths of the default kernel, from which two lineages are apart
EARLY_CONTRAST = 0.27  # or this share of their last contrast, if their branches are short
# The kernel and the averaging of neighbours both hide a fork, by these shares of their widths.
HIDDEN_BY_KERNEL, HIDDEN_BY_NOISE = 0.2, 0.47
ANCESTORS = 0.05  # share of the cells of a stage that stand for the past of a lineage
# How far apart two pasts and two centre lines must lie, over the cells' median distance from those.
PASTS_APART, CENTRES_APART = 3.0, 0.25
NEARLY_APART = 0.6  # or this share of their greatest distance, if that is less
SIMULTANEOUS = 0.04  # forks within this share of all time are one
STRAYS = 0.04  # share of the cells of a group that may lie before its fork
LINE_POINTS = 64


class _Stage(NamedTuple):
    """The cells of one stretch of time, and those whose pasts are most like each of two fates'."""

    cells: Array
    ours: Array
    theirs: Array
    time: float


class _Line(NamedTuple):
    """The middle of the way to a fate, with the time at each point."""

    points: Array
    time: Array


def fork_times(tree: TracedGraph, tips: list[Candidate], width: float) -> Array:
    """Lineages x lineages: when each pair parts. `width` is that of the default kernel.

    Each in turn leaves the earlier one with which it shares most, so no later one moves a fork.
    """
    out = np.full((len(tips),) * 2, np.inf)
    if len(tips) == 1:
        return out
    pasts, lines = np.array([_past(tree, t) for t in tips]), [_centre_line(tree, t) for t in tips]
    aside, earliest = _aside(tree, lines), np.partition(tree.time, 1)[1]
    hidden = HIDDEN_BY_KERNEL * width + HIDDEN_BY_NOISE * np.median(tree.near.radius)
    starts = [np.quantile(tree.time[tip.typical], STRAYS) for tip in tips]
    for new in range(1, len(tips)):
        old = int((pasts[:new] @ pasts[new]).argmax())
        pair, ends = [tips[new], tips[old]], pasts[[new, old]]
        stages = _stages(tree, pair, ends)
        seen = max(
            _curves_part(tree, pair, ends, stages, width),
            _pasts_part(tree, stages, aside),
            _centres_part(lines[new], lines[old], stages, aside),
        )
        time = max(seen - hidden, earliest)
        forks, latest = out[old, :new], np.nextafter(min(starts[new], starts[old]), 0)
        same = forks[(np.abs(forks - time) < SIMULTANEOUS * tree.time.max()) & (forks < latest)]
        time = same[np.abs(same - time).argmin()] if len(same) else min(time, latest)
        out[new, :new] = out[:new, new] = np.minimum(time, forks)
    return out


def product_per_time(tree: TracedGraph, tips: list[Candidate]) -> float:
    """The inner product for each unit of shared time, so that the features may have any scale."""
    ends = [tip.tip for tip in tips]
    return float(np.square(tree.features[ends]).sum() / (tree.time[ends].sum() + TINY)) + TINY


def _past(tree: TracedGraph, tip: Candidate) -> Array:
    """The mean features of a lineage's late cells. Those of a side route can be reached from the
    branch that it returns to, so its early cells say where it came from."""
    cells = tip.cells[np.argsort(-tree.time[tip.cells])]
    own = thirds(cells)[-1] if tip.found_as == "side route" else later_half(cells)
    return np.asarray(tree.features[own].mean(axis=0))


def _centre_line(tree: TracedGraph, tip: Candidate) -> _Line:
    y = tree.near.denoised
    points = resampled(
        np.vstack([tree.centre_line(tip.late), y[tip.late].mean(axis=0)]), LINE_POINTS
    )
    time = np.median(tree.time[nearest(points, y, max(tree.near.k, 1))], axis=1)
    return _Line(points, np.maximum.accumulate(time))


def _stages(tree: TracedGraph, pair: list[Candidate], ends: Array) -> list[_Stage]:
    """From the root to the earlier of two tips, whose late cells have the mean features `ends`."""
    away, stage, found = (
        squared_distances(tree.features, ends),
        tree.time * LEVELS // tree.time.max(),
        [],
    )
    for number in np.unique(stage[stage <= min(stage[tip.tip] for tip in pair)]):
        cells = np.flatnonzero(stage == number)
        ours, theirs = cells[away[cells].argsort(axis=0)[: max(3, int(ANCESTORS * len(cells)))]].T
        found.append(_Stage(cells, ours, theirs, float(tree.time[np.r_[ours, theirs]].mean())))
    return found


def _aside(tree: TracedGraph, lines: list[_Line]) -> Array:
    """The way to each landmark from the nearest centre line."""
    y, points = tree.near.denoised, np.vstack([line.points for line in lines])
    return np.asarray(y - points[nearest(y, points, 1)[:, 0]])


def _curves_part(
    tree: TracedGraph, pair: list[Candidate], ends: Array, stages: list[_Stage], width: float
) -> float:
    """The contrast of two lineages is <a(t) - b(t), a - b> / 2, where a and b are their `ends`, and
    a(t) and b(t) the mean features of their ancestors at time t. It is 0 until they part."""
    side = tree.features @ (ends[0] - ends[1]) / 2
    contrast = np.maximum.accumulate([side[s.ours].mean() - side[s.theirs].mean() for s in stages])
    level = min(PARTED * width * product_per_time(tree, pair), EARLY_CONTRAST * contrast[-1])
    return float(np.interp(level, contrast, [stage.time for stage in stages]))


def _pasts_part(tree: TracedGraph, stages: list[_Stage], aside: Array) -> float:
    """When the two pasts lie clear of the scatter of their stage: along the line between them, or
    along that between the two fates, which a gradient across the trunk does not blur."""
    y, time = tree.near.denoised, np.array([stage.time for stage in stages])
    gaps = np.array([y[s.ours].mean(axis=0) - y[s.theirs].mean(axis=0) for s in stages])
    times = []
    for lines in (unit(gaps), np.broadcast_to(unit(gaps[-1]), gaps.shape)):
        along = (aside[stage.cells] @ line for stage, line in zip(stages, lines, strict=True))
        scatter = np.array([np.median(np.abs(offsets)) for offsets in along])
        times.append(_stays_over(time, dot(gaps, lines), PASTS_APART * scatter))
    return min(times)


def _centres_part(one: _Line, other: _Line, stages: list[_Stage], aside: Array) -> float:
    """The earlier of the times at which each line leaves the other, for its furthest point."""
    thickness = [np.median(norm(aside[stage.cells])) for stage in stages]
    times = []
    for own, far in ((one, other), (other, one)):
        gap = np.sqrt(squared_distances(own.points, far.points).min(axis=1))
        time, gap = own.time[: gap.argmax() + 1], gap[: gap.argmax() + 1]
        needed = CENTRES_APART * np.interp(time, [stage.time for stage in stages], thickness)
        times.append(_stays_over(time, gap, needed))
    return min(times)


def _stays_over(time: Array, gap: Array, needed: Array) -> float:
    """The time from which a gap is never again narrower than is needed."""
    share = gap / (np.minimum(needed, NEARLY_APART * gap[-1]) + TINY)
    return float(np.interp(1, np.minimum.accumulate(share[::-1])[::-1], time))
