"""Which segments gain or lose cells between conditions, and on which the cells lie later."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc
from scipy.stats import false_discovery_control

from .._core.tree import Tree
from .._core.vectors import Array
from .choice_odds import UNDECIDED
from .design import Design
from .negative_binomial import USUAL, Counts
from .replicates import compare_means

LEVEL = 0.05  # adjusted p-value at which the segments stop being one yardstick for each other


class Abundance(NamedTuple):
    """For each segment"""

    change: Array  # log2 fold changes over the first condition, with a column for each other
    pval: Array
    in_total: Array  # whether it is among those against which all are measured


def occupancy(tree: Tree, design: Design, unit: Array, *, tested: bool) -> dict[str, Array]:
    """Both tests of every segment. A cell of unit -1 is left out."""
    counts, used = np.zeros((len(design), len(tree))), unit >= 0
    np.add.at(counts, (unit[used], tree.of_cell[used]), 1)
    change, p, steady = abundance(design, counts, _first_segment(tree), tested=tested)
    adjusted = false_discovery_control(p)
    later, later_p = shifts(tree, design, unit, adjusted < LEVEL)
    return {
        "change": change,
        "pval": p,
        "pval_adj": adjusted,
        "in_total": steady,
        "shift": later,
        "shift_pval": later_p,
        "shift_pval_adj": false_discovery_control(later_p),
    }


def abundance(design: Design, counts: Array, first: int, *, tested: bool) -> Abundance:
    """The change in the cells of each segment. `counts` is units x segments.

    Only shares are seen, so when one segment empties, the share of every other grows. While the
    segments in the total clearly differ, the one furthest from no change leaves it. `first` is the
    segment of the progenitors.
    """
    held = np.asarray(counts.any(axis=0))
    change, p = np.full((len(held), design.n_conditions - 1), np.nan), np.ones(len(held))
    counts, steady = counts[:, held], held.copy()
    while True:
        in_total = steady[held]
        total = counts[:, in_total].sum(axis=1, keepdims=True)
        change[held] = _shares(design, counts, total + 0 * counts, 1).compare().log2.T
        if held.sum() < 2:
            break
        whole = total + counts * ~in_total
        binomial = np.maximum(1 - counts.sum(axis=0) / whole.sum(axis=0), 1e-6)
        shares = _shares(design, counts, whole, binomial)
        p[held] = shares.compare().pval if tested else _as_if_replicated(shares)
        if steady.sum() < 2 or false_discovery_control(p[held])[in_total].min() >= LEVEL:
            break
        error = np.sqrt(1 / counts[:, in_total].sum(axis=0) + 1 / np.median(counts.sum(axis=0)))
        members = np.flatnonzero(steady)
        leaves = _leaving_the_total(change[steady], error, members == first, held.sum())
        if leaves.all() or not leaves.any():
            break
        steady[members[leaves]] = False
    return Abundance(change, p, steady)


def _leaving_the_total(change: Array, error: Array, is_first: Array, n_segments: int) -> Array:
    """Which of the segments in the total leave it next, from the `change` of each and its error.

    No change is that of the median segment, or of the first if that is more: progenitors that seem
    to gain on all that follows them have not multiplied, but have stopped differentiating. Unless
    there is such a block, over half of all `n_segments` stay.
    """
    own = np.nan_to_num(change)
    # A large segment has no more say in the median than a middling one.
    votes = np.ceil(10 * error.min() / error).astype(int)
    middle = np.median(np.repeat(own, votes, axis=0), axis=0)
    is_blocked = (change[is_first] > middle).any()
    if not is_blocked and len(own) - 1 <= n_segments / 2:
        return np.zeros(len(own), bool)

    unchanged = np.fmax(middle, change[is_first][0]) if is_blocked else middle
    distance, loss = np.abs(own - unchanged).max(axis=1), (unchanged - own).max(axis=1)
    furthest = (distance / error).argmax()
    leaves = np.arange(len(own)) == furthest
    if is_blocked and loss[furthest] >= distance[furthest]:
        is_like_the_loss = loss > loss[furthest] / 2
        return np.asarray((leaves | is_like_the_loss) & ~is_first)
    return np.asarray(leaves)


def _as_if_replicated(shares: Counts) -> Array:
    """P-values at a usual variance between samples, which serve only to choose the total."""
    return np.asarray(chdtrc(shares.design.n_tested, shares.likelihood_ratio(USUAL / 2)[1]))


def _first_segment(tree: Tree) -> int:
    """The root of the tree with the most segments, or of several such the largest."""
    return int(np.lexsort([tree.sizes, tree.above.sum(axis=1)])[-1])


def _shares(design: Design, counts: Array, total: Array, quasi_dispersion: Array | float) -> Counts:
    total = np.maximum(total, 0.5)
    expected = total * counts.sum(axis=0) / total.sum(axis=0)
    return Counts(design, counts, expected, np.broadcast_to(quasi_dispersion, counts.shape))


def shifts(tree: Tree, design: Design, unit: Array, changed: Array) -> tuple[Array, Array]:
    """The `shift` on each segment. Where its abundance or a sister's has `changed`, it must also
    hold further from the fork, since the share of that sister's strays changes too."""
    found = []
    for s in range(len(tree)):
        cells = np.flatnonzero((unit >= 0) & (tree.of_cell == s))
        later, p = shift(design, unit[cells], tree.time[cells])
        if tree.parent[s] >= 0 and changed[tree.parent == tree.parent[s]].any():
            clear = cells[np.argsort(tree.time[cells])[int(UNDECIDED * len(cells)) :]]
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
