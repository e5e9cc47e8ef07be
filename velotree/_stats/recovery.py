"""Which parts of a tree its refits on some of the cells recover."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from .._core.tree import Tree
from .._core.vectors import Array

NEAR_ROOT = 0.15  # pseudotime within which another root counts as the same
INTERVAL = (0.05, 0.95)


@dataclass(frozen=True)
class Refit:
    """The `first` tree, and an `other` that was fitted on some of its `cells`."""

    first: Tree
    other: Tree
    cells: Array

    @cached_property
    def partner(self) -> Array:
        """For each lineage, that of `other` in which most of its late cells end, unless a larger
        lineage has claimed that; or -1."""
        first, other = self.first, self.other
        segment, time = first.of_cell[self.cells], first.time[self.cells]
        partner = np.full(len(first.last), -1)
        for lineage in np.argsort(-first.sizes[first.last]):
            own = np.flatnonzero(segment == first.last[lineage])
            if len(own):
                late = own[time[own] >= np.median(time[own])]
                votes = np.bincount(other.of_cell[late], minlength=len(other))[other.last]
                if votes.max() > len(late) / 2 and votes.argmax() not in partner:
                    partner[lineage] = votes.argmax()
        return partner

    @cached_property
    def groupings(self) -> tuple[Array, Array]:
        """For the segments of each tree, the lineages of `first` to which they lead, among those
        that came back."""
        first, other, found = self.first, self.other, self.partner >= 0
        return first.above[:, first.last] & found, other.above[:, other.last[self.partner]] & found

    @cached_property
    def same(self) -> Array:
        """Segments x those of `other`: whether the two lead to the same lineages."""
        ours, theirs = self.groupings
        return np.asarray((ours[:, None] == theirs).all(axis=2) & ours.any(axis=1, keepdims=True))

    @cached_property
    def links(self) -> Array:
        """For each link, whether `other` has one of its kind at the same place.

        Either route of a merge may be the one that is cut, so a merge is known by where they meet.
        """
        first, other, cells = self.first, self.other, self.cells
        out = np.zeros(len(first.links), bool)
        for number, (link, ends) in enumerate(zip(first.links, first.link_ends, strict=True)):
            for rival in (k for k, each in enumerate(other.links) if each.kind == link.kind):
                if link.kind == "cycle":
                    shared = np.isin(cells[other.cells_of_link(rival)], first.cells_of_link(number))
                    out[number] |= shared.mean() > 0.5
                else:
                    meeting = first.of_cell[cells[other.link_cells[rival]]]
                    out[number] |= np.isin(meeting, ends).all()
        return out

    def segments(self) -> Array:
        """For each segment, whether `other` has it too.

        A last one has a partner, an inner one leads to the same lineages, and a first one has a
        root of `other` near its start.
        """
        first, other, found = self.first, self.other, self.partner >= 0
        is_live = self.groupings[0].any(axis=1)
        out = self.same.any(axis=1) & (
            np.bincount(first.parent + 1, is_live, len(first) + 1)[1:] >= 2
        )
        # A fate must come back as one. The routes of a merge come back together, in either role.
        stays_fate = other.is_fate[other.last[self.partner]] | ~first.is_fate[first.last]
        out[first.last] = found & stays_fate
        for ends in first.link_ends[self.links]:
            out[np.intersect1d(ends, first.last)] = True
            # With the roles exchanged, a stretch of a route leads to other lineages.
            for inner in np.flatnonzero(first.above[:, ends].sum(axis=1) == 1).tolist():
                out[inner] |= not first.is_tip[inner] and self._has_cells_of(inner)
        roots = self.cells[other.time == 0]
        for s in np.flatnonzero(first.parent < 0):
            early = first.time[roots] <= first.spans[0][s] + NEAR_ROOT
            out[s] = (first.above[s, first.of_cell[roots]] & early).any()
        return np.asarray(out)

    def _has_cells_of(self, segment: int) -> bool:
        """Whether it and one segment of `other` share most of the cells that either has."""
        own = self.first.of_cell[self.cells] == segment
        shared = np.bincount(self.other.of_cell[own], minlength=len(self.other))
        return bool((shared > (own.sum() + self.other.sizes - shared) / 2).any())

    def keeps_cells(self) -> Array:
        """For each of the `cells`, whether `other` has it on its segment."""
        return np.asarray(self.same[self.first.of_cell[self.cells], self.other.of_cell])

    def forks(self) -> Array:
        """For each segment, when `other` parts its lineages from those of its sisters, in the time
        of `first`; or NaN."""
        first, out = self.first, np.full(len(self.first), np.nan)
        ours, theirs = self.groupings
        for s in np.flatnonzero(first.parent >= 0):
            sisters = ours[first.parent[s]] & ~ours[s]
            shared = theirs[:, ours[s]].any(axis=1) & theirs[:, sisters].any(axis=1)
            if shared.any():
                # The two times are matched by rank, among the cells on the way through this fork.
                in_line = first.above[first.parent[s]] | first.above[:, first.parent[s]]
                on_way = in_line[first.of_cell[self.cells]]
                scales = np.sort(self.other.time[on_way]), np.sort(first.time[self.cells[on_way]])
                out[s] = np.interp(self.other.spans[1][shared].max(), *scales)
        return out

    def rivals(self, segment: int) -> set[tuple[bool, ...]]:
        """The groupings of `other` that cannot be in one tree with that of a segment."""
        own, theirs = self.groupings[0][segment], self.groupings[1]
        crosses = (
            (theirs & own).any(axis=1) & (theirs & ~own).any(axis=1) & (own & ~theirs).any(axis=1)
        )
        return set(map(tuple, theirs[crosses].tolist()))


def fork_intervals(tree: Tree, refits: list[Refit], fraction: float) -> Array:
    """The two ends of a 90% interval for the start of each segment, which holds the fitted one.

    Subsets share most of their cells, and so differ less than new samples would. The jackknife's
    factor makes up for that (Shao and Wu 1989).
    """
    times = pd.DataFrame([refit.forks() for refit in refits])
    ends = times.quantile(INTERVAL) - times.median()
    ends = (times.median() + np.sqrt(fraction / (1 - fraction)) * ends).clip(0, 1).to_numpy()
    return np.array([np.minimum(ends[0], tree.spans[0]), np.maximum(ends[1], tree.spans[0])])


def commonest_rivals(tree: Tree, refits: list[Refit]) -> tuple[Array, Array]:
    """Segments x lineages, the grouping that refits most often have in place of each segment's; and
    the share of them that do, which is NaN if none."""
    rival, share = np.zeros((len(tree), len(tree.last)), bool), np.full(len(tree), np.nan)
    for segment in np.flatnonzero(~tree.is_tip).tolist():
        seen = Counter(each for refit in refits for each in sorted(refit.rivals(segment), key=sum))
        for grouping, count in seen.most_common(1):
            rival[segment], share[segment] = grouping, count / len(refits)
    return rival, share
