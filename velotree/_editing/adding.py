"""A new lineage on a finished tree. It takes its cells from the route on which it lay."""

from dataclasses import replace
from functools import cached_property
from itertools import count
from typing import Any, cast

import numpy as np

from .._arguments import tips
from .._core import method
from .._core.fates.candidates import Candidate
from .._core.lineages.landmark_graph import TracedGraph
from .._core.vectors import Array
from .._io.candidates import Considered
from .._io.names import storable, unused
from .._steps import flavors
from .._steps.workspace import Workspace
from . import listing, naming
from .draft import Branch, Draft

FEWEST_BETWEEN = 10  # cells between two forks; with fewer, the new lineage leaves at the old fork
SHARED = 1 / 3  # a segment off the route gives up cells only if it holds this much of the candidate


class Adding:
    """Adds lineages to the `draft` of a `result`."""

    def __init__(self, result: Workspace, draft: Draft) -> None:
        self.result, self.draft, self.marks = result, draft, result.landmarks

    @cached_property
    def _clock(self) -> Array:
        """The time in which forks are read."""
        return self.result.descent()[1]

    @cached_property
    def _graphs(self) -> list[TracedGraph]:
        self.result.require("tree")
        self.result.unsmoothed = None  # the counts serve only to test candidates
        return self.result.graphs(flavors.method(self.result).pasts(self.result), self._clock)

    def at(self, cells: Array, name: str) -> Considered:
        """The candidate that a user means by a cell, or by a group with a name."""
        draft, marks, landmark = self.draft, self.marks, tips.landmark(self.result, cells)
        graph, own = self._graph(landmark), np.unique(marks.anchor[cells])
        free = [row for row in draft.candidates if row.segment < 0 and landmark in row.cells]
        if name:
            free = [row for row in free if row.name == storable(name) and row.found_as != "cell"]
        else:
            around = graph.near.index[np.searchsorted(graph.landmarks, landmark)]
            own = np.union1d(landmark, graph.landmarks[around])
        if free:
            return min(free, key=lambda row: len(row.cells))
        own = np.intersect1d(own, graph.landmarks)
        own = own[np.argsort(-self._clock[marks.cells[own]], kind="stable")]
        ends = [row for row in draft.candidates if row.segment >= 0]
        for row in ends:
            end = np.r_[row.tip, row.cells[: len(row.cells) // 3]]
            if landmark in end and (not name or np.isin(end, own).mean() > 0.5):
                return row
        # A group takes its name from a candidate that was turned down, but not from a segment.
        if name and storable(name) not in [*draft.before.names, *(row.name for row in ends)]:
            return Considered(landmark, own, name=storable(name))
        rows = [*self._rows(), Considered(landmark, own)]
        return listing.named(self.result, draft.before, rows)[-1]

    def _rows(self) -> list[Considered]:
        """The candidates as the tree had them before the call, so that their names stay taken."""
        n = len(self.draft.before)
        return [replace(r, segment=-1) if r.segment >= n else r for r in self.draft.candidates]

    def add(self, row: Considered) -> Branch:
        """Make a candidate a lineage."""
        draft, time, tip = self.draft, self.draft.time, int(self.marks.cells[row.tip])
        ends = [each for each in draft.candidates if each.segment >= 0]
        if same := [each.name for each in ends if each.tip == row.tip]:
            raise ValueError(
                f"That tip is already the end of {same[0]!r}. Leave it out of `add`, or if that "
                "branch holds two fates, add the cells of the other."
            )
        host = draft.holding(tip)
        through = [branch for branch in draft.after(host) if branch.weight is not None]
        lineage = max(through, key=lambda branch: np.asarray(branch.weight)[tip])
        side, parting = self._parting(row, ends, lineage)

        # Each segment keeps its end, and with it the cell that may merge into another route.
        held = [branch.tip for branch in draft.lineages]
        held += [
            draft.before.links[k].tail for k in draft.links if draft.before.links[k].kind == "merge"
        ]
        for branch in host.path:
            if branch.weight is None and len(own := np.flatnonzero(draft.cells(branch))):
                held.append(own[np.where(own == tip, -1, time[own]).argmax()])
        route = draft.cells(*lineage.path)
        rank = max(int((self._clock[route] <= parting).sum()), 1)
        limit = min(time[tip], time[lineage.tip], np.nextafter(np.sort(time[route])[rank - 1], 2))
        if not len(earlier := time[route & (time < limit)]) or tip in held:
            raise ValueError(
                f"{row.name!r} lies at the very start or end of {host.name!r}, so no branch can "
                "lead to it. Choose another tip."
            )
        side &= draft.cells(*host.path, *self._sharing(row))
        side[held], side[tip] = False, True
        parent = self._fork(host, float(earlier.max()), side, time[tip], row.name)
        return draft.sprout(parent, side & (time > parent.end), row, tip)

    def _graph(self, landmark: int) -> TracedGraph:
        return next(graph for graph in self._graphs if landmark in graph.landmarks)

    def _parting(
        self, row: Considered, ends: list[Considered], lineage: Branch
    ) -> tuple[Array, float]:
        """The cells whose past is most like the candidate's, and when it parts from a lineage."""
        graph = self._graph(row.tip)
        place = np.full(len(self.marks.cells), -1)
        place[graph.landmarks] = np.arange(len(graph.landmarks))
        rows = [each.within(place) for each in (*ends, row) if place[each.tip] >= 0]
        if lineage.number not in (numbers := [each.segment for each in rows]):
            raise ValueError(f"{lineage.name!r} is no lineage of cells, so nothing can leave it.")
        found = [
            Candidate(
                r.tip, r.cells if len(r.cells) else np.array([r.tip]), cast("Any", r.found_as)
            )
            for r in rows
        ]
        forks = method.find_forks(graph, [], found)
        both = forks.serves[:, -1] & forks.serves[:, numbers.index(lineage.number)]
        side = graph.landmarks[forks.likelihood.argmax(axis=1) == len(rows) - 1]
        return np.isin(self.marks.anchor, side), float(forks.end[both].max())

    def _sharing(self, row: Considered) -> list[Branch]:
        """The segments among which a tested candidate's own cells were divided."""
        own = self.draft.of_cell[self.marks.cells[row.cells]]
        tested = self.draft.branches if row.found_as != "cell" else []
        return [branch for branch in tested if (own == branch.number).mean() >= SHARED]

    def _fork(self, host: Branch, time: float, side: Array, latest: float, name: str) -> Branch:
        """The segment at whose end the new lineage leaves: before `latest`, and near `time`."""
        draft = self.draft
        branch = next((each for each in host.path if time < each.end), host)
        early = draft.cells(branch) & (draft.time <= time)
        late = draft.cells(branch) & ~early & ~side
        if branch.weight is None and late.sum() < FEWEST_BETWEEN and branch.end < latest:
            return branch
        if branch.parent and early.sum() < FEWEST_BETWEEN and branch.start < latest:
            return branch.parent
        if not late.any() or not early.any() or time < branch.start:
            raise ValueError(
                f"{name!r} lies at the very start or end of {branch.name!r}, so no branch can "
                "lead to it. Choose another tip."
            )
        # A fate keeps its name. Of an inner segment, the larger part does.
        if branch.weight is None and early.sum() > late.sum():
            return draft.split(branch, time, (branch.name, self._inner_name(branch, [])))
        return draft.split(branch, time, (self._inner_name(branch, [name]), branch.name))

    def _inner_name(self, first: Branch, more: list[str]) -> str:
        draft = self.draft
        taken = [*draft.before.names, *(branch.name for branch in draft.branches)]
        taken += [row.name for row in draft.candidates]
        if naming.labels(self.result) is None:
            return next(name for s in count(len(draft.before)) if (name := f"S{s}") not in taken)
        fates = [branch for branch in draft.after(first) if branch.weight is not None]
        fates.sort(key=lambda branch: -draft.cells(branch).sum())
        return unused(naming.leading_to([*(branch.name for branch in fates), *more]), taken)
