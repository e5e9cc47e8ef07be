"""Carrying out what an edit or another change of the tree means for the rest of a result."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .. import _report
from .._core.remainder import Remainder
from .._core.tree import Tree
from .._core.vectors import Array
from . import colors, handoffs
from .cutting import follow_cells
from .derived import CLEARED, DERIVED, FOLLOWS, OUTDATED, REMOVED, Change
from .keys import COLORS
from .result import Result
from .trees import category_order, save_tree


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
    remainder: Remainder | None  # the cells that remain, unless only names have changed
    log: list[LogRow]

    @property
    def is_reshaped(self) -> bool:
        return self.remainder is not None


def save_edit(old: Result, new: Result, edit: Edit) -> None:
    """Stage an edit of the tree of `old`: in `old` itself, or for a subtree in a `new` result."""
    if new is not old:
        settle_derived("subtree", old, new)
    else:
        settle_derived("edit" if edit.is_reshaped else "renaming", old, new)
    order = category_order(old, edit.before)
    colors.carry_over(old, new, edit.before, edit.after.names, edit.former)
    if edit.remainder:
        follow_cells(old, new, edit.after, edit.remainder)
        new.entries["params"]["n_tips"] = len(edit.after.last)
    save_tree(new, edit.after)
    if not edit.is_reshaped:
        keep_order(new, edit.after, order)
    _log_edits(new, edit.log)


def keep_order(result: Result, tree: Tree, order: Array) -> None:
    """Put the staged segments and their colours back in the `order` that the user gave their
    categories, which PAGA follows."""
    names = [tree.names[s] for s in order]
    result["segment"] = pd.Categorical.from_codes(np.argsort(order)[tree.of_cell], names)
    place = ("uns", COLORS.format(result.key("segment")))
    if (painted := result.staged(place)) is not None:
        result.stage(place, painted[order])


def settle_derived(change: Change, old: Result, new: Result) -> None:
    """Do to each derived result what the table says. `old` has the tree from before the change,
    and `new` is the result that is being written. They are one in an edit."""
    removed, outdated = [], []
    for name, derived in DERIVED.items():
        effect, call = getattr(derived, change), derived.output.call
        if effect is FOLLOWS or name in new.begun:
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
            f"{slot}[{key!r}] still describes the tree before this {change}. Run "
            f"vt.{call}(adata, overwrite=True) again."
        )


def _log_edits(result: Result, rows: list[LogRow]) -> None:
    """Add the changes of one call to the table of edits."""
    table = pd.DataFrame(rows)
    earlier = result.entries.get("edits")
    table.insert(0, "call", 1 if earlier is None else earlier["call"].max() + 1)
    table = pd.concat([earlier, table], ignore_index=True)
    result.entries["edits"] = table.astype(dict.fromkeys(("action", "name", "to"), object))
