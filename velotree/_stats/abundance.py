"""Which segments gain or lose cells between conditions, and on which the cells lie later."""

import numpy as np
from scipy.stats import false_discovery_control

from .._core.tree import Tree
from .._core.vectors import Array
from .design import Design
from .negative_binomial import Counts
from .replicates import compare_means

LEVEL = 0.05  # adjusted p-value at which the segments stop being one yardstick for each other
MIXED = 0.25  # share of a segment's cells, from its fork on, among which some are a sister's


def occupancy(tree: Tree, design: Design, unit: Array, *, tested: bool) -> dict[str, Array]:
    """Both tests of every segment. A cell of unit -1 is left out."""
    counts, used = np.zeros((len(design), len(tree))), unit >= 0
    np.add.at(counts, (unit[used], tree.of_cell[used]), 1)
    change, p = abundance(design, counts, tested=tested)
    adjusted = false_discovery_control(p)
    later, later_p = shifts(tree, design, unit, adjusted < LEVEL)
    return {
        "change": change,
        "pval": p,
        "pval_adj": adjusted,
        "shift": later,
        "shift_pval": later_p,
        "shift_pval_adj": false_discovery_control(later_p),
    }


def abundance(design: Design, counts: Array, *, tested: bool) -> tuple[Array, Array]:
    """Log2 fold changes over the first condition, as segments x other conditions; and p-values.

    `counts` is units x segments. When one segment empties, the share of every other grows. So
    while the segments in the total clearly differ, the one furthest from their median leaves it.
    A large segment has no more say in that than a middling one.
    """
    held = np.asarray(counts.any(axis=0))
    change, p = np.full((len(held), design.n_conditions - 1), np.nan), np.ones(len(held))
    counts, steady = counts[:, held], np.ones(held.sum(), bool)
    while True:
        total = counts[:, steady].sum(axis=1, keepdims=True)
        change[held] = _shares(design, counts, total + 0 * counts, 1).compare().log2.T
        if not tested or len(steady) < 2:
            return change, p
        whole = total + counts * ~steady
        binomial = 1 - counts.sum(axis=0) / whole.sum(axis=0)
        p[held] = _shares(design, counts, whole, binomial).compare().pval
        clear = false_discovery_control(p[held])[steady].min() < LEVEL
        if not clear or steady.sum() - 1 <= len(steady) / 2:
            return change, p
        own = np.nan_to_num(change[held][steady])
        error = np.sqrt(1 / counts[:, steady].sum(axis=0) + 1 / np.median(counts.sum(axis=0)))
        middle = np.median(np.repeat(own, np.ceil(10 * error.min() / error).astype(int), 0), axis=0)
        far = np.abs(own - middle).max(axis=1) / error
        steady[np.flatnonzero(steady)[far.argmax()]] = False


def _shares(design: Design, counts: Array, total: Array, quasi_dispersion: Array | float) -> Counts:
    total = np.maximum(total, 0.5)
    expected = total * counts.sum(axis=0) / total.sum(axis=0)
    return Counts(design, counts, expected, np.broadcast_to(quasi_dispersion, counts.shape))


def shifts(tree: Tree, design: Design, unit: Array, changed: Array) -> tuple[Array, Array]:
    """The `shift` on each segment. Beside a sister whose abundance has `changed`, it must also
    hold further from the fork, since that sister's strays come and go with it."""
    found = []
    for s in range(len(tree)):
        cells = np.flatnonzero((unit >= 0) & (tree.of_cell == s))
        later, p = shift(design, unit[cells], tree.time[cells])
        sisters = (tree.parent == tree.parent[s]) & (tree.parent >= 0) & (np.arange(len(tree)) != s)
        if changed[sisters].any():
            clear = cells[np.argsort(tree.time[cells])[int(MIXED * len(cells)) :]]
            p = max(p, shift(design, unit[clear], tree.time[clear])[1])
        found.append((later, p))
    return np.array([later for later, _ in found]), np.array([p for _, p in found])


def shift(design: Design, unit: Array, time: Array) -> tuple[Array, float]:
    """How much later the cells of one segment lie in each other condition, and a p-value."""
    units, unit, size = np.unique(unit, return_inverse=True, return_counts=True)
    if not len(units) or not (design := design.among(units)).n_tested:
        return np.full(design.n_conditions - 1, np.nan), 1.0
    width = time.std() or 1
    mean = np.bincount(unit, time / width) / size
    effects, p = compare_means(design, mean[:, None], 1 / size[:, None])
    return effects[:, 0] * width, float(p[0])
