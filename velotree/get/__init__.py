"""Results in other forms. These calls write nothing."""

from ._curves import curves
from ._graphs import networkx, newick
from ._tables import links, ranked_genes, segments, tradeseq

__all__ = ["curves", "links", "networkx", "newick", "ranked_genes", "segments", "tradeseq"]
