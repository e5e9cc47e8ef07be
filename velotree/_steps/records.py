"""The arguments of a step as they are stored, and whether the data behind them have changed."""

import json
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from .._arguments import columns, roots
from .._expression import covariates
from .._io.fingerprint import digest
from .._io.result import Result
from .base import Step
from .plan import DEFAULT_FLAVOR, UPSTREAM, Record
from .reduce import Reduce

S = TypeVar("S", bound=Step)
READS = {"smooth_velocity": "velocity", "project_velocity": "smoothed", "curves": "projected"}
ARRAY = "array:"  # marks the checksum that is recorded in place of a mask


def read(result: Result, name: str) -> Record:
    """How a step was run."""
    stored = result.uns["steps"][name]
    given, lends = (
        {name: value for name, value in json.loads(stored[part]).items() if name != "rows"}
        for part in ("given", "lends")
    )
    return Record(given, lends, bool(stored["by_user"]), int(stored["seed"]))


def entry(result: Result, step: Step, record: Record) -> dict[str, Any]:
    """What is stored of a step, with a checksum of the rows that its arguments pick out."""
    given = encode(result, step)
    if rows := _named_rows(result, given):
        given["rows"] = rows
    given_text, lends = (json.dumps(part, sort_keys=True) for part in (given, record.lends))
    stored = {"given": given_text, "lends": lends, "by_user": record.by_user, "seed": record.seed}
    return stored | {"read": _read(result, step.name)}


def _read(result: Result, name: str) -> str:
    """A checksum of what a step takes from the one before it, which the user may replace."""
    if name in READS:
        return digest(result.field(READS[name]))
    return digest(result.curves.points) if name == "dissimilarity" else ""


def encode(result: Result, step: Step) -> dict[str, Any]:
    """The arguments as JSON would return them."""
    out = step.given()
    for slot in ("obs", "var"):
        if not isinstance(mask := out.get(f"mask_{slot}", ""), str):
            out[f"mask_{slot}"] = ARRAY + digest(columns.mask(result.adata, slot, mask))
    if roots.is_mask(out.get("root")):
        rows = roots.parts(result.adata, out["root"])[0]
        out["root"] = {"cells": result.adata.obs_names[rows]}
    return json.loads(json.dumps(out, default=_plain))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    return sorted(value, key=str) if pd.api.types.is_list_like(value) else str(value)


def complete(result: Result, step: S, given: dict[str, Any]) -> S:
    """`step`, with the arguments that it lacks taken from a record. Masks follow their rows."""
    lent = {name: value for name, value in given.items() if name not in step.given()}
    if str(lent.get("mask_obs")).startswith(ARRAY):
        rows = np.arange(result.adata.n_obs)
        lent["mask_obs"] = np.isin(rows, result.kept if result.has("position") else rows)
        lent["mask_obs"] |= result.adata.obs_names.isin(
            result.uns.get("input", {}).get("dropped", [])
        )
    if str(lent.get("mask_var")).startswith(ARRAY):
        left_out = result.uns.get("input", {}).get("left_out", [])
        lent["mask_var"] = mask = ~result.adata.var_names.isin(left_out)
        same_count = len(result.uns.get("input", {}).get("velocity", ())) == len(mask)
        if same_count and (~mask).sum() < len(left_out):
            raise ValueError("The genes have been renamed. Rerun vt.pp.reduce with its mask_var=.")
    return replace(step, **lent)


def repeat(result: Result, step: S) -> S:
    """`step`, with the arguments that it last ran with."""
    return complete(result, step, read(result, step.name).given)


def spoiled(result: Result, name: str) -> str:
    """Why a step's result would not fit the data even with the same arguments; or ""."""
    if not result.done(name):
        return UPSTREAM
    stored = result.uns["steps"][name]
    given = json.loads(stored["given"])
    try:
        if name == Reduce.name:
            if result.is_placed:
                return "its cells were placed on a reference"
            if "genes" not in result.uns["input"]:
                return "an earlier velotree computed it"
            if result.uns["input"].get("is_cut"):
                return "cells were taken out of its tree"
            if not result.same_cells():
                return "the cells have changed"
            source = repeat(result, Reduce()).source(result.adata)
            data = source.checksums(result.kept)[0]
            if data != result.uns["input"]["data"]:
                return "expression or velocity has changed"
        elif "read" not in stored or (name == "curves" and "bridges" not in result.uns["curves"]):
            return "an earlier velotree computed it"
        elif stored["read"] != _read(result, name):
            return "the result of the step before it was replaced"
        same = _named_rows(result, given) == given.get("rows", "")
    except (IndexError, KeyError, ValueError):
        return "something that it read is gone"
    return "" if same else "a column that it reads has changed"


def predates_narrow_kernel(result: Result) -> bool:
    """Whether the default's curves are bent toward their cells, as earlier releases drew them."""
    return result.params["flavor"] == DEFAULT_FLAVOR and "edges" not in result.uns["curves"]


def _named_rows(result: Result, arguments: dict[str, Any]) -> str:
    """A checksum of the columns, cells and groups that are given by name, or ""."""
    adata, picked = result.adata, []
    for slot in ("obs", "var"):
        if not (mask := arguments.get(f"mask_{slot}", ARRAY)).startswith(ARRAY):
            picked.append(columns.mask(adata, slot, mask))
    if "root" in arguments:
        picked += roots.parts(adata, arguments["root"])
    if "time_key" in arguments:
        picked.append(columns.times(adata, arguments["time_key"]))
    if "batch_key" in arguments:
        picked.append(pd.factorize(columns.column(adata, "obs", arguments["batch_key"]))[0])
    picked += [covariates.column(adata, n) for n in covariates.names(arguments.get("covariates"))]
    return digest(*picked) if picked else ""
