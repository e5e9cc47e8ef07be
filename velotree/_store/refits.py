"""What becomes of the user's work when steps of the method run again.

A refit first clears the steps. Once it has ended well, whatever still fits the new tree is kept,
and the rest is named.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from .. import _report
from .._core.tree import Tree
from .._core.vectors import Array
from . import colors
from .changes import keep_order, settle_derived
from .entries import Record
from .freshness import has_same_cells
from .keys import COLORS, STEPS, resting_on
from .result import Result
from .trees import category_order, load_tree, save_tree

TAKING_CELLS_OUT = ("drop", "subtree")
SAME = 0.5  # Dice coefficient of their cells, over which two segments are one


def begin_refit(result: Result, step: str, record: Record) -> None:
    """Start a step of the method afresh, and clear the steps that rest on it."""
    cleared = resting_on(step)
    if "lineages" in cleared and result.owns("segment"):
        result.remove([("uns", COLORS.format(result.key("segment")))])
    for later in cleared[1:]:
        result.clear(later)
    result.begin(step, record)


def begin_placing(result: Result, reference: Result) -> None:
    """Start a result for cells that are placed on a reference, which stands in for the steps."""
    begin_refit(result, "reduce", Record())
    for step in ("curves", "dissimilarity", "lineages", "pseudotime"):
        result.begin(step)
    result.begin("reduce")  # on whose behalf the placing notes its parameters and warnings
    colors.borrow_names(result, reference)


def end_refit(new: Result) -> None:
    """Stage what is kept of the stored result, if any step of the method has run."""
    if not (steps := new.begun & STEPS.keys()):
        return
    old = Result(new.adata, new.stem)
    before, after = _tree_if_sound(old), _tree_if_sound(new)
    is_same = bool(before and after and np.array_equal(old.kept, new.kept) and _same(before, after))
    if steps != {"pseudotime"} and old.has("segment") and old.done("lineages"):
        after, lost = _carry_over(old, new, before, after)
        if before and after and is_same:
            keep_order(new, after, category_order(old, before))
        _warn_of_loss(lost + _discard_edits(new, after, keep_cells_out="reduce" not in steps))
    if not (before and after and is_same):
        settle_derived("refit", old, new)
    elif before.names != after.names:
        settle_derived("renaming", old, new)


def _tree_if_sound(result: Result) -> Tree | None:
    if not all(map(result.done, ("reduce", "lineages", "pseudotime"))):
        return None
    try:
        return load_tree(result) if has_same_cells(result) else None
    except ValueError:  # the user has moved cells between the segments
        return None


def _same(before: Tree, after: Tree) -> bool:
    parts = ("parent", "of_cell", "time")
    return all(np.array_equal(getattr(before, part), getattr(after, part)) for part in parts)


def _carry_over(
    old: Result, new: Result, before: Tree | None, after: Tree | None
) -> tuple[Tree | None, list[str]]:
    """Give the user's names and colours to the segments that have the same cells. Return the tree
    under those names, and a phrase for each kind of thing that no segment could take."""
    column = pd.Categorical(old.whole("segment"))
    labels = list(map(str, column.categories))
    given, painted = _given_names(old, before, labels), colors.stored_by_name(old, labels)
    if old.input.is_placed and new.input.is_placed:  # both have the names of their references
        given = {}
    heirs: dict[str, int] = {}
    if after is not None and (given or painted):
        heirs = _heirs(column.codes[new.kept], labels, after)
        renamed = _renamed(
            after.names, {name: heirs[name] for name in given if name in heirs}, given
        )
        if painted:
            colors.inherit(new, renamed, {heirs[n]: c for n, c in painted.items() if n in heirs})
        if renamed != after.names:
            colors.note_first_names(new, after.names, range(len(after)))
            save_tree(new, after := replace(after, names=renamed))
    lost = {
        "the names": [name for name in given if after is None or name not in after.names],
        "the colours of": [name for name in painted if name not in heirs],
    }
    return after, [f"{kind} {', '.join(map(repr, own))}" for kind, own in lost.items() if own]


def _given_names(old: Result, before: Tree | None, labels: list[str]) -> dict[str, str]:
    """The names that segments have been given since the fit, each with its first name if known."""
    first, of_segment = colors.first_names(old, list(old.entries["segments"]["name"]))
    if before is None:
        return {label: "" for label in labels if label not in first}
    pairs = zip(before.names, of_segment, strict=True)
    return {name: first[i] for name, i in pairs if name != first[i]}


def _heirs(codes: Array, labels: list[str], tree: Tree) -> dict[str, int]:
    """For each label that has one, the segment that has mostly the same cells."""
    shared = np.zeros((len(labels) + 1, len(tree)))  # the cells without a label count last
    np.add.at(shared, (codes, tree.of_cell), 1)
    dice = (2 * shared / np.maximum(shared.sum(axis=1, keepdims=True) + tree.sizes, 1))[:-1]
    return {
        labels[label]: int(s)
        for label, s in enumerate(dice.argmax(axis=1))
        if dice[label, s] > SAME and dice[:, s].argmax() == label
    }


def _renamed(fitted: list[str], heirs: dict[str, int], first: dict[str, str]) -> list[str]:
    """The `fitted` names, with those of the user wherever they stay distinct and true."""
    names = list(fitted)
    for name, s in heirs.items():
        if not name.startswith("to ") or first[name] == fitted[s]:  # or it leads to other fates now
            names[s] = name
    while (is_repeat := pd.Index(names).duplicated(keep=False)).any():
        names = np.where(is_repeat, fitted, names).tolist()
    return names


def _discard_edits(result: Result, tree: Tree | None, *, keep_cells_out: bool) -> list[str]:
    """Keep the log of the edits that last, and return a phrase for any others."""
    if (edits := result.entries.pop("edits", None)) is None:
        return []
    is_renaming = edits["action"] == "rename"
    lasts = edits["action"].isin(TAKING_CELLS_OUT if keep_cells_out else ())
    lasts |= is_renaming & edits["to"].isin(tree.names if tree else [])
    result.put("edits", edits[lasts].reset_index(drop=True))
    lost = edits[~lasts & ~is_renaming & (edits["action"] != "subtree")]
    listed = ", ".join(f"{row.action} {row.name!r}" for row in lost.itertuples())
    return [f"the edits of vt.tl.edit ({listed})"] if listed else []


def _warn_of_loss(lost: list[str]) -> None:
    if lost:
        _report.warn(
            f"The branches are found afresh, which discards {' and '.join(lost)}. To keep two "
            "trees, give the second another key_added=."
        )
