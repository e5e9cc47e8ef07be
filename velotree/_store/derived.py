"""What is derived from a tree, and what becomes of it when the tree changes."""

from enum import Enum, auto
from typing import Literal, NamedTuple, TypeAlias

from .keys import Output

Change: TypeAlias = Literal["renaming", "edit", "refit", "subtree"]


class Effect(Enum):
    FOLLOWS = auto()  # it holds for the new tree too
    CLEARED = auto()  # it is removed without a word
    REMOVED = auto()  # it is removed, with a warning
    OUTDATED = auto()  # it stays with a warning, since another tool may have built on it


class Derived(NamedTuple):
    """A result that rests on a tree, and the effect of each kind of `Change` on it."""

    output: Output
    renaming: Effect
    edit: Effect  # that does more than rename
    refit: Effect  # by any step of the method, unless it gives the same tree again
    subtree: Effect


FOLLOWS, CLEARED, REMOVED, OUTDATED = Effect

SUPPORT = Output(
    "tl.support",
    fields=("pseudotime_sd",),
    entries=("support",),
    optional_fields=("segment_support",),
)
RANK_GENES = Output("tl.rank_genes", entries=("rank_genes",))
COMPARE = Output("tl.compare", fields=("change",), entries=("comparison",))
FATES = Output("tl.fates", fields=("fates", "entropy"))
MODULES = Output("tl.modules", fields=("module",))
# The hand-offs write the keys of other tools, which are in `handoffs`.
PAGA, CELLRANK, SCFATES = Output("tl.to_paga"), Output("tl.to_cellrank"), Output("tl.to_scfates")

# fmt: off
DERIVED = {
    #                                  renaming  edit      refit     subtree
    "support":     Derived(SUPPORT,    FOLLOWS,  REMOVED,  REMOVED,  CLEARED),
    "rank_genes":  Derived(RANK_GENES, FOLLOWS,  REMOVED,  REMOVED,  CLEARED),
    "compare":     Derived(COMPARE,    FOLLOWS,  REMOVED,  REMOVED,  CLEARED),
    "fates":       Derived(FATES,      FOLLOWS,  REMOVED,  REMOVED,  CLEARED),
    "modules":     Derived(MODULES,    FOLLOWS,  REMOVED,  REMOVED,  CLEARED),
    "to_paga":     Derived(PAGA,       FOLLOWS,  REMOVED,  REMOVED,  CLEARED),
    "to_cellrank": Derived(CELLRANK,   OUTDATED, OUTDATED, OUTDATED, CLEARED),
    "to_scfates":  Derived(SCFATES,    FOLLOWS,  OUTDATED, OUTDATED, CLEARED),
}
# fmt: on
