"""Confidence in the root and the branches, by refitting on resampled cells."""

from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _check, _limits, _report
from .._accessors import accepting_accessors
from .._aliases import Seed
from .._core import forests
from .._core.field.unsmoothed import UnsmoothedCounts
from .._core.parallel import progress
from .._core.tree import Tree
from .._core.vectors import Array
from .._data import columns
from .._docs import shared
from .._fit.branching import JoinCells, MeasureTime
from .._fit.driver import Steps, fit_tree
from .._fit.reduce import Reduce
from .._fit.schedule import as_last_run
from .._fit.steps import CompareCurves, ProjectVelocity, SmoothVelocity, TraceCurves
from .._fit.workspace import Workspace, read_counts
from .._stats.recovery import links_recovered, segments_recovered
from .._store.access import deriving
from .._store.freshness import require
from .._store.result import Result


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
    ``obs["velotree_pseudotime_sd"]``. The support of a first segment is that of its root, and NaN
    if you gave the root.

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
        hits, linked = np.zeros(len(tree)), np.zeros(len(tree.links))
        times = np.full((n_replicates, len(landmarks)), np.nan)
        for replicate in progress(range(n_replicates), "support"):
            drawn = np.sort(generator.choice(result.n_live, size, replace=False))
            other = _refit(result, tree, drawn, counts, is_rooted=is_rooted)
            hits += segments_recovered(tree, other, landmarks[drawn])
            linked += links_recovered(tree, other, landmarks[drawn])
            times[replicate, drawn] = other.time

        is_first = tree.parent < 0
        share = np.where(is_rooted & is_first, np.nan, hits / n_replicates)
        of_roots = float(share[is_first & (np.arange(len(tree)) != tree.idle)].min())
        result.begin("support")
        result.put_findings(
            "support", {"segments": share, "root": of_roots, "links": linked / n_replicates}
        )
        result["pseudotime_sd"] = _spread(times)[tree.landmarks.anchor]
        result.note("params", n_replicates=n_replicates, fraction=float(fraction))
    return result.adata if copy else None


def _refit(
    result: Result, tree: Tree, drawn: Array, counts: UnsmoothedCounts | None, *, is_rooted: bool
) -> Tree:
    """The tree of the `drawn` landmarks alone, in the same space and with the same arguments."""
    cells, params = tree.landmarks.cells[drawn], result.params
    x, v = result["position"][cells], result["velocity"][cells]
    sample = AnnData(shape=(len(cells), 0), obsm={"x": x, "v": v})
    trace = replace(as_last_run(result, TraceCurves(flavor=params["flavor"])), root=None)
    if is_rooted:
        top = forests.root_of(tree.parent)[tree.of_cell[cells]]
        earliest = pd.Series(tree.time[cells], sample.obs_names).groupby(top).idxmin()
        trace = replace(trace, root=list(earliest))
    if trace.time_key is not None:
        sample.obs[trace.time_key] = columns.times(result.adata, trace.time_key)[result.kept[cells]]
    n, d = x.shape
    steps = Steps(
        reduce=Reduce(use_rep="x", velocity_rep="v", n_comps=min(d, n - 1), n_landmarks=n),
        smooth=SmoothVelocity(t_diff=params["t_diff"]),
        project=ProjectVelocity(
            radius=params["radius"], n_neighbors=min(params["n_neighbors"], n - 1)
        ),
        trace=trace,
        compare=as_last_run(result, CompareCurves(flavor=params["flavor"])),
        join=as_last_run(result, JoinCells()),
        time=MeasureTime(mode=params["mode"]),
    )

    def borrow_counts(refit: Result) -> UnsmoothedCounts | None:
        return counts and counts.sample(drawn[refit.landmarks.cells])

    with _report.muted():
        return fit_tree(Workspace(Result(sample, "refit"), borrow_counts), steps, seed=0)


def _spread(times: Array) -> Array:
    """Standard deviations of the columns. A cell drawn less than twice gets the typical one."""
    seen = np.count_nonzero(~np.isnan(times), axis=0) >= 2
    spread = np.nanstd(times[:, seen], axis=0, ddof=1)
    out = np.full(len(seen), np.median(spread) if seen.any() else np.nan)
    out[seen] = spread
    return out
