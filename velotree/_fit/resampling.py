"""Fitting the tree again on some of its landmarks, in the same space and by the same rules."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _report
from .._core import forests
from .._core.field import landmarks
from .._core.field.unsmoothed import UnsmoothedCounts
from .._core.tree import Tree
from .._core.vectors import Array
from .._data import columns
from .._store.entries import Input
from .._store.result import Result
from .branching import JoinCells, MeasureTime
from .driver import Steps, fit_tree
from .reduce import Reduce
from .schedule import as_last_run
from .steps import CompareCurves, ProjectVelocity, SmoothVelocity, TraceCurves
from .workspace import Workspace


def refit(result: Result, tree: Tree, counts: UnsmoothedCounts | None, drawn: Array) -> Tree:
    """The tree of the `drawn` landmarks alone."""
    cells, params = tree.landmarks.cells[drawn], result.params
    sample = AnnData(shape=(len(cells), 0))
    trace = as_last_run(result, TraceCurves(flavor=params["flavor"]))
    if trace.root is not None:
        top = forests.root_of(tree.parent)[tree.of_cell[cells]]
        earliest = pd.Series(tree.time[cells], sample.obs_names).groupby(top).idxmin()
        trace = replace(trace, root=list(earliest))
    if trace.time_key is not None:
        sample.obs[trace.time_key] = columns.times(result.adata, trace.time_key)[result.kept[cells]]
    steps = Steps(
        reduce=_BorrowSpace(whole=result, cells=cells),
        smooth=SmoothVelocity(t_diff=params["t_diff"]),
        project=ProjectVelocity(
            radius=params["radius"], n_neighbors=min(params["n_neighbors"], len(cells) - 1)
        ),
        trace=trace,
        compare=as_last_run(result, CompareCurves(flavor=params["flavor"])),
        join=as_last_run(result, JoinCells()),
        time=MeasureTime(mode=params["mode"]),
    )

    def borrow_counts(own: Result) -> UnsmoothedCounts | None:
        return counts and counts.sample(drawn[own.landmarks.cells])

    work = Workspace(Result(sample, "refit"), borrow_counts, is_kept=False)
    with _report.muted():
        return fit_tree(work, steps, seed=0)


@dataclass(frozen=True, kw_only=True)
class _BorrowSpace(Reduce):
    """Stands in for the first step. Each of some `cells` keeps its place, and is a landmark."""

    whole: Result
    cells: Array

    def given(self) -> dict[str, Any]:
        return {}

    def run(self, work: Workspace, rng: np.random.Generator) -> None:
        result, whole = work.result, self.whole
        x, v = whole["position"][self.cells], whole["velocity"][self.cells]
        result.kept = np.arange(len(x))
        result["position"], result["velocity"], result.weights = x, v, whole.weights
        result.landmarks = landmarks.select(x, v, whole.weights, len(x), rng)
        result.input = Input(cells="")
        result.note("quality", coherence=whole.quality["coherence"], drift=whole.quality["drift"])
