"""Names that velotree gave, and that an edit has made untrue."""

import re
from collections.abc import Container

import numpy as np

from .. import _report
from .._core.lineages.segments import Segments
from .._core.vectors import Array
from .._io.names import unused
from .._io.result import Result
from . import naming
from .draft import Branch, Draft


def relabel_fates(
    result: Result, draft: Draft, fixed: Container[Branch]
) -> list[tuple[str, Branch]]:
    """Name a fate after the cells that it has left, if a new lineage took those that it was named
    after. Return each with its old name. The user has named those that are `fixed`."""
    groups, before, changed = naming.labels(result), draft.before, []
    if groups is None:
        return []

    def label(cells: Array) -> str:
        return naming.at_end(groups, cells, draft.time)

    def fits(name: str, group: str) -> bool:
        return bool((naming.carrying(groups, name) & naming.carrying(groups, group)).any())

    added = draft.cells(*(b for b in draft.lineages if b.number >= len(before)))
    for branch in (b for b in draft.lineages if b.number < len(before) and b not in fixed):
        had, has = (
            np.flatnonzero(before.of_cell == branch.number),
            np.flatnonzero(draft.cells(branch)),
        )
        still = label(has), naming.commonest(groups, has)
        lost = added[had].any() and fits(branch.name, label(had))
        if lost and still[0] and not any(fits(branch.name, group) for group in still):
            others = [b for b in draft.branches if b is not branch]
            cells = [
                naming.late(np.flatnonzero(draft.cells(b)), draft.time) for b in (*others, branch)
            ]
            wanted, numbers = (
                [*(b.name for b in others), still[0]],
                [f"S{branch.number}"] * len(cells),
            )
            changed.append((branch.name, branch))
            branch.name = naming.told_apart(result, wanted, cells, numbers, len(others))[-1]
            branch.relabelled = True
            _report.warn(
                f"The new lineage took the cells that {changed[-1][0]!r} was named after, so the "
                f"rest of that fate is now {branch.name!r}. Use rename= to choose another name."
            )
    return changed


def route_names(draft: Draft, tree: Segments, fixed: Container[Branch]) -> list[str]:
    """The names of the edited `tree`, with each like "to A + B" after its present fates."""
    before, names = draft.before, list(tree.names)
    fate = "|".join(map(re.escape, [*before.names, *(row.name for row in draft.candidates)]))
    derived = re.compile(rf"to ({fate})( \+ ({fate}|\d+ more))*'*")
    for s, branch in enumerate(draft.branches):
        if not tree.is_fate[s] and branch not in fixed and derived.fullmatch(names[s]):
            now = [names[end] for end in naming.fates_after(tree, s)]
            was = naming.fates_after(before, branch.former) if branch.former >= 0 else ()
            if set(now) != {before.names[end] for end in was}:
                names[s] = unused(naming.leading_to(now), names[:s] + names[s + 1 :])
    return names
