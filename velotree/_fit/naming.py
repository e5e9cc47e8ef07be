"""Names for segments and candidates: after groups of cells, and a marker where those repeat."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._core.tree import Tree
from .._core.vectors import Array
from .._store.names import safe, unused
from .._store.result import Result
from . import markers

EMPTY = "no counts"
END_CELLS, END_SHARE = 50, 0.02  # the end of a fate, whichever is more


class Wish(NamedTuple):
    """The name that some cells should have, if it is free."""

    name: str
    cells: Array
    number: str  # that tells them from a namesake where no gene does


def labels(result: Result) -> pd.Categorical | None:
    """The kept cells' groups in the column that named the segments, if it is still there."""
    column = result.named_column("groupby")
    return None if column is None else pd.Categorical(column)[result.kept]


def segment_names(result: Result, tree: Tree, given: Mapping[int, str]) -> list[str]:
    """Numbers, or names after the groups of `groupby`. `given` has the user's own, by segment.

    A fate is named after the group at its end, and a stem after its commonest group. Any other
    segment is named after where it leads, unless one group is its own: most of the segment is that
    group, and most of that group is on it.
    """
    groups, names, is_fate = labels(result), [f"S{s}" for s in range(len(tree))], tree.is_fate
    given = {s: safe(name) for s, name in {**given, tree.idle: EMPTY}.items()}

    fates, wishes = [int(s) for s in np.argsort(-tree.sizes, kind="stable") if is_fate[s]], []
    for s in fates:
        cells = tree.cells_on(s)
        wanted = given.get(s) or label_at_end(groups, cells, tree.time) or names[s]
        wishes.append(Wish(wanted, later_half(cells, tree.time), names[s]))
    taken = tell_apart(result, wishes, {})
    for s, name in zip(fates, taken, strict=True):
        names[s] = name

    for s in np.flatnonzero(~is_fate).tolist():
        name, cells = given.get(s, names[s]), tree.cells_on(s)
        if s not in given and groups is not None:
            name = commonest_label(groups, cells) or name
            if name in taken or not (_is_own(carrying(groups, name), cells) or tree.parent[s] < 0):
                name = leading_to([names[last] for last in tree.fates_after(s)])
        names[s] = unused(f"{name} (S{s})", taken) if name in taken else name
        taken.append(names[s])
    return names


def _is_own(members: Array, cells: Array) -> bool:
    """Whether most of some cells are in the group of a mask, and most of the group among them."""
    return bool(members[cells].sum() > max(len(cells), members.sum()) / 2)


def segment_of_group(result: Result, tree: Tree, group: str) -> str | None:
    """The name of the segment whose own a group of `groupby` is, if there is one."""
    if (groups := labels(result)) is None:
        return None
    members = np.asarray(groups.astype(str) == group)
    own = (name for s, name in enumerate(tree.names) if _is_own(members, tree.cells_on(s)))
    return next(own, None)


def leading_to(fates: Sequence[str]) -> str:
    """The name of a segment after its fates, which are given from large to small."""
    return "to " + " + ".join(fates if len(fates) <= 3 else [*fates[:2], f"{len(fates) - 2} more"])


def tell_apart(result: Result, wishes: list[Wish], taken: Mapping[str, Array]) -> list[str]:
    """A distinct name for each wish. `taken` has the names that are in use, with their cells.

    One that repeats an earlier name gets the gene that best tells it from that namesake, as in
    "Neuron (Nos1)".
    """
    every = [*(Wish(name, cells, "") for name, cells in taken.items()), *wishes]
    names = [wish.name for wish in every]
    namesake = {i: first for i, name in enumerate(names) if (first := names.index(name)) < i}
    if namesake:
        read = sorted({*namesake, *namesake.values()})
        found = markers.Markers.of(result, [every[i].cells for i in read], markers.source(result))
        for i, first in namesake.items():
            genes = found.top(read.index(i), read.index(first))[: len(names)]
            options = [safe(f"{every[i].name} ({mark})") for mark in (*genes, every[i].number)]
            free = (option for option in options if option not in names)
            names[i] = next(free, unused(options[-1], names))
    return names[len(taken) :]


def later_half(cells: Array, time: Array) -> Array:
    return cells[time[cells] >= np.median(time[cells])] if len(cells) else cells


def label_at_end(groups: pd.Categorical | None, cells: Array, time: Array) -> str:
    """The commonest group among the last of some cells that have one, or ""."""
    if groups is None:
        return ""
    later = later_half(cells[groups.codes[cells] >= 0], time)
    count = max(END_CELLS, int(END_SHARE * len(cells)))
    return commonest_label(groups, later[np.argsort(-time[later], kind="stable")[:count]])


def commonest_label(groups: pd.Categorical, cells: Array) -> str:
    """The commonest group among some cells, or "" if they have none."""
    codes = groups.codes[cells]
    if not (codes >= 0).any():
        return ""
    return safe(str(groups.categories[np.bincount(codes[codes >= 0]).argmax()]))


def carrying(groups: pd.Categorical, name: str) -> Array:
    """Which cells are of the group that a name is taken from, with or without a marker."""
    known = [safe(str(group)) for group in groups.categories]
    brackets = [found.start() for found in re.finditer(r" \(", name)]
    for stem in (name, *(name[:start] for start in reversed(brackets))):
        if safe(stem) in known:
            return np.asarray(groups.codes == known.index(safe(stem)))
    return np.zeros(len(groups), bool)
