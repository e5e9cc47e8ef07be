"""Which parts of a tree another tree of the same cells recovers."""

import numpy as np

from .._core.lineages.segments import Segments
from .._core.vectors import Array

NEAR_ROOT = 0.15  # pseudotime within which another root counts as the same


def recovered(first: Segments, other: Segments, cells: Array) -> Array:
    """For each segment of `first`, whether `other`, which was fitted on `cells`, has it too.

    A lineage is recovered if most of its late cells end one lineage of `other`, which no larger
    lineage has claimed. An inner segment is recovered if one of `other` serves the same
    lineages. A first segment is recovered if `other` has a root near its start.
    """
    segment, time = first.of_cell[cells], first.time[cells]
    partner = np.full(len(first.last), -1)
    for lineage in np.argsort(-np.bincount(first.of_cell, minlength=len(first))[first.last]):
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
    roots = np.flatnonzero(other.time == 0)
    for s in np.flatnonzero(first.parent < 0):
        out[s] = (first.above[s, segment[roots]] & (time[roots] <= NEAR_ROOT)).any()
    return np.asarray(out)
