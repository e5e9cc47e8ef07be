"""Doing to a tree what a user asks of `tl.edit` and `get.subtree`, by the names of its segments."""

from collections.abc import Container, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .. import _check, _report
from .._core import method
from .._core.curves.landmark_graph import TracedGraph
from .._core.editing import reshaping
from .._core.editing.adding import add_lineage
from .._core.editing.closing import close_tree
from .._core.fates.candidates import Candidate
from .._core.remainder import Remainder
from .._core.tree import Tree
from .._core.vectors import Array
from .._store.changes import Edit, LogRow
from .._store.freshness import require_branchable
from .._store.names import safe
from .._store.result import Result
from . import listing, naming, renaming, tips, velocity_test
from .workspace import Workspace


def edit_tree(
    result: Result,
    before: Tree,
    *,
    add: list[Any],
    drop: list[str],
    merge: Mapping[str, str],
    rename: Mapping[str, str],
) -> Edit:
    """Make the changes of one call of `tl.edit`."""
    editor = Editor(result, before)
    for tip in add:
        editor.add(tip)
    editor.drop(drop)
    editor.merge_and_prune(merge)
    if is_reshaped := bool(editor.log):
        editor.tree = reshaping.tidy(editor.tree, before)

    # The segments are final from here on. A renaming may take a name that has just become free.
    former = editor.former_numbers()
    fixed = editor.rename(rename)
    relabelled = editor.relabel(former, fixed)
    if is_reshaped:
        after, remainder = editor.close()
    else:
        after, remainder = replace(before, names=editor.tree.names), None
    known = [*editor.known_names, *(candidate.name for candidate in editor.tree.candidates)]
    after = replace(after, names=renaming.follow_fates(before, after, former, known, fixed))

    former[relabelled] = -1  # a fate that is named after another group loses its colour
    return Edit(before, after, former, remainder, editor.log)


def cut_subtree(result: Result, before: Tree, lineages: list[str], start: str | None) -> Edit:
    """Keep only some lineages, from the root or from the segment `start`."""
    editor = Editor(result, before)
    if not (ends := [editor.find(name, lineage=True) for name in lineages]):
        raise ValueError("Name at least one lineage.")
    wanted = before.above[:, ends].any(axis=1)
    if start is not None:
        on_all = [before.names[s] for s in np.flatnonzero(before.above[:, ends].all(axis=1))]
        if start not in on_all:
            raise _check.not_among("start of all these lineages", start, on_all)
        wanted &= before.above[editor.find(start)]
    if not (size := int(before.sizes[wanted].sum())):
        raise ValueError("None of these cells lies on those lineages. Name others.")
    editor.tree = reshaping.tidy(reshaping.drop(editor.tree, np.flatnonzero(~wanted)), before)
    if before.edges is not None:
        editor.tree = reshaping.with_earliest_first(editor.tree)
    after, remainder = editor.close()
    log = [LogRow("subtree", name, start or "", size) for name in lineages]
    return Edit(before, after, editor.former_numbers(), remainder, log)


class Editor:
    """Changes a tree by the names that it had at first, and notes each change."""

    def __init__(self, result: Result, before: Tree) -> None:
        self.result, self.before = result, before
        candidates = listing.named_candidates(result, before)
        self.tree = reshaping.open_tree(replace(before, candidates=candidates))
        self.log: list[LogRow] = []
        # The names that the user may give
        self.known_names = list(before.names)
        self.lineage_names = [name for name in before.names if name in before.lineages]

    def find(self, name: str, *, lineage: bool = False) -> int:
        """The segment of a name, or the last segment of a lineage."""
        known = self.lineage_names if lineage else self.known_names
        if name not in known:
            raise _check.not_among("lineage" if lineage else "segment", name, known)
        if name not in self.tree.names:
            raise ValueError(
                f"This call drops {name!r} or merges it away, so it can do nothing else with it. "
                "Name it once."
            )
        return self.tree.names.index(name)

    # Adding

    def add(self, tip: Any) -> None:
        """Make a lineage of a candidate, a cell or a group."""
        require_branchable(self.result)
        candidate = self._candidate_for(tip)
        for other in self.tree.candidates:
            if other.segment >= 0 and other.tip == candidate.tip:
                raise ValueError(
                    f"The tip {tip!r} is already the end of {other.name!r}. Leave it out of `add`, "
                    "or if that branch holds two fates, add the cells of the other."
                )
        fates = method.fates_of(self._graph_of(candidate.tip), [])
        name_inner = partial(renaming.name_inner, self.result, self.before)
        self.tree = add_lineage(self.tree, candidate, fates, self._clock, name_inner)
        self.known_names.append(candidate.name)
        self.lineage_names.append(candidate.name)
        self._note("add", candidate.name)

    @cached_property
    def _clock(self) -> Array:
        """The time in which forks are read."""
        return self.result.edges.rising(self.result.pasts.time)

    @cached_property
    def _graphs(self) -> list[TracedGraph]:
        # The counts serve only to judge candidates, so they are not read.
        return Workspace(self.result, lambda _: None).traced().graphs(self._clock)

    def _graph_of(self, landmark: int) -> TracedGraph:
        return next(graph for graph in self._graphs if landmark in graph.landmarks)

    def _candidate_for(self, tip: Any) -> Candidate:
        """The candidate of that name; or else the one that is meant by a cell or a group."""
        for candidate in self.tree.candidates:
            if isinstance(tip, str) and candidate.name == tip:
                return candidate
        try:
            given = tips.read_tip(self.result, tip)
        except KeyError:
            if not isinstance(tip, str):
                raise
            free = [candidate.name for candidate in self.tree.candidates if candidate.segment < 0]
            otherwise = ", or give a cell's name or (obs_column, value)"
            raise _check.not_among("candidate", tip, free, otherwise) from None
        landmark = tips.late_landmark(self.result, given.cells, self._clock)
        new = Candidate(landmark, self._landmarks_of(given, landmark), "cell")
        return self._known_candidate(new, given.name) or self._with_name(new, given.name)

    def _landmarks_of(self, given: tips.GivenTip, tip: int) -> Array:
        """The landmarks of a group in the tree of its `tip`, or around one cell; latest first."""
        graph, marks = self._graph_of(tip), self.tree.landmarks
        if given.name:
            own = np.intersect1d(marks.anchor[given.cells], graph.landmarks)
        else:
            around = graph.near.index[np.searchsorted(graph.landmarks, tip)]
            own = np.union1d(tip, graph.landmarks[around])
        return own[np.argsort(-self._clock[marks.cells[own]], kind="stable")]

    def _known_candidate(self, new: Candidate, group: str) -> Candidate | None:
        """The smallest free candidate around the tip of a new one, or the lineage that ends there.
        One that stands for a `group` must be named after it, or end mostly in it."""
        free = [c for c in self.tree.candidates if c.segment < 0 and new.tip in c.cells]
        if group:
            free = [c for c in free if c.name == safe(group) and c.found_as != "cell"]
        if free:
            return min(free, key=lambda candidate: len(candidate.cells))
        for lineage in (c for c in self.tree.candidates if c.segment >= 0):
            end = np.r_[lineage.tip, lineage.cells[: len(lineage.cells) // 3]]
            if new.tip in end and (not group or np.isin(end, new.cells).mean() > 0.5):
                return lineage
        return None

    def _with_name(self, new: Candidate, group: str) -> Candidate:
        """A group takes its name from a candidate that was turned down, but not from a segment."""
        if group and safe(group) not in self.known_names:
            return replace(new, name=safe(group))
        # The others are named as the tree had them before the call, so that their names stay taken.
        former = np.r_[self.former_numbers(), -1]
        others = [replace(c, segment=int(former[c.segment])) for c in self.tree.candidates]
        return listing.with_names(self.result, self.before, [*others, new])[-1]

    # Dropping and merging

    def drop(self, names: list[str]) -> None:
        """Take segments out, with all that descend from them."""
        for name in names:
            self.find(name)
        for name in names:
            if name in self.tree.names:
                gone = np.flatnonzero(self.tree.above[self.find(name)])
                self.log.append(
                    LogRow("drop", name, "", int(np.isin(self.tree.of_cell, gone).sum()))
                )
                self.tree = reshaping.drop(self.tree, gone)
            else:  # it went with one that it descends from
                self.log.append(LogRow("drop", name, "", 0))

    def merge_and_prune(self, given: Mapping[str, str]) -> None:
        """Merge lineages into segments, and then remove the segments that this or a drop has
        left leading nowhere."""
        for name, into in given.items():
            self.find(name, lineage=True)
            self.find(into)
        went = {name: _end_of_chain(name, given) for name in given}
        for name, into in went.items():
            if self.tree.path(self.find(name))[0] != self.tree.path(self.find(into))[0]:
                raise ValueError(
                    f"{name!r} and {into!r} lie on separate trees, each with its own time, so "
                    "they cannot be merged. Drop one of them."
                )
            self._note("merge", name, into)
        names, parent = self.tree.names, self.tree.parent
        parent_of = {names[s]: names[parent[s]] for s in np.flatnonzero(parent >= 0)}
        self.tree = reshaping.merge(self.tree, went)
        self._prune(went, parent_of)

    def _prune(self, went: dict[str, str], parent_of: Mapping[str, str]) -> None:
        """A segment that has lost all its branches goes where they `went`, or is dropped with them.
        If they went to several, it follows the first. One into which they were merged stays, and
        will be a lineage."""
        while (name := self._first_bare(other_than=went.values())) is not None:
            heirs = [into for child, into in went.items() if parent_of.get(child) == name]
            if heirs:
                went[name] = heirs[0]
                self._note("merge", name, heirs[0])
                self.tree = reshaping.merge(self.tree, {name: heirs[0]})
            else:
                self._note("drop", name)
                self.tree = reshaping.drop(self.tree, [self.tree.names.index(name)])
        if all(segment == self.tree.idle for segment in range(len(self.tree))):
            raise ValueError("That would drop every lineage. Keep at least one.")

    def _first_bare(self, *, other_than: Container[str]) -> str | None:
        """The name of the first segment that leads to no other any more, if there is one."""
        names = (self.tree.names[segment] for segment in reshaping.bare_segments(self.tree))
        return next((name for name in names if name not in other_than), None)

    # Naming

    def former_numbers(self) -> Array:
        """For each segment the number that it had before, or -1. It is known by its name."""
        return pd.Index(self.before.names).get_indexer(self.tree.names)

    def rename(self, given: Mapping[str, str]) -> list[int]:
        """Rename segments, and return their numbers."""
        names, renamed = list(self.tree.names), []
        for old, new in given.items():
            name = old
            if old not in self.known_names:
                name = naming.segment_of_group(self.result, self.before, old) or old
            if name in self.known_names and name not in self.tree.names:
                raise ValueError(
                    f"{name!r} is no segment after this edit, so it cannot be renamed. Where a "
                    "fork vanishes, the later segment keeps its name: rename that one."
                )
            if (segment := self.find(name)) in renamed:
                raise ValueError(f"This call renames the segment {name!r} twice. Name it once.")
            renamed.append(segment)
            names[segment] = safe(new)
            self._note("rename", name, safe(new))
        if (is_repeat := pd.Index(names).duplicated()).any():
            raise ValueError(
                f"Two segments would be named {names[is_repeat.argmax()]!r}. Choose another name, "
                "or join them with merge=."
            )
        self.tree = replace(self.tree, names=names)
        return renamed

    def relabel(self, former: Array, fixed: list[int]) -> list[int]:
        """Rename each fate from which a new lineage took the cells that it was named after, unless
        the user has `fixed` its name. Return their numbers."""
        last, relabelled = self.tree.last, []
        is_taken = np.isin(self.tree.of_cell, last[former[last] < 0])
        for fate in np.setdiff1d(last[former[last] >= 0], fixed).astype(int).tolist():
            had, old = self.before.cells_on(former[fate]), self.tree.names[fate]
            if not is_taken[had].any():
                continue
            if new := renaming.truer_name(self.result, self.tree, fate, had, f"S{former[fate]}"):
                self._note("rename", old, new)
                self.tree = replace(
                    self.tree, names=[new if n == old else n for n in self.tree.names]
                )
                relabelled.append(fate)
                _report.warn(
                    f"The new lineage took the cells that {old!r} was named after, so the rest of "
                    f"that fate is now {new!r}. Use rename= to choose another name."
                )
        return relabelled

    def close(self) -> tuple[Tree, Remainder]:
        """The finished tree, and the cells that remain in it."""
        tree, remainder = close_tree(self.tree, self.result.weighted_position)
        if not self.before.candidates and all(c.accepted for c in tree.candidates):
            tree = replace(tree, candidates=[])  # these only stood in for the lineages
        return velocity_test.after_edit(self.result, self.before, tree, remainder.cells), remainder

    def _note(self, action: str, name: str, to: str = "") -> None:
        size = len(self.tree.cells_on(self.tree.names.index(name)))
        self.log.append(LogRow(action, name, to, size))


def _end_of_chain(name: str, merges: Mapping[str, str]) -> str:
    """Where the cells of a lineage end up, if its partner may be merged in turn."""
    seen = []
    while name in merges:
        if name in seen:
            raise ValueError(f"`merge` leads from {name!r} back to itself. Merge one way.")
        seen.append(name)
        name = merges[name]
    return name
