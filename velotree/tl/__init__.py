"""Tools: the tree, each step toward it, and what can be learnt from it."""

from ._handoffs import to_cellrank, to_paga, to_scfates
from ._rank_genes import rank_genes
from ._steps import curves, dissimilarity, lineages, pseudotime
from ._support import support
from ._tree import tree

__all__ = [
    "curves",
    "dissimilarity",
    "lineages",
    "pseudotime",
    "rank_genes",
    "support",
    "to_cellrank",
    "to_paga",
    "to_scfates",
    "tree",
]
