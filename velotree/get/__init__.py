"""Results in other forms. These calls write nothing."""

from ._candidates import candidates
from ._curves import curves
from ._drivers import drivers
from ._graphs import networkx, newick
from ._page import report
from ._subtree import subtree
from ._tables import links, segments, tradeseq
from ._tests import comparison, ranked_genes
from ._trends import trends

__all__ = [
    "candidates",
    "comparison",
    "curves",
    "drivers",
    "links",
    "networkx",
    "newick",
    "ranked_genes",
    "report",
    "segments",
    "subtree",
    "tradeseq",
    "trends",
]
