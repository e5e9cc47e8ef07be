"""What the earlier steps have stored, when an edit has changed the cells of the tree."""

from dataclasses import replace

import numpy as np

from .._core import forests
from .._core.remainder import Remainder
from .._core.tree import Tree
from .._core.vectors import Array
from .._data.blocks import dense
from .._data.checksums import digest
from .freshness import present_velocity
from .keys import FIELDS
from .result import Result

# The fields that a saved tree replaces, and the quality of a cell, which stays what it is.
NOT_MASKED = {"tree", "segment", "lineages", "pseudotime", "qc_pass"}


def follow_cells(old: Result, new: Result, tree: Tree, remainder: Remainder) -> None:
    """Stage in `new` what `old` has stored of the cells that remain in an edited tree.

    `new` is `old` itself, in which the other cells become masked, or has only these cells.
    """
    pasts = old.pasts
    if len(remainder.cells) < len(old.kept):
        pasts = pasts.among(remainder)
        _keep_only(old, new, remainder)
    if tree.edges is not None:
        pasts = pasts.rerooted(forests.root_of(tree.edges.parent), remainder.marks)
    new.pasts = pasts


def _keep_only(old: Result, new: Result, remainder: Remainder) -> None:
    had_matrix, source = old.done("dissimilarity") and old.has_matrix, old.input
    if new is old:
        gone = np.delete(old.kept, remainder.cells)
        source = replace(source, dropped=np.array([*source.dropped, *old.adata.obs_names[gone]]))
        _mask(old, gone)
        new.kept = old.kept[remainder.cells]
    else:
        new.kept = np.arange(len(remainder.cells))
    new.landmarks = remainder.marks
    if old.wide_features is not None:
        new.wide_features = old.wide_features[remainder.sources]
    if had_matrix:
        new.vouch_for_matrix()
    velocity = present_velocity(new)
    new.input = replace(
        source,
        cells=digest(new["position"]),
        velocity=source.velocity if velocity is None else velocity,
        n_empty=source.n_empty if remainder.landmark[-1] >= 0 else 0,
        is_cut=True,
    )


def _mask(result: Result, rows: Array) -> None:
    """Give some rows the values of masked cells."""
    for name in filter(result.has, FIELDS.keys() - NOT_MASKED):
        values = dense(result.whole(name))
        is_flag = values.dtype == bool
        values = values.astype(bool if is_flag else np.result_type(values, 1.0))
        values[rows] = False if is_flag else np.nan
        if FIELDS[name][0] == "obsp":
            values[:, rows] = np.nan
        result.stage(result.place(name), values)
