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
    LEFT = auto()  # it stays without a word


class Derived(NamedTuple):
    """A result that rests on a tree, and the effect of each kind of `Change` on it."""

    output: Output
    renaming: Effect
    edit: Effect  # that does more than rename
    refit: Effect  # by any step of the method
    subtree: Effect


FOLLOWS, CLEARED, REMOVED, OUTDATED, LEFT = Effect

SUPPORT = Output("tl.support", fields=("pseudotime_sd",), entries=("support",))
RANK_GENES = Output("tl.rank_genes", entries=("rank_genes",))
COMPARE = Output("tl.compare", fields=("change",), entries=("comparison",))
FATES = Output("tl.fates", fields=("fates", "entropy"))
MODULES = Output("tl.modules", fields=("module",))
# The hand-offs write the keys of other tools, which are in `handoffs`.
PAGA, CELLRANK, SCFATES = Output("tl.to_paga"), Output("tl.to_cellrank"), Output("tl.to_scfates")

# fmt: off
DERIVED = {
    #                                  renaming  edit      refit    subtree
    "support":     Derived(SUPPORT,    FOLLOWS,  REMOVED,  CLEARED, CLEARED),
    "rank_genes":  Derived(RANK_GENES, FOLLOWS,  REMOVED,  CLEARED, CLEARED),
    "compare":     Derived(COMPARE,    FOLLOWS,  REMOVED,  CLEARED, CLEARED),
    "fates":       Derived(FATES,      FOLLOWS,  REMOVED,  CLEARED, CLEARED),
    "modules":     Derived(MODULES,    FOLLOWS,  REMOVED,  CLEARED, CLEARED),
    "to_paga":     Derived(PAGA,       FOLLOWS,  REMOVED,  LEFT,    CLEARED),
    "to_cellrank": Derived(CELLRANK,   OUTDATED, OUTDATED, LEFT,    CLEARED),
    "to_scfates":  Derived(SCFATES,    FOLLOWS,  OUTDATED, LEFT,    CLEARED),
}
# fmt: on
