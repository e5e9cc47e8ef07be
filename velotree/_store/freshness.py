"""Whether stored results are there, and still fit the data beside them."""

import numpy as np

from .._core.vectors import Array
from .._data.checksums import as_floats, digest, velocity_sums
from .derived import DERIVED
from .keys import DEFAULT_STEM
from .result import OUTPUTS, Result


def require(result: Result, *steps: str) -> None:
    """Refuse results that are missing, or that no longer fit the cells or their velocity."""
    for step in (*steps, "reduce"):
        if not result.done(step):
            raise _missing(result, step)
    if not has_same_cells(result):
        cause = "The cells have been subset, reordered or joined"
    elif not _has_same_velocity(result):
        cause = "The velocity has changed"
    else:
        return
    call = "ingest(adata, adata_ref" if result.input.is_placed else "tree(adata"
    raise ValueError(f"{cause} since velotree ran. Rerun vt.tl.{call}{_option(result)}).")


def require_branchable(result: Result) -> None:
    """Refuse a result from which no new branches can be read."""
    require(result, "tree", "curves", "dissimilarity")
    if (record := result.record("dissimilarity")) and record.outdated:
        raise ValueError(
            f"The result of vt.tl.dissimilarity is outdated: {record.outdated}. New branches "
            f"cannot be read from it. Rerun vt.tl.tree(adata{_option(result)})."
        )


def has_same_cells(result: Result) -> bool:
    return digest(result["position"]) == result.input.cells


def present_velocity(result: Result) -> Array | None:
    """A checksum of each column of the tree's velocity, if that is still there."""
    adata, vkey, rep = result.adata, result.params.get("vkey"), result.params.get("velocity_rep")
    is_there = rep in adata.obsm if rep else bool(vkey) and vkey in adata.layers
    return as_floats(velocity_sums(adata, vkey, rep, result.kept)) if is_there else None


def _has_same_velocity(result: Result) -> bool:
    """Dropping genes, or the velocity itself, leaves a tree true. Changing it does not."""
    sums = present_velocity(result)
    return sums is None or bool(np.isin(sums, result.input.velocity).all())


def _missing(result: Result, step: str) -> KeyError:
    call = OUTPUTS[step].call
    if step not in DERIVED and result.done("reduce") and result.input.is_placed:
        return KeyError(
            "These cells were placed on a reference by vt.tl.ingest, and have no result of "
            f"vt.{call}. Use the reference, or run vt.tl.tree(adata) for a tree of their own."
        )
    cure = call if step in DERIVED else "tl.tree"
    return KeyError(
        f"adata has no result of vt.{call} under {result.stem!r}. "
        f"Run vt.{cure}(adata{_option(result)}) first."
    )


def _option(result: Result) -> str:
    return "" if result.stem == DEFAULT_STEM else f", key_added={result.stem!r}"
