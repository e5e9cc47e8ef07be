"""The names that an edit calls for: of new inner segments, and those that it has made untrue."""

import re
from collections.abc import Container, Iterable
from itertools import count

import numpy as np
import pandas as pd

from .._core.tree import Tree
from .._core.vectors import Array
from .._store.names import unused
from .._store.result import Result
from . import naming


def name_inner(result: Result, before: Tree, tree: Tree, cut: int, new_fates: list[str]) -> str:
    """A name for a new part of the segment `cut`, which also leads to any `new_fates`."""
    taken = [*before.names, *tree.names, *(candidate.name for candidate in tree.candidates)]
    if result.named_column("groupby") is None:
        return next(name for s in count(len(before)) if (name := f"S{s}") not in taken)
    ahead = sorted(tree.last[tree.above[cut, tree.last]], key=lambda last: -tree.sizes[last])
    return unused(naming.leading_to([*(tree.names[last] for last in ahead), *new_fates]), taken)


def truer_name(result: Result, tree: Tree, fate: int, had: Array, number: str) -> str:
    """If a fate no longer has the cells that it was named after, a name after those that it has;
    or else "". `had` are its cells from before the edit."""
    if (groups := naming.labels(result)) is None:
        return ""
    name, has = tree.names[fate], tree.cells_on(fate)
    old_label, label = (naming.label_at_end(groups, cells, tree.time) for cells in (had, has))
    if not label or not _is_named_after(groups, name, old_label):
        return ""
    commonest = naming.commonest_label(groups, has)
    if _is_named_after(groups, name, label) or _is_named_after(groups, name, commonest):
        return ""
    late = {n: naming.later_half(tree.cells_on(s), tree.time) for s, n in enumerate(tree.names)}
    return naming.tell_apart(result, [naming.Wish(label, late.pop(name), number)], late)[0]


def _is_named_after(groups: pd.Categorical, name: str, label: str) -> bool:
    return bool((naming.carrying(groups, name) & naming.carrying(groups, label)).any())


def follow_fates(
    before: Tree, after: Tree, former: Array, known: Iterable[str], fixed: Container[int]
) -> list[str]:
    """The names of an edited tree, with each like "to A + B" after its present fates.

    `former` has the number of each segment `before`, and `known` the names that a fate may have
    had. The user has named the segments that are `fixed`.
    """
    fate = "|".join(map(re.escape, known))
    lists_fates = re.compile(rf"to ({fate})( \+ ({fate}|\d+ more))*'*")
    names = list(after.names)
    for s in np.flatnonzero(~after.is_fate).tolist():
        if s not in fixed and lists_fates.fullmatch(names[s]):
            now = [names[last] for last in after.fates_after(s)]
            was = before.fates_after(former[s]) if former[s] >= 0 else ()
            if set(now) != {before.names[last] for last in was}:
                names[s] = unused(naming.leading_to(now), names[:s] + names[s + 1 :])
    return names
