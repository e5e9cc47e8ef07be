"""Subclustering of each segment, for fates that the moments blur.

Moments are taken among the components of the whole tissue, which can lack the one that parts two
fates. So the unsmoothed counts of a segment are averaged again, in components of their own. The
gradients that any cell type has show there too, so a peak is a fate only if the velocity drives
it away from the others, and the counts confirm it.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ..field.neighbourhood import mean_over, neighbourhood, size
from ..field.unsmoothed import UnsmoothedCounts
from ..graph.populations import find_populations
from ..parallel import each
from ..vectors import TINY, Array, nearest, norm, spaced, unit
from .candidates import Candidate, Scores, minority
from .forks import Forks
from .landmark_graph import LandmarkGraph, TracedGraph, later_half
from .peaks import SEPARATION_IN_COUNTS, find_peaks
from .terminal import lateness

FOLLOWED = 0.52  # mean cosine between velocity and curves from which the flow is trusted
SUBCLUSTERED = 2500  # cells of a segment and its surroundings, at most
DIVERGENCE = 0.4  # difference between the directions of two groups, along the line between them
CONTAINED = 0.8  # share of a group's last cells that must lie in the segment, or it goes on


def with_subclusters(tree: TracedGraph, found: list[Candidate], forks: Forks) -> list[Candidate]:
    """The candidates, with those that turn out to be several replaced. Segments on a cycle are
    passed over, and so are trees with a merge, whose two routes would pass for two fates."""
    if (unsmoothed := tree.unsmoothed) is None or any(link.kind == "merge" for link in tree.links):
        return found
    segment = forks.segments(forks.likelihood.argmax(axis=1), tree.time)
    count, along = np.bincount(segment), np.bincount(segment, tree.agreement)
    large = np.flatnonzero((count > 2 * tree.near.k) & (along > FOLLOWED * count))
    cycling = segment[[cell for link in tree.links for cell in link.cells]]
    numbers, ends = np.setdiff1d(large, cycling), dict(zip(forks.last, forks.tips, strict=True))
    members = [np.flatnonzero(segment == number) for number in numbers]
    parts = each(partial(_subclusters, tree, unsmoothed), members, "subclusters")
    for number, groups in zip(numbers, parts, strict=True):
        new = [group for group in groups if group.accepted]
        if len(new) > (number in ends):
            inside = np.concatenate([group.cells for group in new])
            gone = [old.tip for old in found if not old.accepted and old.tip in inside]
            if number in ends:  # The largest part is still the fate that was found before.
                gone.append(ends[number].tip)
                best = max(new[0], ends[number], key=lambda each: each.evidence)
                new[0] = replace(new[0], scores=best.scores)
            found = [old for old in found if old.tip not in gone] + new
        listed = np.concatenate([old.late for old in found])
        found = found + [g for g in groups if not g.accepted and g.tip not in listed]
    return found


def _subclusters(
    tree: TracedGraph, unsmoothed: UnsmoothedCounts, landmarks: Array
) -> list[Candidate]:
    """The groups that end among some landmarks, and not in their surroundings, largest first."""
    around = np.flatnonzero(np.isin(unsmoothed.anchor, unsmoothed.row[tree.near.pool[landmarks]]))
    first, rest = (around[(unsmoothed.anchor[around] == around) == own] for own in (True, False))
    room = max(SUBCLUSTERED - len(first), 0)
    rows = np.r_[first[spaced(len(first), SUBCLUSTERED)], rest[spaced(len(rest), room)]]
    x, v = unsmoothed.components(rows)
    if x.shape[1] < 2 or _divergence(x, v) < DIVERGENCE / 3:
        return []
    index = nearest(x, x, size(len(x)))
    near = neighbourhood(mean_over(x, index), mean_over(v, index))
    cells, edges = max(find_populations(near).graphs(), key=lambda part: len(part[0]))
    anchor = np.searchsorted(unsmoothed.row, unsmoothed.anchor[rows])
    root = int(mean_over(tree.time[anchor], index)[cells].argmin())
    rows, anchor = rows[cells], anchor[cells]
    graph = LandmarkGraph(near.among(cells), edges, root, replace(unsmoothed, row=rows))
    ends, one = list[Candidate](), np.zeros(len(rows), int)
    for end in sorted(find_peaks(graph, _driven_apart)[0], key=lambda end: -len(end.cells)):
        for other in ends:
            end = end.scored(_driven_apart(graph, end.cells, other.cells, one))
        if end.accepted:
            ends.append(end)
    if len(ends) < 2:
        return []
    found = []
    for end in ends:
        inside = np.isin(anchor[end.cells], landmarks)
        own = anchor[end.cells][inside & (unsmoothed.anchor[rows] == rows)[end.cells]]
        if len(own) > 2 and inside[: near.k].mean() > CONTAINED:
            group = Candidate(tree.tip(own), own, end.scores, "subcluster")
            # Velocity that runs backward in one stage of a branch also drives it from the next.
            backward = minority(tree.agreement[group.late] < 0)
            found.append(group.scored(lateness(tree, group) | {"outflow": backward}))
    return found


def _divergence(x: Array, v: Array) -> float:
    """The most that velocity grows over one standard deviation of centred `x`, over the speed."""
    values, axes = np.linalg.eigh((x.T @ v + v.T @ x) / (2 * len(x)))
    return float(values[-1] / ((x @ axes[:, -1]).std() * norm(v).mean() + TINY))


def _driven_apart(graph: LandmarkGraph, cells: Array, others: Array, basin: Array) -> Scores:
    """How fast a group moves away from its rivals, and how far apart they are in the counts."""
    both = (part := later_half(cells)), graph.rivals(part, others, basin)
    x, v = np.hsplit(np.array([graph.near.state[each].mean(axis=0) for each in both]), 2)
    score = float((unit(v[0]) - unit(v[1])) @ unit(x[0] - x[1])) / DIVERGENCE
    if score >= 1 and graph.unsmoothed:
        score = min(score, graph.unsmoothed.separation(*both) / SEPARATION_IN_COUNTS)
    return {"separation": score}
