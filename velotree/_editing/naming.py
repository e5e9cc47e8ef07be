"""Names for segments and candidates: after groups of cells, and a marker where those repeat."""

import re
from collections.abc import Container, Mapping, Sequence

import numpy as np
import pandas as pd

from .._arguments import columns
from .._core.lineages.segments import Segments
from .._core.vectors import Array
from .._io.names import storable, unused
from .._io.result import Result
from . import markers

EMPTY = "no counts"
END_CELLS, END_SHARE = 50, 0.02  # the end of a fate, whichever is more


def labels(result: Result) -> pd.Categorical | None:
    """The kept cells' groups in the column that named the segments, if it is still there."""
    if (groupby := result.params.get("groupby")) not in list(result.adata.obs.columns):
        return None
    return pd.Categorical(columns.column(result.adata, "obs", str(groupby)))[result.kept]


def segment_names(result: Result, tree: Segments, given: Mapping[int, str]) -> list[str]:
    """Numbers, or names after the groups of `groupby`. `given` has the user's own, by segment.

    A fate is named after the group at its end, and a stem after its commonest group. Any other
    segment is named after where it leads, unless one group is its own: most of the segment is that
    group, and most of that group is on it.
    """
    groups, size = labels(result), np.bincount(tree.of_cell, minlength=len(tree))
    given = {s: storable(name) for s, name in {**given, tree.idle: EMPTY}.items() if name}
    names = [f"S{s}" for s in range(len(tree))]
    fates = [int(s) for s in np.argsort(-size, kind="stable") if tree.is_fate[s]]
    ends = [late(np.flatnonzero(tree.of_cell == s), tree.time) for s in fates]
    wanted = [
        given.get(s) or at_end(groups, np.flatnonzero(tree.of_cell == s), tree.time) or names[s]
        for s in fates
    ]
    taken = told_apart(result, wanted, ends, [names[s] for s in fates], 0)
    for s, name in zip(fates, taken, strict=True):
        names[s] = name
    for s in np.flatnonzero(~tree.is_fate).tolist():
        name = given.get(s, names[s])
        if s not in given and groups is not None:
            name = commonest(groups, cells := np.flatnonzero(tree.of_cell == s)) or name
            members = carrying(groups, name)
            own = members[cells].sum() > max(size[s], members.sum()) / 2
            if name in taken or not (own or tree.parent[s] < 0):
                name = leading_to([names[end] for end in fates_after(tree, s)])
        names[s] = unused(f"{name} (S{s})", taken) if name in taken else name
        taken.append(names[s])
    return names


def fates_after(tree: Segments, segment: int) -> Array:
    """The last segments of the fates to which a segment leads, from large to small."""
    last = tree.last[tree.destinies()[tree.above[segment, tree.last]].any(axis=0)]
    return last[np.argsort(-np.bincount(tree.of_cell, minlength=len(tree))[last])]


def leading_to(fates: Sequence[str]) -> str:
    """The name of a segment after its fates, which are given from large to small."""
    return "to " + " + ".join(fates if len(fates) <= 3 else [*fates[:2], f"{len(fates) - 2} more"])


def told_apart(
    result: Result, wanted: list[str], cells: list[Array], numbers: list[str], settled: int
) -> list[str]:
    """Distinct names for groups of cells, of which the first `settled` keep theirs.

    One that repeats an earlier name gets the gene that best tells it from that namesake, as in
    "Neuron (Nos1)". Where there are no genes, its entry in `numbers` stands in for one.
    """
    first = [wanted.index(name) for name in wanted]
    repeats = [i for i in range(settled, len(wanted)) if first[i] < i]
    read, names = sorted({*repeats, *(first[i] for i in repeats)}), list(wanted)
    if repeats:
        found = markers.Markers.of(result, [cells[i] for i in read], markers.source(result))
    for i in repeats:
        genes = [*found.top(read.index(i), read.index(first[i]))[: len(names)], numbers[i]]
        names[i] = _first_free([storable(f"{wanted[i]} ({gene})") for gene in genes], names)
    return names


def _first_free(options: list[str], taken: Container[str]) -> str:
    return next((name for name in options if name not in taken), unused(options[-1], taken))


def late(cells: Array, time: Array) -> Array:
    """The later half of some cells."""
    return cells[time[cells] >= np.median(time[cells])] if len(cells) else cells


def at_end(groups: pd.Categorical | None, cells: Array, time: Array) -> str:
    """The commonest group among the last of some cells that have one, or ""."""
    later = late(cells if groups is None else cells[groups.codes[cells] >= 0], time)
    count = max(END_CELLS, int(END_SHARE * len(cells)))
    return commonest(groups, later[np.argsort(-time[later], kind="stable")[:count]])


def commonest(groups: pd.Categorical | None, cells: Array) -> str:
    """The commonest group among some cells, or "" if they have none."""
    if groups is None or not len(codes := groups.codes[cells][groups.codes[cells] >= 0]):
        return ""
    return storable(str(groups.categories[np.bincount(codes).argmax()]))


def carrying(groups: pd.Categorical, name: str) -> Array:
    """Which cells are of the group that a name is taken from, with or without a marker."""
    known = [storable(str(group)) for group in groups.categories]
    stems = [name, *(name[: found.start()] for found in reversed([*re.finditer(r" \(", name)]))]
    code = next((known.index(stem) for stem in map(storable, stems) if stem in known), -2)
    return np.asarray(groups.codes == code)
