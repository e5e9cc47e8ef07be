"""Approximate nearest neighbours in a time that is linear in the cells, by an inverted file.

The cells are halved again and again into small, compact parts. The neighbours of a part's cells
are sought in the parts whose centres are nearest to its own (Sivic and Zisserman 2003).
"""

import numpy as np

from ..vectors import Array, nearest, spaced

PART_CELLS = 128  # at most
PROBED = 64  # parts
SPLIT_CELLS, SPLIT_ROUNDS = 500, 3  # by which a direction to halve in is found, and how often


def divide(x: Array) -> tuple[list[Array], Array]:
    """The cells of each part, and for each part those in which its neighbours are sought."""
    parts, pending = [], [np.arange(len(x))]
    while pending:
        if len(cells := pending.pop()) <= PART_CELLS:
            parts.append(cells)
        else:
            order = np.argpartition(x[cells] @ _widest_direction(x, cells), len(cells) // 2)
            pending += np.split(cells[order], [len(cells) // 2])
    centres = np.array([x[cells].mean(axis=0) for cells in parts])
    probed = nearest(centres, centres, PROBED)
    probed[:, 0] = np.arange(len(parts))  # which rounding can hide among parts of duplicates
    return parts, probed


def _widest_direction(x: Array, cells: Array) -> Array:
    """The first principal axis, roughly, by power iteration."""
    sample = x[cells[spaced(len(cells), SPLIT_CELLS)]]
    sample = sample - sample.mean(axis=0)
    direction = sample[np.abs(sample).sum(axis=1).argmax()]
    for _ in range(SPLIT_ROUNDS):
        direction = sample.T @ (sample @ direction)
        direction /= np.abs(direction).max() or 1
    return np.asarray(direction)


def neighbours_in_parts(x: Array, parts: list[Array], probed: Array, k: int) -> Array:
    """The `k` nearest to the cells of some parts, each the first in a row of `probed`."""
    found = []
    for own, *others in probed.tolist():
        among = np.concatenate([parts[own], *(parts[other] for other in others if other != own)])
        found.append(among[nearest(x[parts[own]], x[among], k)].astype(np.int32))
    return np.concatenate(found)
