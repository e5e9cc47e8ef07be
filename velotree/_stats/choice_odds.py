"""Whether a condition changes the odds of taking each side of a fork."""

import numpy as np
from scipy.stats import false_discovery_control

from .._core.tree import Tree
from .._core.vectors import Array
from .design import Design
from .replicates import compare_means

UNDECIDED = 0.25  # share of each side's cells, from the fork on, among which some are a sister's


def choices(tree: Tree, design: Design, unit: Array) -> dict[str, Array]:
    """For each segment the log2 odds ratio of each other condition, and p-values; or NaN where
    there is no choice. A cell of unit -1 is left out."""
    odds = np.full((len(tree), design.n_conditions - 1), np.nan)
    p, adjusted = np.full((2, len(tree)), np.nan)
    for fork in np.unique(tree.parent[tree.parent >= 0]):
        sides, past = np.flatnonzero(tree.parent == fork), tree.past_fork(fork) & (unit >= 0)
        decided = [_decided(tree, past & tree.from_segment(side)) for side in sides.tolist()]
        counts = np.array([np.bincount(unit[cells], minlength=len(design)) for cells in decided])
        for side, own in zip(sides, counts, strict=True):
            odds[side], p[side] = _odds_ratio(design, own, counts.sum(axis=0) - own)
    if (tested := ~np.isnan(p)).any():
        adjusted[tested] = false_discovery_control(p[tested])
    return {"odds": odds, "choice_pval": p, "choice_pval_adj": adjusted}


def _decided(tree: Tree, side: Array) -> Array:
    cells = np.flatnonzero(side)
    return cells[np.argsort(tree.time[cells], kind="stable")[int(UNDECIDED * len(cells)) :]]


def _odds_ratio(design: Design, own: Array, others: Array) -> tuple[Array, float]:
    """A regression of each unit's empirical logit, with the variance of drawing its cells."""
    units = np.flatnonzero(total := own + others)
    if not own.any() or not others.any() or not (design := design.among(units)).n_tested:
        return np.full(design.n_conditions - 1, np.nan), np.nan
    # One cell is added to each unit, divided as all cells are, so that it favours no condition.
    share = own.sum() / total.sum()
    logit = np.log((own + share) / (others + 1 - share))[units]
    noise = 1 / ((total[units] + 1) * share * (1 - share))
    effects, p = compare_means(design, logit[:, None], noise[:, None])
    return effects[:, 0] / np.log(2), float(p[0])
