"""The tree cut into stages: stretches of a segment in which the cells are alike."""

import numpy as np

from .._core import forests
from .._core.tree import Tree
from .._core.vectors import Array

SPACING, FEWEST = (
    0.06,
    25,
)  # pseudotime that a stage spans, and its least mean size


def stages(tree: Tree) -> Array:
    """Each cell's stage, numbered from the root down each branch in turn; -1 without counts."""
    out, count = np.full(len(tree.time), -1), 0
    for s in forests.preorder(tree.parent):
        if s != tree.idle and len(cells := np.flatnonzero(tree.of_cell == s)):
            time = tree.time[cells]
            n = max(min(round(np.ptp(time) / SPACING), len(cells) // FEWEST), 1)
            # Halfway between equal counts and equal times, to suit crowded and thin stretches.
            rank = np.searchsorted(np.sort(time), time) / len(time)
            progress = (rank + (time - time.min()) / (np.ptp(time) or 1)) / 2
            own = np.unique((progress * n).astype(int), return_inverse=True)[1]
            out[cells], count = count + own, count + own.max() + 1
    return out
