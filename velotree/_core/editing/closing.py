"""Making an edited tree whole: the cells that were dropped leave it, and all else follows them."""

from dataclasses import replace

import numpy as np

from ..cell_tree import Edges, along_segments
from ..fates.candidates import Candidate
from ..remainder import Remainder
from ..tree import Tree
from ..vectors import TINY, Array
from .reshaping import GONE, with_some_links


def close_tree(tree: Tree, x: Array) -> tuple[Tree, Remainder]:
    """The tree of the cells that remain, and which those are. `x` is each cell's position."""
    remainder = Remainder.of(tree.of_cell != GONE, tree.landmarks, tree.time)
    tree = _with_remaining_links(tree, remainder)
    of_cell = tree.of_cell[remainder.cells]
    # A cell lies only on the lineages through its segment.
    weights = (tree.weights[remainder.cells] + TINY) * tree.above[:, tree.last][of_cell]
    tree = replace(
        tree,
        tips=remainder.number[tree.tips].clip(0),  # placed cells may lack one
        of_cell=of_cell,
        time=tree.time[remainder.cells],
        weights=weights / weights.sum(axis=1, keepdims=True),
        landmarks=remainder.marks,
        candidates=_remaining_candidates(tree, remainder),
        bridges=remainder.pairs(tree.bridges),
    )
    return _with_edges_along_segments(tree, remainder, x[remainder.cells]), remainder


def _remaining_candidates(tree: Tree, remainder: Remainder) -> list[Candidate]:
    """The lineages, and the other candidates whose tips remain."""
    stays = remainder.number[tree.landmarks.cells] >= 0
    return [
        c.renumbered(remainder.landmark) for c in tree.candidates if c.segment >= 0 or stays[c.tip]
    ]


def _with_remaining_links(tree: Tree, remainder: Remainder) -> Tree:
    """Keep the links whose ends remain, but for a merge within one route."""
    if not tree.is_placed:  # where the ends may be segments that have no cells
        tree = replace(tree, link_ends=tree.of_cell[tree.link_cells])
    source, target = tree.link_ends.T
    is_cycle = np.array([link.kind == "cycle" for link in tree.links], bool)
    remains = (source != GONE) & (target != GONE)
    tree = with_some_links(tree, remains & (is_cycle | ~tree.above[target, source]))

    cells, links = remainder.number[tree.link_cells].clip(0), []
    for link, (tail, head) in zip(tree.links, remainder.marks.anchor[cells].tolist(), strict=True):
        link = link.within(remainder.landmark)
        tail, head = (tail if link.tail < 0 else link.tail), (head if link.head < 0 else link.head)
        links.append(replace(link, tail=tail, head=head))
    return replace(tree, links=links, link_cells=cells)


def _with_edges_along_segments(tree: Tree, remainder: Remainder, x: Array) -> Tree:
    """Move the edges of the tree of cells that lead into another branch, or from a cell that left.

    Those that move are also kept as they were fitted, since new branches are read from them.
    """
    if tree.edges is None:
        return tree
    marks, remaining = remainder.marks, _remaining_edges(tree.edges, remainder)
    edges = along_segments(remaining, tree.of_cell, tree.parent, tree.time, x, marks)
    fitted = _remaining_edges(tree.fitted_edges or tree.edges, remainder)
    moved = (fitted.parent != edges.parent) & (fitted.parent >= 0) & (edges.parent >= 0)
    moved[marks.cells[marks.anchor[edges.parent < 0]]] = False  # a root's landmark follows it
    fitted = Edges(
        np.where(moved, fitted.parent, edges.parent), np.where(moved, fitted.length, edges.length)
    )
    return replace(tree, edges=edges, fitted_edges=fitted if moved.any() else None)


def _remaining_edges(edges: Edges, remainder: Remainder) -> Edges:
    """The edges to the cells that remain. A cell whose parent has left has none."""
    parent = edges.parent[remainder.cells]
    return Edges(np.where(parent < 0, -1, remainder.number[parent]), edges.length[remainder.cells])
