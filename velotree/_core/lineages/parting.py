"""When two lineages part.

Their curves part where their varifold products begin to differ. But in a thick trunk, curves run
side by side long before that means anything. So a fork lies no earlier than where the cells of one
stage can be told apart: where the two pasts lie further apart than the stage is thick.
"""

from typing import NamedTuple

import numpy as np

from ..curves.landmark_graph import TracedGraph, later_half, thirds
from ..fates.candidates import Candidate
from ..graph.walk import CURVE_LEVELS
from ..polylines import resampled
from ..vectors import TINY, Array, dot, nearest, norm

PARTED = 0.2  # the contrast, in widths of the default kernel, from which two lineages are apart
EARLY_CONTRAST = 0.27  # or this share of their last contrast, if their branches are short
# The kernel and the averaging of neighbours both hide a fork, by these shares of their widths.
HIDDEN_BY_KERNEL, HIDDEN_BY_NOISE = 0.2, 0.47
ANCESTORS = 0.05  # share of the cells of a stage that stand for the past of a lineage
APART = 2.25  # the gap that tells two pasts apart, over the cells' median distance from the routes
NEARLY_APART = 0.55  # or this share of their last gap, if that is less
SIMULTANEOUS = 0.04  # forks within this share of all time are one
STRAYS = 0.04  # share of the cells of a group that may lie before its fork
ROUTE_POINTS = 64


class _Stage(NamedTuple):
    """The cells of one stretch of time, and those whose pasts are most like each of two fates'."""

    cells: Array
    ours: Array
    theirs: Array
    time: float


def fork_times(tree: TracedGraph, tips: list[Candidate], width: float) -> Array:
    """Lineages x lineages: when each pair parts. `width` is that of the default kernel.

    Each in turn leaves the earlier one with which it shares most, so no later one moves a fork.
    """
    out = np.full((len(tips),) * 2, np.inf)
    if len(tips) == 1:
        return out
    pasts, off_route = np.array([_past(tree, tip) for tip in tips]), _off_route(tree, tips)
    earliest = np.partition(tree.time, 1)[1]
    hidden = HIDDEN_BY_KERNEL * width + HIDDEN_BY_NOISE * np.median(tree.near.radius)
    starts = [np.quantile(tree.time[tip.typical], STRAYS) for tip in tips]
    for new in range(1, len(tips)):
        old = int((pasts[:new] @ pasts[new]).argmax())
        pair, ends = [tips[new], tips[old]], pasts[[new, old]]
        stages = _stages(tree, pair, ends)
        seen = max(
            _curves_part(tree, pair, ends, stages, width), _cells_part(tree, stages, off_route)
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
    """The mean features of the cells that stand for the way to a fate."""
    cells, features = tip.cells[np.argsort(-tree.time[tip.cells])], tree.features
    if tip.found_as == "side route":
        # Its late cells can be reached from the branch that it returns to.
        return np.asarray(features[thirds(cells)[-1]].mean(axis=0))
    # Some late cells may come by a thin route beside the main one, so the better half counts.
    late = later_half(cells)
    following = tree.following(late, cells, bulk=tip.found_as == "peak")
    return np.asarray(features[late[following >= np.median(following)]].mean(axis=0))


def _off_route(tree: TracedGraph, tips: list[Candidate]) -> Array:
    """Each landmark's distance from the middle of the nearest route to a fate."""
    y, routes = tree.near.denoised, []
    for tip in tips:
        route = np.vstack([tree.centre_line(tip.late), y[tip.late].mean(axis=0)])
        routes.append(resampled(route, ROUTE_POINTS))
    points = np.vstack(routes)
    return norm(y - points[nearest(y, points, 1)[:, 0]])


def _stages(tree: TracedGraph, pair: list[Candidate], ends: Array) -> list[_Stage]:
    """From the root to the earlier of two tips, whose late cells have the mean features `ends`."""
    # Only the order of the distances counts, so each end's own length is left out.
    away = dot(tree.features, tree.features)[:, None] - 2 * (tree.features @ ends.T)
    stage = tree.time * CURVE_LEVELS // tree.time.max()
    found = []
    for number in np.unique(stage[stage <= min(stage[tip.tip] for tip in pair)]):
        cells = np.flatnonzero(stage == number)
        ours, theirs = cells[away[cells].argsort(axis=0)[: max(3, int(ANCESTORS * len(cells)))]].T
        found.append(_Stage(cells, ours, theirs, float(tree.time[np.r_[ours, theirs]].mean())))
    return found


def _curves_part(
    tree: TracedGraph, pair: list[Candidate], ends: Array, stages: list[_Stage], width: float
) -> float:
    """The contrast of two lineages is <a(t) - b(t), a - b> / 2, where a and b are their `ends`, and
    a(t) and b(t) the mean features of their ancestors at time t. It is 0 until they part."""
    side = tree.features @ (ends[0] - ends[1]) / 2
    contrast = np.maximum.accumulate([side[s.ours].mean() - side[s.theirs].mean() for s in stages])
    level = min(PARTED * width * product_per_time(tree, pair), EARLY_CONTRAST * contrast[-1])
    return float(np.interp(level, contrast, [stage.time for stage in stages]))


def _cells_part(tree: TracedGraph, stages: list[_Stage], off_route: Array) -> float:
    """The time from which the two pasts stay further apart than their stage is thick. Velocity
    counts beside position, so two routes that cross are apart even there."""
    state = np.hstack([tree.near.denoised, tree.near.velocity])
    gap = np.array([_between_means(state[stage.ours], state[stage.theirs]) for stage in stages])
    thickness = np.array([np.median(off_route[stage.cells]) for stage in stages])
    share_of_needed = gap / (np.minimum(APART * thickness, NEARLY_APART * gap[-1]) + TINY)
    least_from_then_on = np.minimum.accumulate(share_of_needed[::-1])[::-1]
    return float(np.interp(1, least_from_then_on, [stage.time for stage in stages]))


def _between_means(one: Array, other: Array) -> float:
    """The distance between the means of two samples, less what scatter alone would give. The
    tighter sample sets that, since one of a thin branch can include cells of another."""
    squared = np.square(one.mean(axis=0) - other.mean(axis=0)).sum()
    by_chance = 2 * min(x.var(axis=0).sum() / max(len(x) - 1, 1) for x in (one, other))
    return float(np.sqrt(max(squared - by_chance, 0)))
