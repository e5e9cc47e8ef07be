"""The tree as a NetworkX graph and as Newick text."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import pandas as pd
from anndata.utils import make_index_unique

from .. import _check
from .._accessors import accepting_accessors
from .._core import forests
from .._docs import shared
from .._store.access import read_tree
from .._store.freshness import require

if TYPE_CHECKING:
    import networkx as nx
    from anndata import AnnData

    from .._core.tree import Tree
    from .._core.vectors import Array

Level = Literal["cells", "segments"]
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")  # with all that ends a line


@accepting_accessors
@shared
def networkx(
    adata: AnnData, *, level: Level = "cells", links: bool = False, key: str = "velotree"
) -> nx.DiGraph:
    """The tree as a directed graph, from parent to child.

    Parameters
    ----------
    {adata}
    level
        Whether the nodes are cells or segments. Repeated cell names get a suffix.
    links
        Also add an edge for each row of :func:`links`, with its ``kind`` and ``strength`` and a
        ``weight`` of 0. The graph is then no tree.
    {key}

    Returns
    -------
    A graph whose edges have a ``weight``, their length. Nodes have a ``pseudotime``, which for a
    segment is that of its end, and a ``segment``.
    """
    import networkx as nx

    tree, (names, parent, length, time, segment) = _nodes(adata, level, key)
    graph = nx.DiGraph()
    for name, when, where in zip(names, time.tolist(), segment, strict=True):
        graph.add_node(name, pseudotime=when, segment=where)
    edges = zip(parent.tolist(), names, length.tolist(), strict=True)
    graph.add_weighted_edges_from((names[above], name, w) for above, name, w in edges if above >= 0)
    if links:
        ends = tree.link_ends if level == "segments" else tree.link_cells
        for link, (tail, head) in zip(tree.links, ends, strict=True):
            graph.add_edge(
                names[tail], names[head], weight=0.0, kind=link.kind, strength=link.strength
            )
    return graph


@accepting_accessors
@shared
def newick(adata: AnnData, *, level: Level = "cells", key: str = "velotree") -> str:
    """The tree in Newick format, with every node named.

    Parameters
    ----------
    {adata}
    level
        Whether the nodes are cells or segments. Repeated cell names get a suffix.
    {key}

    Returns
    -------
    A line for each tree of the forest. A line break or another control character in a name is
    written as Python escapes it.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> vt.get.newick(adata, level="segments")  # doctest: +ELLIPSIS
    '(S1:0...,S2:0...)S0;'
    """
    _, nodes = _nodes(adata, level, key)
    return to_newick(nodes.names, nodes.parent, nodes.length)


def to_newick(names: list[str], parent: Array, length: Array) -> str:
    """Write with a stack of nodes and pending text: cell trees are too deep to recurse."""
    below, text = forests.children(parent), []
    stack: list[Any] = [item for root in below[-1][::-1] for item in (";\n", root)]
    while stack:
        node = stack.pop()
        if isinstance(node, str):
            text.append(node)
            continue
        stack.append(_quoted(names[node]) + (f":{length[node]:.9g}" if parent[node] >= 0 else ""))
        if below[node]:
            separated = [item for child in below[node][::-1] for item in (child, ",")]
            stack += [")", *separated[:-1], "("]
    return "".join(text).rstrip()


def _quoted(name: str) -> str:
    """Bare names lose underscores to spaces, and bare numbers pass for support values."""
    if re.fullmatch(r"[A-Za-z][A-Za-z0-9.-]*", name):
        return name
    name = CONTROL.sub(lambda found: repr(found[0])[1:-1], name)
    return "'" + name.replace("'", "''") + "'"


class _Nodes(NamedTuple):
    names: list[str]
    parent: Array
    length: Array  # of the edge from it
    time: Array
    segment: list[str]


def _nodes(adata: AnnData, level: str, key: str) -> tuple[Tree, _Nodes]:
    """The tree, and its cells or its segments as nodes."""
    _check.one_of("level", level, ("cells", "segments"))
    result, tree = read_tree(adata, key)
    if level == "segments":
        start, end = tree.spans
        return tree, _Nodes(tree.names, tree.parent, end - start, end, tree.names)
    require(result, "tree")
    names = make_index_unique(pd.Index(adata.obs_names[result.kept], dtype=object))
    segments = [tree.names[s] for s in tree.of_cell]
    return tree, _Nodes(list(map(str, names)), *result.edges, tree.time, segments)
