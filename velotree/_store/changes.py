"""Carrying out what a change of the tree means for the rest of a result."""

from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from .. import _report
from .._core.remainder import Remainder
from .._core.tree import Tree
from .._core.vectors import Array
from . import colors, handoffs
from .cutting import follow_cells
from .derived import CLEARED, DERIVED, FOLLOWS, LEFT, OUTDATED, REMOVED, Change
from .entries import Record
from .keys import COLORS, resting_on
from .result import Result
from .trees import save_tree

TAKING_CELLS_OUT = ("drop", "subtree")


class LogRow(NamedTuple):
    """One change, as the table of edits has it."""

    action: str
    name: str
    to: str
    n_cells: int


@dataclass(frozen=True)
class Edit:
    """A tree before and after one call that changes it."""

    before: Tree
    after: Tree
    former: Array  # for each segment, the one from before whose colour it carries on, or -1
    left: Remainder | None  # the cells that remain, unless only names have changed
    log: list[LogRow]


def save_edit(old: Result, new: Result, edit: Edit) -> None:
    """Stage an edit of the tree of `old`: in `old` itself, or for a subtree in a `new` result."""
    if new is not old:
        _settle_derived("subtree", old, new)
    else:
        _settle_derived("edit" if edit.left else "renaming", old, new)
    colors.carry_over(old, new, edit.before, edit.after.names, edit.former)
    if edit.left:
        follow_cells(old, new, edit.after, edit.left)
        new.entries["params"]["n_tips"] = len(edit.after.last)
    save_tree(new, edit.after)
    _log_edits(new, edit.log)


def begin_refit(result: Result, step: str, record: Record) -> None:
    """Start a step of the method afresh, and clear all that rests on it."""
    _settle_derived("refit", result, result)
    if "lineages" in (cleared := resting_on(step)):
        _discard_edits(result, keep_cells_out=step != "reduce")
        if result.owns("segment"):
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


def _settle_derived(change: Change, old: Result, new: Result) -> None:
    """Do to each derived result what the table says. `old` has the tree from before the change,
    and `new` is the result that is being written. They are one, except for a subtree."""
    removed, outdated = [], []
    for name, derived in DERIVED.items():
        effect, call = getattr(derived, change), derived.output.call
        if effect in (FOLLOWS, LEFT):
            continue
        is_handoff = name in handoffs.FINDERS
        foreign_keys = handoffs.FINDERS[name](old) if is_handoff else []
        if effect is OUTDATED and foreign_keys:
            outdated.append((call, *foreign_keys[0]))
        if effect is REMOVED and (foreign_keys or old.done(name)):
            removed.append(call)
        if effect in (CLEARED, REMOVED):
            new.remove(foreign_keys)
            new.clear(name)
    if removed:
        _report.warn(
            f"The results of vt.{', vt.'.join(removed)} were of the tree before this {change}, and "
            "are removed. Compute them again."
        )
    for call, slot, key in outdated:
        _report.warn(
            f"{slot}[{key!r}] still describes the tree before this edit. Run "
            f"vt.{call}(adata, overwrite=True) again."
        )


def _log_edits(result: Result, rows: list[LogRow]) -> None:
    """Add the changes of one call to the table of edits."""
    table = pd.DataFrame(rows)
    earlier = result.entries.get("edits")
    table.insert(0, "call", 1 if earlier is None else earlier["call"].max() + 1)
    table = pd.concat([earlier, table], ignore_index=True)
    result.entries["edits"] = table.astype(dict.fromkeys(("action", "name", "to"), object))


def _discard_edits(result: Result, *, keep_cells_out: bool) -> None:
    """Warn that the edits are lost. Those that took cells out last until `reduce` runs."""
    if (edits := result.entries.pop("edits", None)) is None:
        return
    lasting = edits[edits["action"].isin(TAKING_CELLS_OUT if keep_cells_out else ())]
    if len(lasting):
        result.entries["edits"] = lasting.reset_index(drop=True)
    if (edits["action"] != "subtree").any():
        text = (
            "The branches are found afresh, which discards the edits of vt.tl.edit. To keep both "
            "trees, pass copy=True."
        )
        if (lasting["action"] == "drop").any():
            text += " Dropped cells stay out until you rerun vt.tl.tree."
        _report.warn(text)
