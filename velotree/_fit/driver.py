"""The whole method from top to bottom, and the calls that run a part of it."""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

from anndata import AnnData

from .. import _check
from .._aliases import Seed
from .._core import method
from .._core.parallel import meanwhile
from .._core.tree import Tree
from .._store.access import writing
from .._store.freshness import require, require_branchable
from .._store.trees import replace_time, save_tree
from . import paper, robust
from .branching import FindLineages, JoinCells, MeasureTime
from .plan import WHOLE_FIT
from .reduce import Reduce
from .schedule import Schedule, refitting
from .step import KeptStep
from .steps import CompareCurves, ProjectVelocity, SmoothVelocity, TraceCurves
from .velocity_test import with_flow_scores
from .workspace import Workspace


class Steps(NamedTuple):
    """The steps of the method in their order, each with its arguments."""

    reduce: Reduce = Reduce()
    smooth: SmoothVelocity = SmoothVelocity()
    project: ProjectVelocity = ProjectVelocity()
    trace: TraceCurves = TraceCurves()
    compare: CompareCurves = CompareCurves()
    join: JoinCells = JoinCells()
    lineages: FindLineages = FindLineages()
    time: MeasureTime = MeasureTime()

    @property
    def cached(self) -> list[KeptStep]:
        """Those whose results a later call may keep."""
        return [step for step in self if isinstance(step, KeptStep)]


def fit_tree(work: Workspace, steps: Steps, seed: int) -> Tree:
    """Run the method, and return its tree."""
    result = work.result

    # Each of these steps stores its result, and runs only if that is missing or outdated.
    schedule = Schedule(work, steps.cached, WHOLE_FIT, seed)
    schedule.update(steps.reduce)  # position and velocity in a small space, and the landmarks
    with work.reading_counts():  # which later steps need, on a thread of its own
        schedule.update(steps.smooth)  # the velocity under a heat kernel
        schedule.update(steps.project)  # and in the tangent spaces of the data
    schedule.update(steps.trace)  # the roots, and each landmark's curve back to its own

    if result.params["flavor"] == "robust":
        traced = work.traced()
        # Judge the groups of cells that may be fates, on a thread of its own.
        with meanwhile(partial(method.judge_groups, traced, traced.pasts.time)) as judged:
            schedule.update(steps.compare)  # the varifold distance between the curves
        with refitting(result, steps.join):
            fates = method.find_fates(judged())
            # Give each cell a parent, along the forks between those fates.
            edges = robust.join_cells(result, traced, fates, steps.join.threshold)
    else:
        schedule.update(steps.compare)
        with refitting(result, steps.join):
            # The published method gives each cell a parent first, and that may move the root.
            edges = paper.join_cells(result, steps.join.threshold)
            traced = work.traced()
            fates = method.find_fates(method.judge_groups(traced, edges.rising(traced.pasts.time)))

    # Put each cell on a segment between the forks, and name the segments.
    with refitting(result, steps.lineages):
        tree = steps.lineages.run(result, traced, fates, edges)
        if work.is_kept:  # test whether the measured velocity runs along each segment
            tree = with_flow_scores(result, tree, result.kept)

    # Measure pseudotime along the edges.
    with refitting(result, steps.time):
        assert tree.edges is not None
        return replace(tree, time=steps.time.run(result, tree.edges))


def run_tree(
    adata: AnnData, steps: Steps, *, rng: Seed, n_jobs: int | None, key_added: str, copy: bool
) -> AnnData | None:
    """Do the work of `tl.tree`."""
    seed = _check.seed(rng)
    with writing(adata, key_added, copy=copy, n_jobs=n_jobs) as result:
        for step in steps:
            step.check(result)
        save_tree(result, fit_tree(Workspace(result), steps, seed))
        for step in steps:
            result.warn_of(step.name)
    return result.adata if copy else None


def run_step(
    adata: AnnData,
    asked: KeptStep,
    *,
    rng: Seed = 0,
    n_jobs: int | None,
    key_added: str,
    copy: bool,
) -> AnnData | None:
    """Run one of the first five steps, after any before it that is missing or outdated."""
    seed, defaults = _check.seed(rng), Steps().cached
    steps = [*defaults[: [step.name for step in defaults].index(asked.name)], asked]
    with writing(adata, key_added, copy=copy, n_jobs=n_jobs) as result:
        asked.check(result)
        schedule = Schedule(Workspace(result), steps, asked.name, seed)
        for step in steps:
            schedule.update(step)
        for name in schedule.jobs:
            result.warn_of(name)
    return result.adata if copy else None


def run_lineages(
    adata: AnnData, asked: FindLineages, *, n_jobs: int | None, key_added: str, copy: bool
) -> AnnData | None:
    """Find the fates and the segments afresh, on the tree of cells as it was fitted."""
    with writing(adata, key_added, copy=copy, n_jobs=n_jobs) as result:
        asked.check(result)
        require_branchable(result)
        had_moved = result.fitted_edges is not None
        edges = result.fitted_edges or result.edges
        with refitting(result, asked):
            traced = Workspace(result).traced()
            fates = method.find_fates(method.judge_groups(traced, edges.rising(traced.pasts.time)))
            tree = with_flow_scores(result, asked.run(result, traced, fates, edges), result.kept)

        # Edges that move keep each cell's distance from its root, but not its depth.
        mode, has_moved = result.params["mode"], had_moved or tree.fitted_edges is not None
        if result.has("pseudotime") and not (has_moved and mode == "depth"):
            time = result["pseudotime"]
        else:
            assert tree.edges is not None
            time = tree.edges.pseudotime(mode)
        save_tree(result, replace(tree, time=time))
        result.warn_of(asked.name)
    return result.adata if copy else None


def run_pseudotime(
    adata: AnnData, asked: MeasureTime, *, key_added: str, copy: bool
) -> AnnData | None:
    """Measure pseudotime afresh, and keep the segments."""
    with writing(adata, key_added, copy=copy, n_jobs=None) as result:
        asked.check(result)
        require(result, "tree", "curves")
        old = result["pseudotime"] if result.has("pseudotime") else None
        with refitting(result, asked):
            replace_time(result, old, asked.run(result, result.edges))
    return result.adata if copy else None
