"""Results in other forms. These calls write nothing."""

from ._curves import curves
from ._graphs import networkx, newick
from ._tables import links, segments, tradeseq
from ._tests import comparison, ranked_genes
from ._trends import trends

__all__ = [
    "comparison",
    "curves",
    "links",
    "networkx",
    "newick",
    "ranked_genes",
    "segments",
    "tradeseq",
    "trends",
]
