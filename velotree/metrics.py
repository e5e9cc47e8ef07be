"""Scores of a tree against a known answer in dyngen's form, as the simulator writes it."""

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from ._core import forests
from ._core.vectors import Array
from ._data import columns
from ._docs import shared
from ._store.access import read_tree

__all__ = ["evaluate", "ordering_accuracy"]


def ordering_accuracy(
    pseudotime: ArrayLike, true_time: ArrayLike, *, paths: ArrayLike | None = None
) -> float:
    """The paper's measure: the percentage of pairs of cells that are in the right order.

    Pairs tied in the truth are left out, a predicted tie counts half, and a pair with a NaN
    counts as wrong. The time taken is n log n, so every pair is counted.

    Parameters
    ----------
    pseudotime
        Predicted time of each cell.
    true_time
        True time of each cell.
    paths
        A mask of cells for each path from a root to a tip. Only cells on one path are compared,
        and the paths are averaged. By default all cells are on one path.

    Examples
    --------
    >>> round(vt.metrics.ordering_accuracy([0.0, 0.5, 0.4], [1, 2, 3]), 1)
    66.7
    """
    got, want = np.asarray(pseudotime, float), np.asarray(true_time, float)
    masks = (
        np.ones((1, want.size), bool) if paths is None else np.atleast_2d(np.asarray(paths, bool))
    )
    if want.ndim != 1 or got.shape != want.shape or masks.shape[1] != len(want):
        raise ValueError("`pseudotime`, `true_time` and each of `paths` need one value a cell.")
    masks = masks & ~np.isnan(want)
    scores = [_right(got[on], want[on]) / _untied(want[on]) for on in masks if _untied(want[on])]
    if not scores:
        raise ValueError("`true_time` orders no pair of cells. Give at least two different times.")
    return 100 * float(np.mean(scores))


@shared
def evaluate(adata: AnnData, *, key: str = "velotree") -> dict[str, float]:
    """Score the tree against ``uns["milestone_network"]`` and ``obs`` from, to and percentage.

    Parameters
    ----------
    {adata}
    {key}

    Returns
    -------
    ``order``, the :func:`ordering_accuracy`; ``branch``, the adjusted Rand index between found
    and true segments; ``root``, the true time of the earliest cell, from 0 to 1; ``tips`` and
    ``true_tips``. Masked cells are left out.

    Examples
    --------
    >>> adata = vt.datasets.simulate(n_cells=600)
    >>> vt.tl.tree(adata)
    >>> scores = vt.metrics.evaluate(adata)
    >>> scores["tips"], scores["order"] > 95
    (3, True)
    """
    from sklearn.metrics import adjusted_rand_score

    result, tree = read_tree(adata, key)
    time, paths = _answer(adata)
    time, paths = time[result.kept], paths[:, result.kept]
    segment = np.unique(paths, axis=1, return_inverse=True)[1].ravel()
    return {
        "order": ordering_accuracy(tree.time, time, paths=paths),
        "branch": float(adjusted_rand_score(segment, tree.of_cell)),
        "root": float((time[tree.time.argmin()] - time.min()) / np.ptp(time)),
        "tips": len(tree.last),
        "true_tips": len(paths),
    }


def _answer(adata: AnnData) -> tuple[Array, Array]:
    """True times, and a mask of cells for each true path."""
    if "milestone_network" not in adata.uns:
        raise KeyError(
            "adata has no uns['milestone_network']. Use ordering_accuracy on your own times."
        )
    network = pd.DataFrame(adata.uns["milestone_network"])
    to, length = pd.Index(network["to"].astype(str)), network["length"].to_numpy(float)
    before = to.get_indexer(network["from"].astype(str)) if to.is_unique else None
    if before is None or len(forests.preorder(before)) < len(before):
        raise ValueError(
            "uns['milestone_network'] cycles or converges, so it is no tree to score against."
        )
    edge = to.get_indexer(columns.column(adata, "obs", "to").astype(str))
    along = columns.column(adata, "obs", "percentage").to_numpy(float)
    time = forests.accumulate(before, length[before])[edge] + along * length[edge]
    tips = np.setdiff1d(np.arange(len(before)), before)
    return time, np.array([np.isin(edge, forests.path(before, tip)) for tip in tips])


def _untied(values: Array) -> float:
    """The number of pairs that differ."""
    counts = np.unique(values, return_counts=True)[1].astype(float)
    return float(len(values) ** 2 - counts @ counts) / 2


def _right(got: Array, want: Array) -> float:
    """Pairs in the right order, plus half of those tied: Kendall's tau gives right minus wrong."""
    from scipy.stats import kendalltau

    got, want = got[~np.isnan(got)], want[~np.isnan(got)]
    scale = np.sqrt(_untied(got) * _untied(want))
    return float(_untied(want) + (kendalltau(got, want).statistic * scale if scale else 0)) / 2
