"""Confidence in the root and the branches, by refitting on resampled cells."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _check, _limits
from .._accessors import accepting_accessors
from .._aliases import Seed
from .._core.parallel import threaded_map
from .._core.tree import Tree
from .._core.vectors import Array
from .._docs import shared
from .._fit import resampling
from .._fit.schedule import as_last_run
from .._fit.steps import TraceCurves
from .._fit.workspace import read_counts
from .._stats.recovery import Refit, commonest_rivals, fork_intervals
from .._store.access import deriving
from .._store.freshness import require

REFITS_AT_ONCE = 4  # since each holds its own curves and features


@accepting_accessors
@shared
def support(
    adata: AnnData,
    *,
    n_replicates: int = 20,
    fraction: float = 0.8,
    rng: Seed = 0,
    n_jobs: int | None = None,
    key_added: str = "velotree",
    copy: bool = False,
) -> AnnData | None:
    """Refit the tree on random subsets of the cells, and count how often each part comes back.

    The refits keep the reduced space and the smoothing parameters. They are told a `root` or
    `time_key` that you gave, but never `n_tips` or `tips`, so a branch that you forced has to earn
    its support.

    Parameters
    ----------
    {adata}
    n_replicates
        Number of refits.
    fraction
        Share of the cells, or of the landmarks, in each.
    {rng}
    {n_jobs}
    {write}

    Returns
    -------
    Writes ``uns["velotree"]["support"]``, which :func:`velotree.get.segments`,
    :func:`velotree.get.links` and :func:`velotree.pl.tree` show, and
    ``obs["velotree_pseudotime_sd"]``. ``obs["velotree_segment_support"]`` is the share of the
    refits with a cell that put it on its segment. The support of a first segment is that of its
    root, and NaN if you gave the root.

    Examples
    --------
    >>> adata = vt.datasets.simulate("bifurcating", n_cells=400)
    >>> vt.tl.tree(adata)
    >>> vt.tl.support(adata, n_replicates=3)
    >>> vt.get.segments(adata)["support"].tolist()
    [1.0, 1.0, 1.0]
    """
    _check.whole("n_replicates", n_replicates, 2)
    _limits.check("replicates", n_replicates, "`n_replicates`", "A hundred are plenty.")
    _check.number("fraction", fraction, below=1)
    generator = np.random.default_rng(_check.seed(rng))
    with deriving(adata, key_added, copy=copy, n_jobs=n_jobs) as (result, tree):
        require(result, "tree")
        landmarks, size = tree.landmarks.cells, round(fraction * result.n_live)
        _check.enough_cells(size)
        is_rooted, counts = as_last_run(result, TraceCurves()).root is not None, read_counts(result)
        draws = [
            np.sort(generator.choice(result.n_live, size, replace=False))
            for _ in range(n_replicates)
        ]
        others = threaded_map(
            partial(resampling.refit, result, tree, counts),
            draws,
            "support",
            at_once=REFITS_AT_ONCE,
        )
        refits = [
            Refit(tree, other, landmarks[drawn]) for other, drawn in zip(others, draws, strict=True)
        ]
        result.begin("support")
        result.put_findings("support", _findings(tree, refits, fraction, is_rooted=is_rooted))
        times = _by_landmark(refits, [refit.other.time for refit in refits])
        result["pseudotime_sd"] = _for_all_cells(tree, times.std())
        stays = _by_landmark(refits, [refit.keeps_cells() for refit in refits])
        result["segment_support"] = _for_all_cells(tree, stays.mean())
        result.note("params", n_replicates=n_replicates, fraction=float(fraction))
    return result.adata if copy else None


def _findings(
    tree: Tree, refits: list[Refit], fraction: float, *, is_rooted: bool
) -> dict[str, Any]:
    is_first = tree.parent < 0
    share = np.mean([refit.segments() for refit in refits], axis=0)
    share[is_rooted & is_first] = np.nan
    rival, rival_share = commonest_rivals(tree, refits)
    return {
        "segments": share,
        "root": float(share[is_first & (np.arange(len(tree)) != tree.idle)].min()),
        "links": np.mean([refit.links for refit in refits], axis=0),
        "start": fork_intervals(tree, refits, fraction),
        "rival": rival,
        "rival_share": rival_share,
    }


def _by_landmark(refits: list[Refit], values: list[Array]) -> pd.DataFrame:
    """Refits x landmarks, with NaN for those that were not drawn."""
    marks = refits[0].first.landmarks
    out = np.full((len(refits), len(marks.cells)), np.nan)
    for row, refit, own in zip(out, refits, values, strict=True):
        row[marks.anchor[refit.cells]] = own
    return pd.DataFrame(out)


def _for_all_cells(tree: Tree, values: pd.Series) -> Array:
    """The value of each cell's landmark. One that was drawn too seldom gets the typical one."""
    return np.asarray(values.fillna(values.median()))[tree.landmarks.anchor]
