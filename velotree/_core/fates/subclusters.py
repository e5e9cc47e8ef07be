"""Subclustering of each segment, for fates that the moments blur.

Moments are taken among the components of the whole tissue, which can lack the one that parts two
fates. So the unsmoothed counts of a segment are averaged again, in components of their own, and
the peaks there are judged like any others. The gradients that every cell type has make peaks too,
so only those that the velocity drives apart are proposed.
"""

from functools import partial

import numpy as np

from ..curves.landmark_graph import LandmarkGraph, TracedGraph, later_half
from ..field.neighbourhood import mean_over, neighbourhood, size
from ..field.unsmoothed import UnsmoothedCounts
from ..graph.populations import find_populations
from ..parallel import threaded_map
from ..vectors import TINY, Array, nearest, norm, spaced, unit
from .candidates import Candidate, ranked
from .model import Model
from .searches import Summit, Terrain, find_peaks
from .selection import Judge

FOLLOWED = 0.52  # mean cosine between velocity and curves from which the flow is trusted
SUBCLUSTERED = 2500  # cells of a segment and its surroundings, at most
DIVERGENCE = 0.4  # difference between the directions of two groups, along the line between them
CONTAINED = 0.8  # share of a group's end that must lie in the segment, or it goes on
BLURRED = 2.0  # radii within which the moments do not tell two groups apart


def with_subclusters(
    tree: TracedGraph,
    found: list[Candidate],
    segment: Array,
    tips: dict[int, Candidate],
    model: Model,
) -> list[Candidate]:
    """The candidates, with those that turn out to be several replaced.

    `segment` is that of each landmark, and `tips` has the candidate that ends each last segment.
    Segments on a cycle are passed over, and so are trees with a merge, whose two routes would pass
    for two fates.
    """
    if (unsmoothed := tree.unsmoothed) is None or any(link.kind == "merge" for link in tree.links):
        return found
    count, along = np.bincount(segment), np.bincount(segment, tree.agreement)
    large = np.flatnonzero((count > 2 * tree.near.k) & (along > FOLLOWED * count))
    cycling = segment[[cell for link in tree.links for cell in link.cells]]
    numbers = np.setdiff1d(large, cycling)
    members = [np.flatnonzero(segment == number) for number in numbers]
    parts = threaded_map(partial(_subclusters, tree, unsmoothed, model), members, "subclusters")
    for number, new in zip(numbers, parts, strict=True):
        if len(new) > (1 if number in tips else 0):
            inside = np.concatenate([candidate.cells for candidate in new])
            gone = [old for old in found if not old.accepted and old.tip in inside]
            found = [old for old in found if old not in gone and old is not tips.get(number)] + new
    return ranked(found)


def _subclusters(
    tree: TracedGraph, unsmoothed: UnsmoothedCounts, model: Model, landmarks: Array
) -> list[Candidate]:
    """The fates that end among some landmarks, and not in their surroundings."""
    if (local := _local_terrain(tree, unsmoothed, landmarks)) is None:
        return []
    terrain, anchor, is_landmark = local
    apart = list[Summit]()
    for peak in sorted(find_peaks(terrain.graph), key=lambda peak: -len(peak.cells)):
        if all(_divergence(terrain.graph, peak, other) >= DIVERGENCE for other in apart):
            apart.append(peak)
    if len(apart) < 2:
        return []
    fates = Judge(terrain, model).select([terrain.group("peak", *peak) for peak in apart])
    inside, found = np.isin(anchor, landmarks), []
    for verdict in fates if len(fates) > 1 else []:
        group = verdict.group
        cells = anchor[group.cells[(inside & is_landmark)[group.cells]]]
        ends_here = len(cells) > 2 and inside[group.end].mean() > CONTAINED
        others = np.concatenate([other.branch for other in fates if other is not verdict])
        if ends_here and _is_blurred(tree, anchor[group.end], anchor[others]):
            judged = verdict.probability, True, model.deciding(verdict.values)
            found.append(Candidate(tree.tip(cells), cells, "subcluster", *judged))
    return found


def _is_blurred(tree: TracedGraph, ours: Array, theirs: Array) -> bool:
    """Whether the moments put some landmarks among others. A group that they set apart has been
    judged already, among all the cells and beside the routes to all the fates."""
    own, others = tree.near.denoised[ours], tree.near.denoised[theirs]
    distance = norm(own - others[nearest(own, others, 1)[:, 0]])
    return bool(np.median(distance) <= BLURRED * np.median(tree.near.radius))


def _local_terrain(
    tree: TracedGraph, unsmoothed: UnsmoothedCounts, landmarks: Array
) -> tuple[Terrain, Array, Array] | None:
    """The cells at and around some landmarks, averaged in their own components; each one's
    landmark; and whether it is that landmark. None if the velocity there drives nothing apart."""
    around = np.flatnonzero(np.isin(unsmoothed.anchor, unsmoothed.row[tree.near.pool[landmarks]]))
    first, rest = (around[(unsmoothed.anchor[around] == around) == own] for own in (True, False))
    room = max(SUBCLUSTERED - len(first), 0)
    rows = np.r_[first[spaced(len(first), SUBCLUSTERED)], rest[spaced(len(rest), room)]]
    x, v = unsmoothed.components(rows)
    if x.shape[1] < 2 or _greatest_divergence(x, v) < DIVERGENCE / 3:
        return None
    index = nearest(x, x, size(len(x)))
    near = neighbourhood(mean_over(x, index), mean_over(v, index))
    cells, edges = max(find_populations(near).graphs(), key=lambda part: len(part[0]))
    anchor = np.searchsorted(unsmoothed.row, unsmoothed.anchor[rows])
    time = mean_over(tree.time[anchor], index)[cells] / tree.time.max()
    graph = LandmarkGraph(near.among(cells), edges, int(time.argmin()))
    return Terrain(graph, time), anchor[cells], (unsmoothed.anchor[rows] == rows)[cells]


def _greatest_divergence(x: Array, v: Array) -> float:
    """The most that velocity grows over one standard deviation of centred `x`, over the speed."""
    values, axes = np.linalg.eigh((x.T @ v + v.T @ x) / (2 * len(x)))
    return float(values[-1] / ((x @ axes[:, -1]).std() * norm(v).mean() + TINY))


def _divergence(graph: LandmarkGraph, peak: Summit, other: Summit) -> float:
    """How fast a peak moves away from the cells of another that are as far from the root."""
    ours, distance = later_half(peak.cells), graph.geodesic
    lag = np.abs(distance[other.cells] - distance[ours].mean())
    theirs = other.cells[np.argsort(lag, kind="stable")[: max(len(ours), graph.near.pool.shape[1])]]
    x, v = np.hsplit(np.array([graph.near.state[part].mean(axis=0) for part in (ours, theirs)]), 2)
    return float((unit(v[0]) - unit(v[1])) @ unit(x[0] - x[1]))
