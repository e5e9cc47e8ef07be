"""Running the steps that are missing or outdated, and recording how each ran."""

import json
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .. import _report
from .._aliases import Flavor
from .._data import columns, covariates, roots
from .._data.checksums import digest
from .._store.entries import Record
from .._store.freshness import has_same_cells
from .._store.keys import STEPS
from .._store.refits import begin_refit
from .._store.result import Result
from .plan import UPSTREAM, WHOLE_FIT, Job, plan
from .reduce import Reduce
from .step import FlavoredStep, KeptStep, Step, check_among
from .workspace import Workspace

S = TypeVar("S", bound=Step)
READS = {"smooth_velocity": "velocity", "project_velocity": "smoothed", "curves": "projected"}
ARRAY = "array:"  # marks the checksum that is recorded in place of a mask


class Schedule:
    """The plan for one call of the step `target`, which needs `steps`."""

    def __init__(self, work: Workspace, steps: Sequence[KeptStep], target: str, seed: int) -> None:
        self._work, self._steps, result = work, steps, work.result
        before = {step.name: old for step in steps if (old := result.record(step.name))}
        self._flavor = _flavor_of_call(result, steps, target, before)
        asked = {step.name: _as_recorded(result, self._in_flavor(step)) for step in steps}
        spoiled = {
            name: _spoiled(result, name, old) for name, old in before.items() if name != target
        }
        self.jobs = plan(target, asked, seed, before, result.params, spoiled)

    def update(self, step: KeptStep) -> None:
        """Run a step, unless its stored result still holds."""
        result = self._work.result
        if (job := self.jobs.get(step.name)) is None:
            _report.info(f"keeping the result of {STEPS[step.name].call}")
            return
        step = _completed(result, self._in_flavor(step), job.record.given)
        if isinstance(step, Reduce):
            in_use = int(columns.mask(result.adata, "obs", step.mask_obs).sum())
            for later in self._steps:
                later.check_size(in_use)
        read = _input_checksum(result, step.name) if self._work.is_kept else ""
        with refitting(result, step, replace(job, record=replace(job.record, read=read))):
            step.run(self._work, np.random.default_rng(job.record.seed))

    def _in_flavor(self, step: KeptStep) -> KeptStep:
        return replace(step, flavor=self._flavor) if isinstance(step, FlavoredStep) else step


@contextmanager
def refitting(result: Result, step: Step, job: Job | None = None) -> Iterator[None]:
    """Clear a step and all that rests on it, and record and log how it runs now."""
    job, start = job or Job(Record()), time.perf_counter()
    again = f" again: {job.reason}" if job.reason else ""
    _report.info(f"computing {STEPS[step.name].call}{again}")
    given = _as_recorded(result, step)
    named = _named_checksum(result, given)
    begin_refit(result, step.name, replace(job.record, given=given, named=named))
    yield
    _report.info(f"    finished ({time.perf_counter() - start:.2f} s)")


def as_last_run(result: Result, step: S) -> S:
    """`step`, with the arguments that it lacks taken from its last run."""
    return _completed(result, step, (result.record(step.name) or Record()).given)


def _flavor_of_call(
    result: Result, steps: Sequence[Step], target: str, before: Mapping[str, Record]
) -> Flavor:
    """The flavor that is asked for, or else the stored one.

    `tl.tree` forgets the arguments of an earlier `tl.tree`, so for it the stored flavor is that
    of the last step that the user ran.
    """
    stored = [old.lends for old in before.values()] if target == WHOLE_FIT else [result.params]
    flavor: Flavor = "robust"
    for arguments in (*stored, *(step.given() for step in steps)):
        flavor = arguments.get("flavor", flavor)
    check_among(Flavor, flavor=flavor)
    return flavor


def _as_recorded(result: Result, step: Step) -> dict[str, Any]:
    """The arguments of a step as JSON would return them."""
    out = step.given()
    for slot in ("obs", "var"):
        if not isinstance(mask := out.get(f"mask_{slot}", ""), str):
            out[f"mask_{slot}"] = ARRAY + digest(columns.mask(result.adata, slot, mask))
    if roots.is_mask(out.get("root")):
        rows = roots.root_rows(result.adata, out["root"])[0]
        out["root"] = {"cells": result.adata.obs_names[rows]}
    return json.loads(json.dumps(out, default=_for_json))


def _for_json(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return sorted(value, key=str) if pd.api.types.is_list_like(value) else str(value)


def _completed(result: Result, step: S, recorded: dict[str, Any]) -> S:
    """`step`, with the arguments that it lacks taken from a record. Masks follow their rows."""
    adata, source = result.adata, result.input
    lent = {name: value for name, value in recorded.items() if name not in step.given()}
    if str(lent.get("mask_obs")).startswith(ARRAY):
        rows = np.arange(adata.n_obs)
        is_kept = np.isin(rows, result.kept if result.has("position") else rows)
        lent["mask_obs"] = is_kept | adata.obs_names.isin(source.dropped)
    if str(lent.get("mask_var")).startswith(ARRAY):
        is_left_out = adata.var_names.isin(source.left_out)
        if len(source.velocity) == adata.n_vars and is_left_out.sum() < len(source.left_out):
            raise ValueError("The genes have been renamed. Rerun vt.pp.reduce with its mask_var=.")
        lent["mask_var"] = ~is_left_out
    return replace(step, **lent)


def _spoiled(result: Result, step: str, record: Record) -> str:
    """Why a step's result would not fit the data even with the same arguments; or ""."""
    if record.outdated:
        return record.outdated
    if not result.done(step):
        return UPSTREAM
    try:
        if step == Reduce.name and (reason := _changed_source(result)):
            return reason
        if record.read != _input_checksum(result, step):
            return "the result of the step before it was replaced"
        if record.named != _named_checksum(result, record.given):
            return "a column that it reads has changed"
    except (IndexError, KeyError, ValueError):
        return "something that it read is gone"
    return ""


def _changed_source(result: Result) -> str:
    """How the cells or their layers differ from those that were reduced; or ""."""
    if result.input.is_placed:
        return "its cells were placed on a reference"
    if result.input.is_cut:
        return "cells were taken out of its tree"
    if not has_same_cells(result):
        return "the cells have changed"
    source = as_last_run(result, Reduce()).source(result.adata)
    if source.checksum(result.kept) != result.input.data:
        return "expression or velocity has changed"
    return ""


def _input_checksum(result: Result, step: str) -> str:
    """A checksum of what a step takes from the one before it, which the user may replace."""
    if step in READS:
        return digest(result.field(READS[step]))
    return digest(result.pasts.curves.points) if step == "dissimilarity" else ""


def _named_checksum(result: Result, arguments: dict[str, Any]) -> str:
    """A checksum of the columns, cells and groups that are given by name, or ""."""
    adata, picked = result.adata, []
    for slot in ("obs", "var"):
        if not (mask := arguments.get(f"mask_{slot}", ARRAY)).startswith(ARRAY):
            picked.append(columns.mask(adata, slot, mask))
    if "root" in arguments:
        picked += roots.root_rows(adata, arguments["root"])
    if "time_key" in arguments:
        picked.append(columns.times(adata, arguments["time_key"]))
    if "batch_key" in arguments:
        picked.append(pd.factorize(columns.column(adata, "obs", arguments["batch_key"]))[0])
    picked += [covariates.column(adata, n) for n in covariates.names(arguments.get("covariates"))]
    return digest(*picked) if picked else ""
