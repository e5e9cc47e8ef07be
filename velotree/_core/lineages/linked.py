"""Where a link starts and ends among the segments."""

from dataclasses import replace

import numpy as np

from ..field.neighbourhood import Neighbourhood
from ..fitted import Tree
from ..links.link import Link
from ..links.tributaries import ARM_LENGTH
from ..vectors import Array, norm


def with_links(tree: Tree, links: list[Link], near: Neighbourhood) -> Tree:
    """The tree with these links, and the two ends of each merge on different segments."""
    ends = np.array([_ends(tree, link, near) for link in links], int).reshape(-1, 2)
    cells = tree.landmarks.cells[ends]
    return replace(tree, links=links, link_cells=cells, link_ends=tree.of_cell[cells])


def _ends(tree: Tree, link: Link, near: Neighbourhood) -> tuple[int, int]:
    """The landmarks at the tail and at the head of a link.

    Where two routes meet only at their ends, with no arm beyond, the one with fewer cells merges.
    """
    tips, y = tree.landmarks.anchor[tree.tips], near.denoised
    if link.kind != "merge" or link.tail not in tips:
        return link.tail, link.head
    segment = tree.of_cell[tree.landmarks.cells]
    source = tree.last[tips == link.tail][0]
    tail = _nearest(y, segment == source, link.tail)
    head = _nearest(y, ~tree.above[segment, source], link.head)
    target = segment[head]
    if tree.is_tip[target] and tree.sizes[target] < tree.sizes[source]:
        tip = tips[tree.lineage_of(target)]
        if norm(y[tip] - y[head]) < ARM_LENGTH * np.median(near.radius):
            return _nearest(y, segment == target, tip), tail
    return tail, head


def _nearest(y: Array, among: Array, cell: int) -> int:
    """The cell of a mask that is nearest to `cell`, or `cell` if there is none."""
    return int(np.where(among, norm(y - y[cell]), np.inf).argmin()) if among.any() else cell
