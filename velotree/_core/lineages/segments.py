"""The finished segments: what pictures, gene tests and hand-offs all read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .. import forests
from ..links.link import Link
from ..vectors import Array, spaced


@dataclass(frozen=True)
class Segments:
    """A forest of segments, parents first, with the segment and the pseudotime of each cell."""

    names: list[str]
    parent: Array
    last: Array  # the last segment of each lineage
    of_cell: Array
    time: Array
    links: list[Link]  # whose ends are cells
    link_ends: Array  # links x (source, target), as segments
    idle: int  # the segment of the cells without counts, or -1
    end: Array | None  # the time at which each ends, if it was fitted on other cells
    probability: Array  # that each is a fate; NaN unless it is a last segment that was judged
    bridges: Array  # bridges x (earlier cell, later cell)
    span: Array | None = None  # segments x (start, end), if an edit has fixed them

    def __len__(self) -> int:
        return len(self.names)

    @property
    def lineages(self) -> list[str]:
        return [self.names[s] for s in self.last]

    @cached_property
    def above(self) -> Array:
        """`above[a, b]`: whether segment a is b or one of its ancestors."""
        return forests.ancestry(self.parent)

    @cached_property
    def onward(self) -> Array:
        """For each segment, the link by which its tip flows into another segment, or -1."""
        out = np.full(len(self), -1)
        for number, (source, target) in enumerate(self.link_ends):
            if source in self.last and not self.above[target, source]:
                out[source] = number
        return out

    @property
    def is_fate(self) -> Array:
        """Which segments end in a tip that flows into no other segment."""
        return np.isin(np.arange(len(self)), self.last[self.last != self.idle]) & (self.onward < 0)

    def bridged(self, segment: int, time: Array) -> Array:
        """Which of some times on a segment lie in a gap that the tree bridges."""
        earlier, later = self.bridges[self.above[segment, self.of_cell[self.bridges[:, 1]]]].T
        inside = (self.time[earlier] < time[:, None]) & (time[:, None] <= self.time[later])
        return np.asarray(inside.any(axis=1))

    def destinies(self) -> Array:
        """Lineages x lineages: the share of each that ends in each fate. Rows sum to 1."""
        step = np.eye(len(self.last))
        for lineage, number in enumerate(self.onward[self.last]):
            if number >= 0:
                step[lineage] = self.above[self.link_ends[number, 1], self.last]
        out = np.linalg.matrix_power(step / step.sum(axis=1, keepdims=True), len(self.links) + 1)
        return np.asarray(out)

    def after_merge(self, number: int) -> Array:
        """Which cells lie beyond the point at which a link flows in."""
        later = self.time > self.time[self.links[number].head]
        return self.from_segment(self.link_ends[number, 1]) & later

    def course(self, lineage: int) -> tuple[Array, Array]:
        """The cells from a root to a fate, on a lineage and on after any merge; and their times."""
        cells, time, number = self.on_lineage(lineage), self.time, self.onward[self.last[lineage]]
        if number >= 0:
            after, head = self.after_merge(number) & ~cells, self.links[number].head
            # Where the way forks again, it is no longer one course.
            after &= self.of_cell == self.link_ends[number, 1]
            later = time - time[head] + self.spans[1][self.last[lineage]]
            cells, time = cells | after, np.where(after, later, time)
        return cells, time

    def on_lineage(self, lineage: int) -> Array:
        """Which cells lie between the root and the tip of a lineage."""
        return self.above[self.of_cell, self.last[lineage]]

    def from_segment(self, segment: int) -> Array:
        """Which cells lie on a segment or after it."""
        return self.above[segment, self.of_cell]

    @cached_property
    def spans(self) -> tuple[Array, Array]:
        """The times at which each segment starts and ends."""
        if self.span is not None:
            return self.span[:, 0], self.span[:, 1]
        end = np.zeros(len(self)) if self.end is None else np.array(self.end)
        np.maximum.at(end, self.of_cell, self.time)
        end = (end[:, None] * self.above).max(axis=0)
        return np.where(self.parent < 0, 0, end[self.parent]), end

    def stages(self, segment: int, spacing: float) -> list[Array]:
        """Up to 500 of a segment's cells from each of some stretches, about `spacing` long."""
        cells = np.flatnonzero(self.of_cell == segment)
        cells = cells[np.argsort(self.time[cells], kind="stable")]
        if not len(cells):
            return []
        time = self.time[cells]
        # Cuts halfway between equal times and equal counts suit both thin and crowded stretches.
        progress = (time - time[0]) / (np.ptp(time) or 1) + np.arange(len(cells)) / len(cells)
        count = int(np.clip(np.ptp(time) / spacing, 3, max(3, len(cells) // 8)))
        cuts = np.searchsorted(progress, np.linspace(0, 2, count + 1)[1:-1])
        return [part[spaced(len(part), 500)] for part in np.split(cells, cuts) if len(part)]
