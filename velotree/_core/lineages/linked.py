"""What a link means for the branches, and where it starts and ends among the segments."""

import numpy as np

from .. import forests
from ..field.neighbourhood import Neighbourhood
from ..links.link import STRONG, Link
from ..links.tributaries import LONG
from ..vectors import Array, norm
from .assignment import Lineages
from .branches import Branch, Measure, apart
from .tissue import Tissue


def route_by_route(links: list[Link], tree: Array) -> Measure:
    """`apart`, with a route that merges as a territory of its own. Two routes share the territory
    of their end, and together they would pass for one wide branch."""
    merging = np.isin(tree, [cell for link in links if link.kind == "merge" for cell in link.cells])
    return lambda tissue, cells, others, owner: apart(tissue, cells, others, 2 * owner + merging)


def respecting(link: Link, branches: list[Branch], forest: Tissue) -> list[Branch]:
    """No branch ends on a cycle or on a route that merges, but for one at that route's end."""
    tree = forest.root
    on_link = np.isin(np.arange(len(tree)), link.cells) & (tree == tree[link.tail])
    if link.kind == "merge":
        # Curves cut a sharp corner, which then looks like an end. But its cells flow on.
        met = forest.near.index[link.head]
        chance = forest.reaches(np.r_[link.cells, met])
        branches = [
            b
            for b in branches
            if b.main or np.isin(met, b.late).any() or chance[b.late].mean() < 0.5
        ]
    ending = [b for b in branches if on_link[b.late].mean() > 0.5]
    kept = [b for b in branches if not any(b is other for other in ending)]
    if link.kind == "cycle":
        return kept + [b for b in ending if b.main]
    cells = np.flatnonzero(on_link)[np.argsort(-forest.time[on_link], kind="stable")]
    main = any(b.main for b in ending)
    return [*kept, Branch(link.tail, cells, max(link.strength / STRONG, 1), main)]


def link_ends(links: list[Link], found: Lineages, near: Neighbourhood, landmarks: Array) -> Array:
    """Links x (tail, head), as cells, with the two ends of a merge on different segments.

    Where two routes meet only at their ends, with no arm beyond, the one with fewer cells merges.
    """
    segment, size, y = found.segment[landmarks], np.bincount(found.segment), near.denoised
    last_of, ends = dict(zip(found.tip, found.last, strict=True)), []
    for link in links:
        tail, head = link.tail, link.head
        if link.kind == "merge" and tail in last_of:
            source = last_of[tail]
            tail = _nearest(y, segment == source, tail)
            head = _nearest(y, ~forests.ancestry(found.parent)[segment, source], head)
            end = segment[head] in found.last and size[segment[head]] < size[source]
            tip = found.tip[found.last == segment[head]]
            if end and norm(y[tip[0]] - y[head]) < LONG * np.median(near.radius):
                tail, head = _nearest(y, segment == segment[head], tip[0]), tail
        ends.append((tail, head))
    return landmarks[np.array(ends, int).reshape(-1, 2)]


def _nearest(y: Array, among: Array, cell: int) -> int:
    """The cell of a mask that is nearest to `cell`, or `cell` if there is none."""
    return int(np.where(among, norm(y - y[cell]), np.inf).argmin()) if among.any() else cell
