"""Tools: the tree, each step toward it, and what can be learnt from it."""

from ._steps import curves, dissimilarity, lineages, pseudotime
from ._tree import tree

__all__ = ["curves", "dissimilarity", "lineages", "pseudotime", "tree"]
