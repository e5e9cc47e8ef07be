"""The candidates of a stored tree, each with its name and its cells."""

from dataclasses import replace

import numpy as np

from .._core.lineages.segments import Segments
from .._core.vectors import Array
from .._io import candidates
from .._io.candidates import Considered
from .._io.names import unused
from .._io.result import Result
from . import naming


def listed(result: Result, tree: Segments) -> list[Considered]:
    """The stored candidates, and one for each lineage that has none. All have distinct names.

    A lineage has the name of its last segment. Any other is named as a fate would be, or with a
    number if there are no groups. An edit stores these names, so that they outlast it.
    """
    rows, marks = candidates.read(result.uns.get("candidates", {})), result.landmarks
    evidence = result.uns["segments"].get("evidence", np.full(len(tree), np.nan))
    for s, tip in zip(tree.last, result.uns["segments"]["tip"], strict=True):
        if s not in [row.segment for row in rows]:
            own = np.flatnonzero(tree.of_cell[marks.cells] == s)
            own = own[np.argsort(-tree.time[marks.cells[own]], kind="stable")]
            row = Considered(marks.anchor[tip], own, evidence[s], passed=True, segment=s)
            rows.append(replace(row, probability=tree.probability[s]))
    rows = [row for row in rows if tree.idle < 0 or row.segment != tree.idle]
    return named(result, tree, rows)


def named(result: Result, tree: Segments, rows: list[Considered]) -> list[Considered]:
    """The same, with a name for each that lacks one."""
    names = [tree.names[row.segment] if row.segment >= 0 else row.name for row in rows]
    taken = list(tree.names)
    cells = [naming.late(np.flatnonzero(tree.of_cell == s), tree.time) for s in range(len(tree))]
    for i, row in enumerate(rows):
        if row.segment < 0 and row.name:
            names[i] = unused(row.name, taken)  # a segment may have been given its name since
            taken.append(names[i])
            cells.append(members(result, tree, row))
    new, groups = [i for i, name in enumerate(names) if not name], naming.labels(result)
    own, numbers = [members(result, tree, rows[i]) for i in new], [f"C{i}" for i in new]
    wanted = [
        naming.at_end(groups, part, tree.time) or number
        for part, number in zip(own, numbers, strict=True)
    ]
    found = naming.told_apart(result, taken + wanted, cells + own, taken + numbers, len(taken))
    for i, name in zip(new, found[len(taken) :], strict=True):
        names[i] = name
    return [replace(row, name=name) for row, name in zip(rows, names, strict=True)]


def members(result: Result, tree: Segments, row: Considered) -> Array:
    """The cells of a candidate: those of its last segment, if it is a lineage."""
    if row.segment >= 0:
        return np.flatnonzero(tree.of_cell == row.segment)
    return np.flatnonzero(np.isin(result.landmarks.anchor, row.cells))


def tip_cell(result: Result, tree: Segments, row: Considered) -> int:
    """The cell that stands for a candidate."""
    if row.segment >= 0:
        return int(result.uns["segments"]["tip"][tree.last == row.segment][0])
    return int(result.landmarks.cells[row.tip])
