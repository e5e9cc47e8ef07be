"""Genes that change along a lineage, and genes that differ across a fork."""

import numpy as np
import pandas as pd
from scipy.stats import false_discovery_control

from .._core.tree import Tree
from .._core.vectors import Array
from .regression import Regression


def along_lineage(tree: Tree, lineage: int, log_depth: Array, df: int) -> Regression:
    cells, time = tree.course(lineage)
    return Regression.of("trend", cells, time, log_depth, cells, df)


def across_fork(tree: Tree, branch: int, log_depth: Array, df: int) -> Regression:
    cells = tree.past_fork(tree.parent[branch])
    return Regression.of("parting", cells, tree.time, log_depth, tree.from_segment(branch), df)


def table(regression: Regression, sums: Array) -> pd.DataFrame:
    """A row for each gene."""
    score, pval = regression.test(sums)
    effect = _largest_change if regression.question == "trend" else _late_excess
    columns = {"effect": effect(regression, sums), "score": score, "pval": pval}
    return pd.DataFrame(columns | {"pval_adj": false_discovery_control(pval)})


def _largest_change(regression: Regression, sums: Array) -> Array:
    """The fitted curve's largest departure from its start."""
    time = regression.time[regression.cells] if regression.cells.any() else 0
    curve = regression.fitted(sums, np.quantile(time, np.linspace(0.02, 0.98, 30)))
    change = curve - curve[0]
    return np.take_along_axis(change, np.abs(change).argmax(axis=0)[None], axis=0)[0]


def _late_excess(regression: Regression, sums: Array) -> Array:
    """The branch's lead over its sisters, each in the later half of its own time."""
    levels = []
    for side in (True, False):
        time = regression.time[regression.cells & (regression.side == side)]
        start, end = np.quantile(time if len(time) else 0, [0, 0.98])
        levels.append(regression.fitted(sums, np.linspace((start + end) / 2, end, 10), side=side))
    return np.asarray(levels[0].mean(axis=0) - levels[1].mean(axis=0))
