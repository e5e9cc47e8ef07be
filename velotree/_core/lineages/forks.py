"""The segments between the forks of one tree, and the lineage on which each cell lies.

Under a narrow kernel, the inner product of two curves grows with the past that they share
(Maignant, Conrad and von Tycowicz 2026). So a cell is on the lineage with which its product is
largest.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .. import forests
from ..curves.landmark_graph import TracedGraph
from ..fates.candidates import Candidate
from ..parallel import threaded_map
from ..vectors import TINY, Array, soft_nearest, spaced
from .parting import PARTED, STRAYS, fork_times, product_per_time

LEAD = 0.03  # share of all time before a fork in which cells begin to take a side
SAMPLED_PASTS, BEST_PASTS = 30, 0.9  # a cell is compared with the best tenth of 30 pasts of a tip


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
        return cls(tips, _likelihood(tree, tips, width), times, *nest_segments(times))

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

    def segments_of_landmarks(self, time: Array) -> Array:
        """The segment of each landmark, on the lineage that is likeliest for it."""
        return self.segments(self.likelihood.argmax(axis=1), time)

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


def _likelihood(tree: TracedGraph, tips: list[Candidate], width: float) -> Array:
    """Landmarks x lineages, by the past that each shares with the late cells of each."""

    def shared_with(tip: Candidate) -> Array:
        pasts = tree.features[tip.typical[spaced(len(tip.typical), SAMPLED_PASTS)]]
        return np.asarray(np.quantile(tree.features @ pasts.T, BEST_PASTS, axis=1))

    shared = np.column_stack(list(threaded_map(shared_with, tips, "lineages")))
    out = soft_nearest(-shared / (PARTED * width * product_per_time(tree, tips)))
    # Where pasts tie, a fate of a few cells has less claim to a cell than one of ordinary size.
    out *= np.sqrt(np.minimum([len(tip.cells) for tip in tips], tree.near.pool.shape[1]))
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


def nest_segments(times: Array) -> tuple[Array, Array, Array]:
    """The parent and end of each segment, and the lineages through it, from their fork times."""
    # A lineage has a segment for each time at which others leave it, shared with those that stay.
    found = sorted({(end, tuple(row < end)) for row in times for end in row})
    end = np.array([end for end, _ in found])
    serves = ~np.array([has_left for _, has_left in found])

    # The parent is the latest earlier segment that serves all the same lineages.
    contains = np.tril((serves[:, None] <= serves).all(axis=2), -1)
    parent = np.where(contains, np.arange(len(end)), -1).max(axis=1)

    order = forests.preorder(parent)
    new_number = np.argsort(order)
    parent = np.where(parent < 0, -1, new_number[parent])
    return parent[order], end[order], serves[order]
