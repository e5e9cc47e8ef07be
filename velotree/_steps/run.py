"""Running a public call: check, keep what still fits, compute the rest, warn, and write."""

from __future__ import annotations

import json
import time
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from .. import _check, _report
from .._core.parallel import resources
from .._io import columns
from .._io.fingerprint import digest
from .._io.keys import STEPS
from .._io.result import Result
from .._io.source import Source
from . import backbone, field, geometry

if TYPE_CHECKING:
    from collections.abc import Iterator

    from anndata import AnnData

# Each step's function and its arguments, in the order in which they run.
PIPELINE = {
    "reduce": (
        field.reduce,
        "vkey xkey transform use_rep velocity_rep mask_obs mask_var n_comps n_landmarks",
    ),
    "smooth_velocity": (field.smooth_velocity, "t_diff"),
    "project_velocity": (field.project_velocity, "radius n_neighbors"),
    "curves": (geometry.curves, "flavor root step margin"),
    "dissimilarity": (geometry.dissimilarity, "sigma_x sigma_t tol exact"),
    "tree": (geometry.tree, "threshold"),
    "lineages": (backbone.lineages, "n_tips tips groupby"),
    "pseudotime": (geometry.pseudotime, "mode"),
}
RANDOM = ("reduce", "dissimilarity")
ARRAY = "array:"  # marks the checksum that is recorded in place of a mask


@contextmanager
def editing(adata: AnnData, stem: str, *, copy: bool, n_jobs: int | None) -> Iterator[Result]:
    """A result to work on, which is written only if the work ends well."""
    result = Result(adata, stem)
    with resources(_check.threads(n_jobs), bars=_report.verbosity() >= 1):
        if copy:
            result.adata = adata.to_memory(copy=True) if adata.isbacked else adata.copy()
        yield result
    result.commit()


def run(
    target: str,
    adata: AnnData,
    *,
    key_added: str,
    copy: bool,
    rng: Any = 0,
    n_jobs: int | None = None,
    **arguments: Any,
) -> AnnData | None:
    """Run the step `target`, and whatever it needs. None stands for an argument not given."""
    given = {name: value for name, value in arguments.items() if value is not None}
    _check.parameters(given)
    seed, names = _check.seed(rng), list(PIPELINE)
    if given.get("exact"):
        geometry.refuse_exact(adata.n_obs)
    with editing(adata, key_added, copy=copy, n_jobs=n_jobs) as result:
        # Fail on an unknown name before the work, not after it.
        if "root" in given:
            columns.cells(adata, given["root"], "root")
        if "groupby" in given:
            columns.column(adata, "obs", given["groupby"])
        if target in ("pseudotime", "lineages"):
            result.require("tree", "curves")
            chain = [target]
        else:
            chain = names if target == "tree" else names[: names.index(target) + 1]
        ran = advance(result, chain, target, given, seed)
        for step in chain if target == "tree" else ran:
            for note in str(result.uns["steps"][step]["wrote"]).split():
                if note.startswith("diagnostics."):
                    _report.warn(result.uns["diagnostics"][note.removeprefix("diagnostics.")])
    return result.adata if copy else None


def advance(
    result: Result, chain: list[str], target: str, given: dict[str, Any], seed: int
) -> list[str]:
    """Bring each step of `chain` up to date, and return those that had to run.

    A step that the user ran lends its arguments to later calls. One that `tl.tree` ran does not
    lend them to the next `tl.tree`, which therefore depends on its own arguments alone.
    """
    before, ran = dict(result.uns["steps"]), []
    for step in chain:
        function, accepted = PIPELINE[step]
        old = before.get(step)
        asked = {name: given[name] for name in accepted.split() if name in given}
        final = target == "tree" and step in ("pseudotime", "lineages")
        lent = {}
        if old is not None and step != target and not final:
            lent = json.loads(old["lends" if target == "tree" else "given"])
        wanted = _restore(result, {**lent, **asked})
        own_seed = (
            seed if old is None or seed or step == target or not old["by_user"] else old["seed"]
        )
        if target != "tree" and old is not None and step != target:
            own_seed = old["seed"]
        if step == target or final:
            reason = None
        else:
            reason = _outdated(result, step, old, {**lent, **asked}, int(own_seed))
            if reason == "":
                _report.info(f"keeping the result of {STEPS[step].call}")
                continue
        _report.info(f"computing {STEPS[step].call}" + (f" again: {reason}" if reason else ""))
        kept_lends = old["lends"] if old is not None and not final else "{}"
        record = {
            "given": _encode(result, wanted),
            "lends": _encode(result, wanted) if step == target else kept_lends,
            "by_user": step == target or bool(old is not None and old["by_user"]),
            "seed": int(own_seed),
        }
        start = time.perf_counter()
        result.begin(step, record)
        function(result, wanted, np.random.default_rng(int(own_seed)))
        _report.info(f"    finished ({time.perf_counter() - start:.2f} s)")
        ran.append(step)
    return ran


def _outdated(
    result: Result, step: str, old: dict[str, Any] | None, wanted: dict[str, Any], seed: int
) -> str | None:
    """Why a step must run again; None if it has not run, and "" if it still fits."""
    if old is None:
        return None
    if not result.done(step):
        return "a step before it ran again, or its result was removed"
    if step == "reduce" and "weights" not in result.uns:
        return "an earlier velotree computed it"
    if step == "reduce" and not result.same_cells():
        return "the cells have changed"
    was, now = json.loads(old["given"]), json.loads(_encode(result, wanted))
    for name in was.keys() | now.keys():
        # Asking for the value that was chosen anyway changes nothing.
        if was.get(name, result.params.get(name) if name in now else None) != now.get(name):
            return f"`{name}` has changed"
    if step in RANDOM and seed != old["seed"]:
        return "`rng` has changed"
    if step == "reduce":
        source = Source.find(result.adata, wanted)
        sums = source.velocity_sums(result.kept)
        if source.digest(result.kept, sums) != result.uns["input"]["data"]:
            return "expression or velocity has changed"
    if _named_rows(result, wanted) != was.get("rows", ""):
        return "a column that it reads has changed"
    return ""


def _encode(result: Result, arguments: dict[str, Any]) -> str:
    """Arguments as JSON, with a checksum of the rows that they pick out."""

    def plain(value: Any) -> Any:
        return value.tolist() if hasattr(value, "tolist") else str(value)

    out = {name: value for name, value in arguments.items() if name != "rows"}
    for slot in ("obs", "var"):
        mask = out.get(f"mask_{slot}")
        if mask is not None and not isinstance(mask, str):
            out[f"mask_{slot}"] = ARRAY + digest(columns.mask(result.adata, slot, mask))
    if rows := _named_rows(result, out):
        out["rows"] = rows
    return json.dumps(out, default=plain, sort_keys=True)


def _named_rows(result: Result, arguments: dict[str, Any]) -> str:
    """A checksum of the masks and the root that are given by name, or ""."""
    adata, picked = result.adata, []
    for slot in ("obs", "var"):
        mask = arguments.get(f"mask_{slot}")
        if isinstance(mask, str) and not mask.startswith(ARRAY):
            picked.append(columns.mask(adata, slot, mask))
    if "root" in arguments:
        picked.append(columns.cells(adata, arguments["root"], "root"))
    return digest(*picked) if picked else ""


def _restore(result: Result, arguments: dict[str, Any]) -> dict[str, Any]:
    """Turn recorded masks back into arrays that fit the cells and genes of today."""
    out = {name: value for name, value in arguments.items() if name != "rows"}
    recorded = [n for n, value in out.items() if isinstance(value, str) and value.startswith(ARRAY)]
    if "mask_obs" in recorded:
        out["mask_obs"] = np.ones(result.adata.n_obs, bool)
        if result.has("position"):
            out["mask_obs"] = np.isin(np.arange(result.adata.n_obs), result.kept)
    if "mask_var" in recorded:
        left_out = result.uns.get("input", {}).get("left_out", [])
        out["mask_var"] = ~result.adata.var_names.isin(left_out)
    return out
