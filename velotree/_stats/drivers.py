"""The genes that differ just after a fork, and the time from which each does."""

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from .._core.tree import Tree
from .._core.vectors import Array
from .gene_tests import across_fork
from .regression import Regression

EARLY = 1 / 3  # share of the cells past a fork that are just after it
FEWEST = 20  # cells of each side among those, if it has so many
LEVEL = 0.05  # adjusted p-value at which the sides differ at some time, and so have an onset
ONSET = 0.5  # share of their largest difference from which they do
STATIONS = 100


def regressions(tree: Tree, branch: int, log_depth: Array) -> list[Regression]:
    """The lead of a branch just after its fork, and how the two sides part from there on."""
    whole = across_fork(tree, branch, log_depth, 6)
    sides = [np.sort(tree.time[whole.cells & (whole.side == side)]) for side in (True, False)]
    enough = [time[:FEWEST][-1] for time in sides if len(time)]
    end = max([min((np.quantile(time, EARLY) for time in sides if len(time)), default=0), *enough])
    early = whole.cells & (tree.time <= end)
    return [Regression.of("lead", early, tree.time, log_depth, whole.side, 4), whole]


def table(
    early: Regression, whole: Regression, early_sums: Array, whole_sums: Array
) -> pd.DataFrame:
    """A row for each gene, under its number, with those most in favour of the branch first."""
    score, pval = early.test(early_sums)
    effect = _excess(early, early_sums, np.zeros(1))[0] * (score > 0)
    columns = {"effect": effect, "pval": pval, "pval_adj": false_discovery_control(pval)}
    found = pd.DataFrame(columns | {"onset": _onsets(whole, whole_sums)})
    clarity = -np.log(pval + 1e-300)
    return found.iloc[np.lexsort([-np.sign(effect) * score, -np.sign(effect) * clarity])]


def _excess(regression: Regression, sums: Array, time: Array) -> Array:
    own, others = (regression.fitted(sums, time, side=side) for side in (True, False))
    return np.asarray(own - others)


def _onsets(whole: Regression, sums: Array) -> Array:
    """The time from which the sides have `ONSET` of their largest difference, up to that; or NaN.
    A side that has ended stays as it was then."""
    sides = [whole.time[whole.cells & (whole.side == side)] for side in (True, False)]
    if not all(map(len, sides)):
        return np.full(sums.shape[1], np.nan)
    spans = np.array([np.quantile(time, [0.02, 0.95]) for time in sides])
    grid = np.linspace(spans[:, 0].min(), spans[:, 1].max(), STATIONS)
    own, others = (
        whole.fitted(sums, grid.clip(*span), side=side)
        for span, side in zip(spans, (True, False), strict=True)
    )
    peak = np.abs(own - others).argmax(axis=0)
    largest = (own - others)[peak, np.arange(len(peak))]
    station = np.arange(STATIONS)[:, None]
    is_short = ((own - others) * largest < ONSET * largest**2) & (station < peak)
    onset = grid[np.where(is_short, station + 1, 0).max(axis=0)]
    return np.where(false_discovery_control(whole.test(sums).pval) < LEVEL, onset, np.nan)
