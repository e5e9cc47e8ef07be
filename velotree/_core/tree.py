"""A fitted tree. The method returns one, an edit turns it into another, and all else reads it."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from . import forests
from .cell_tree import Edges
from .fates.candidates import Candidate
from .field.landmarks import Landmarks
from .links.link import Link
from .vectors import Array, spaced

STAGE_CELLS = 500  # that stand for one stretch of a segment


def _no_pairs() -> Array:
    return np.empty((0, 2), int)


@dataclass(frozen=True, kw_only=True, eq=False)
class Tree:
    """A forest of segments, and the place of each cell in it.

    A segment runs from a root or a fork to the next fork or a tip. A lineage is the segments from
    a root to one tip. Segments, lineages, cells and landmarks are each numbered from 0, and -1
    stands for none.
    """

    # For each segment, parents first
    names: list[str]
    parent: Array
    fixed_spans: Array | None = None  # (start, end), where they do not follow from the cells
    flow_score: Array | None = None  # z-score of the measured velocity along it, if that was tested
    idle: int = -1  # the segment of the cells without counts

    # For each lineage
    last: Array  # its last segment
    tips: Array  # the cell at its end
    tip_probability: Array  # that it is a true fate; NaN unless it was judged
    tip_evidence: Array

    # For each cell
    of_cell: Array  # its segment
    time: Array
    weights: Array  # cells x lineages
    landmarks: Landmarks
    edges: Edges | None = None  # the tree of cells
    fitted_edges: Edges | None = None  # those from before an edit or a given tip moved any
    is_placed: bool = False  # whether the cells were put on a tree that was fitted to others

    # What the segments leave out
    candidates: list[Candidate] = field(default_factory=list)  # for tips, strongest first
    links: list[Link] = field(default_factory=list)  # the cycles and merges, among the landmarks
    link_cells: Array = field(default_factory=_no_pairs)  # links x (tail, head), as cells
    link_ends: Array = field(default_factory=_no_pairs)  # links x (source, target), as segments
    bridges: Array = field(default_factory=_no_pairs)  # the landmarks on the two sides of each gap

    def __len__(self) -> int:
        return len(self.names)

    # Segments

    @cached_property
    def above(self) -> Array:
        """`above[a, b]`: whether segment a is b or one of its ancestors."""
        return forests.ancestry(self.parent)

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        """The times at which each segment starts and ends. The end of an inner one is a fork."""
        if self.fixed_spans is not None:
            return self.fixed_spans[:, 0], self.fixed_spans[:, 1]
        latest = np.zeros(len(self))
        np.maximum.at(latest, self.of_cell, self.time)
        end = (latest[:, None] * self.above).max(axis=0)
        return np.where(self.parent < 0, 0, end[self.parent]), end

    @property
    def sizes(self) -> Array:
        """The number of cells on each segment."""
        return np.bincount(self.of_cell, minlength=len(self))

    @property
    def is_tip(self) -> Array:
        """Which segments are the last of a lineage."""
        return np.isin(np.arange(len(self)), self.last)

    @property
    def is_fate(self) -> Array:
        """Which segments end in a tip that flows into no other segment."""
        return self.is_tip & (np.arange(len(self)) != self.idle) & (self.onward < 0)

    @property
    def probability(self) -> Array:
        """For each segment, the probability that its tip is a true fate, or NaN."""
        out = np.full(len(self), np.nan)
        out[self.last] = self.tip_probability
        return out

    @property
    def evidence(self) -> Array:
        """For each segment, the evidence for the strongest lineage through it."""
        through = np.where(self.above[:, self.last], self.tip_evidence, np.nan)
        return np.fmax.reduce(through, axis=1)

    def path(self, segment: int) -> Array:
        """The segments from the root down to this one."""
        return forests.path(self.parent, segment)

    # Lineages

    @property
    def lineages(self) -> list[str]:
        """Their names, which are those of their last segments."""
        return [self.names[s] for s in self.last]

    @property
    def fates(self) -> list[str]:
        """The names of the lineages that are fates."""
        return [self.names[s] for s in self.last[self.is_fate[self.last]]]

    def lineage_of(self, segment: int) -> int:
        """The number of the lineage whose last segment this is."""
        return self.last.tolist().index(segment)

    def fates_after(self, segment: int) -> Array:
        """The last segments of the fates to which a segment leads, from large to small."""
        through = self.above[segment, self.last]
        last = self.last[self._destinies()[through].any(axis=0)]
        return last[np.argsort(-self.sizes[last])]

    def _destinies(self) -> Array:
        """Lineages x lineages: the share of each that ends in each fate. Rows sum to 1."""
        step = np.eye(len(self.last))
        for lineage, link in enumerate(self.onward[self.last]):
            if link >= 0:
                step[lineage] = self.above[self.link_ends[link, 1], self.last]
        step /= step.sum(axis=1, keepdims=True)
        return np.linalg.matrix_power(step, len(self.links) + 1)

    # Cells

    def cells_on(self, segment: int) -> Array:
        """The numbers of the cells of a segment."""
        return np.flatnonzero(self.of_cell == segment)

    def on_lineage(self, lineage: int) -> Array:
        """Which cells lie between the root and the tip of a lineage."""
        return self.above[self.of_cell, self.last[lineage]]

    def from_segment(self, segment: int) -> Array:
        """Which cells lie on a segment or after it."""
        return self.above[segment, self.of_cell]

    def past_fork(self, segment: int) -> Array:
        """Which cells have taken one side of the fork at the end of a segment. Where two sides
        merge again, the cells beyond are on neither."""
        cells, sides = (
            self.from_segment(segment) & (self.of_cell != segment),
            self.parent == segment,
        )
        for link, ends in enumerate(self.link_ends):
            if self.onward[ends[0]] == link and self.above[sides][:, ends].any(axis=1).sum() == 2:
                cells &= ~self.after_merge(link)
        return cells

    def course(self, lineage: int) -> tuple[Array, Array]:
        """Which cells lead from a root to a fate, along a lineage and on after any merge; and the
        time of every cell on that way."""
        cells, last = self.on_lineage(lineage), self.last[lineage]
        if (link := self.onward[last]) < 0:
            return cells, self.time
        # Where the way forks again, it is no longer one course.
        after = self.after_merge(link) & ~cells & (self.of_cell == self.link_ends[link, 1])
        continued = self.time - self.time[self.link_cells[link, 1]] + self.spans[1][last]
        return cells | after, np.where(after, continued, self.time)

    def stretches(self, segment: int, spacing: float) -> list[Array]:
        """Some of a segment's cells from each stretch of it, about `spacing` long in time."""
        cells = self.cells_on(segment)
        if not len(cells):
            return []
        cells = cells[np.argsort(self.time[cells], kind="stable")]
        time = self.time[cells]
        # Cuts halfway between equal times and equal counts suit both thin and crowded stretches.
        progress = (time - time[0]) / (np.ptp(time) or 1) + np.arange(len(cells)) / len(cells)
        count = int(np.clip(np.ptp(time) / spacing, 3, max(3, len(cells) // 8)))
        cuts = np.searchsorted(progress, np.linspace(0, 2, count + 1)[1:-1])
        return [part[spaced(len(part), STAGE_CELLS)] for part in np.split(cells, cuts) if len(part)]

    # Links and bridges

    @cached_property
    def onward(self) -> Array:
        """For each segment, the link by which its tip flows into another segment, or -1."""
        out = np.full(len(self), -1)
        for link, (source, target) in enumerate(self.link_ends):
            if source in self.last and not self.above[target, source]:
                out[source] = link
        return out

    def after_merge(self, link: int) -> Array:
        """Which cells lie beyond the point at which a link flows in."""
        later = self.time > self.time[self.link_cells[link, 1]]
        return self.from_segment(self.link_ends[link, 1]) & later

    def cells_of_link(self, link: int) -> Array:
        """The landmark cells on a cycle, or on the last stretch of a route that merges."""
        return self.landmarks.cells[self.links[link].cells]

    @property
    def bridge_cells(self) -> Array:
        """Bridges x (earlier cell, later cell)."""
        cells = self.landmarks.cells[self.bridges]
        return np.take_along_axis(cells, np.argsort(self.time[cells], axis=1), axis=1)

    def is_bridged(self, segment: int, time: Array) -> Array:
        """Which of some times on a segment lie in a gap that the tree bridges."""
        cells = self.bridge_cells
        earlier, later = cells[self.above[segment, self.of_cell[cells[:, 1]]]].T
        inside = (self.time[earlier] < time[:, None]) & (time[:, None] <= self.time[later])
        return np.asarray(inside.any(axis=1))
