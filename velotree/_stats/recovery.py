"""Which parts of a tree another tree of the same cells recovers."""

import numpy as np

from .._core.tree import Tree
from .._core.vectors import Array

NEAR_ROOT = 0.15  # pseudotime within which another root counts as the same


def links_recovered(first: Tree, other: Tree, cells: Array) -> Array:
    """For each link of `first`, whether `other` has one of its kind at the same place.

    Either route of a merge may be the one that is cut, so a merge is known by where they meet.
    """
    out = np.zeros(len(first.links), bool)
    for number, (link, ends) in enumerate(zip(first.links, first.link_ends, strict=True)):
        for rival in (k for k, each in enumerate(other.links) if each.kind == link.kind):
            if link.kind == "cycle":
                shared = np.isin(cells[other.cells_of_link(rival)], first.cells_of_link(number))
                out[number] |= shared.mean() > 0.5
            else:
                out[number] |= np.isin(first.of_cell[cells[other.link_cells[rival]]], ends).all()
    return out


def segments_recovered(first: Tree, other: Tree, cells: Array) -> Array:
    """For each segment of `first`, whether `other`, which was fitted on `cells`, has it too.

    A lineage is recovered if most of its late cells end one lineage of `other`, which no larger
    lineage has claimed. An inner segment is recovered if one of `other` serves the same
    lineages. A first segment is recovered if `other` has a root near its start.
    """
    segment, time = first.of_cell[cells], first.time[cells]
    partner = np.full(len(first.last), -1)
    for lineage in np.argsort(-first.sizes[first.last]):
        own = np.flatnonzero(segment == first.last[lineage])
        if len(own):
            late = own[time[own] >= np.median(time[own])]
            votes = np.bincount(other.of_cell[late], minlength=len(other))[other.last]
            if votes.max() > len(late) / 2 and votes.argmax() not in partner:
                partner[lineage] = votes.argmax()
    found = partner >= 0
    serves = first.above[:, first.last[found]]
    rival = other.above[:, other.last[partner[found]]]
    same = (serves[:, None] == rival).all(axis=2).any(axis=1)
    live_children = np.bincount(first.parent + 1, serves.any(axis=1), len(first) + 1)[1:]
    out = same & (live_children >= 2)
    out[first.last] = found
    # A fate must come back as one. The two routes of a merge come back together, in either role.
    out[first.last[found]] &= (
        other.is_fate[other.last[partner[found]]] | ~first.is_fate[first.last[found]]
    )
    for ends in first.link_ends[links_recovered(first, other, cells)]:
        out[np.intersect1d(ends, first.last)] = True
    roots = np.flatnonzero(other.time == 0)
    for s in np.flatnonzero(first.parent < 0):
        early = time[roots] <= first.spans[0][s] + NEAR_ROOT
        out[s] = (first.above[s, segment[roots]] & early).any()
    return np.asarray(out)
