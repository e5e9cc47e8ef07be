"""Where a link starts and ends among the segments."""

import numpy as np

from .. import forests
from ..field.neighbourhood import Neighbourhood
from ..links.link import Link
from ..links.tributaries import ARM_LENGTH
from ..vectors import Array, norm
from .assignment import Lineages


def link_ends(links: list[Link], found: Lineages, near: Neighbourhood, landmarks: Array) -> Array:
    """Links x (tail, head), as cells, with the two ends of a merge on different segments.

    Where two routes meet only at their ends, with no arm beyond, the one with fewer cells merges.
    """
    segment, size, y = found.segment[landmarks], np.bincount(found.segment), near.denoised
    tips, ends = np.array([each.tip for each in found.tips]), []
    for link in links:
        tail, head = link.tail, link.head
        if link.kind == "merge" and tail in tips:
            source = found.last[tips == tail][0]
            tail = _nearest(y, segment == source, tail)
            head = _nearest(y, ~forests.ancestry(found.parent)[segment, source], head)
            end = segment[head] in found.last and size[segment[head]] < size[source]
            tip = tips[found.last == segment[head]]
            if end and norm(y[tip[0]] - y[head]) < ARM_LENGTH * np.median(near.radius):
                tail, head = _nearest(y, segment == segment[head], tip[0]), tail
        ends.append((tail, head))
    return landmarks[np.array(ends, int).reshape(-1, 2)]


def _nearest(y: Array, among: Array, cell: int) -> int:
    """The cell of a mask that is nearest to `cell`, or `cell` if there is none."""
    return int(np.where(among, norm(y - y[cell]), np.inf).argmin()) if among.any() else cell
