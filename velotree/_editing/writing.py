"""From a draft to the stored results: in the same AnnData, or in one with the remaining cells."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core import forests
from .._core.vectors import Array
from .._expression.source import velocity_sums
from .._io import candidates
from .._io.fingerprint import digest
from .._io.keys import FIELDS, with_dependents
from .._io.names import unused
from .._io.result import Result
from .._scheduling.blocks import dense
from .cells import Remainder, lengths, mended
from .draft import GONE, Draft


def write(draft: Draft, old: Result, new: Result) -> None:
    """Stage the draft of `old` in `new`, and clear all that was derived from the old segments."""
    left = Remainder.of(draft.of_cell != GONE, old.landmarks, draft.time)
    number = np.full(len(draft.heirs) + 1, -1)
    number[[branch.number for branch in draft.branches]] = np.arange(len(draft.branches))
    segment, time = number[draft.of_cell[left.cells]], draft.time[left.cells]
    nested = number[[branch.parent.number if branch.parent else GONE for branch in draft.branches]]
    for step in with_dependents("lineages")[1:]:
        new.clear(step)
    if len(left.cells) < len(old.kept):
        _keep_only(left, old, new)
    if old.done("tree"):
        _write_tree(old, new, left, segment, nested, time)

    lineages = draft.lineages
    last = number[[branch.number for branch in lineages]]
    tips = left.number[[branch.tip for branch in lineages]].clip(0)  # placed cells may lack one
    through = forests.ancestry(nested)[:, last]
    evidence = np.where(through, [branch.evidence for branch in lineages], np.nan)
    span = np.array([(branch.start, branch.end) for branch in draft.branches], float)
    new.uns["segments"] = {
        "parent": nested,
        "last": last,
        "tip": tips,
        "evidence": np.fmax.reduce(evidence, axis=1),
        "probability": np.array([branch.probability for branch in lineages]),
        "span": span,
    }
    _write_links(draft, old, new, left, number)
    if new.is_placed:
        idle = number[[*draft.heirs, GONE][draft.before.idle]]
        new.uns["input"]["placed"] |= {"end": span[:, 1], "idle": idle}
    elif "candidates" in old.uns or any(not row.passed for row in draft.candidates):
        stays = left.number[old.landmarks.cells] >= 0
        new.uns["candidates"] = candidates.stored(
            [
                replace(row.within(left.landmark), segment=number[row.segment])
                for row in draft.candidates
                if (number[row.segment] >= 0 if row.segment >= 0 else stays[row.tip])
            ]
        )
    new.put_segments([branch.name for branch in draft.branches], segment, draft.weights())
    new.uns["params"]["n_tips"] = len(last)
    carry_colors(draft, old, new)


def _keep_only(left: Remainder, old: Result, new: Result) -> None:
    """Renumber all that counts cells or landmarks. Cells that stay in the AnnData become masked."""
    uns, had_matrix = new.uns, old.done("dissimilarity") and old.has_matrix
    if new.adata.n_obs == len(left.cells):
        new.kept = np.arange(len(left.cells))
    else:
        new.kept = old.kept[left.cells]
        _mask(old, new)
    uns.update(landmarks=left.marks.cells, anchor=left.marks.anchor)
    curves = old.curves.take(left.sources)
    uns["curves"] |= {"points": curves.points, "offsets": curves.offsets}
    if "time" in uns["curves"]:
        uns["curves"]["time"] = uns["curves"]["time"][left.cells]
    if "edges" in uns["curves"]:
        edges = left.landmark[uns["curves"]["edges"]].astype(np.int32)
        uns["curves"]["edges"] = edges[(edges >= 0).all(axis=1)]
    if "bridges" in uns["curves"]:
        ends = left.landmark[uns["curves"]["bridges"]].reshape(-1, 2).astype(np.int32)
        uns["curves"]["bridges"] = ends[(ends >= 0).all(axis=1)].ravel()
    if "varifold" in uns:
        uns["varifold"] = uns["varifold"][left.sources]
    if had_matrix:
        uns["steps"]["dissimilarity"]["features"] = digest(new.features)
    uns["input"] |= {"cells": digest(new["position"]), "is_cut": True}
    if old.n_empty and left.landmark[-1] < 0:
        uns["input"]["n_empty"] = 0
    if old.has_velocity:
        keys = old.params.get("vkey"), old.params.get("velocity_rep")
        uns["input"]["velocity"] = velocity_sums(new.adata, *keys, new.kept)


def _mask(old: Result, new: Result) -> None:
    """Give the cells that leave the values of masked cells, and remember them for a rerun."""
    gone = np.setdiff1d(old.kept, new.kept)
    names = [*new.uns["input"].get("dropped", ()), *new.adata.obs_names[gone]]
    new.uns["input"]["dropped"] = np.array(names, object)
    # The tree and the segments are written afresh, and the quality of a cell stays what it is.
    for name in FIELDS.keys() - {"tree", "segment", "lineages", "qc_pass"}:
        if new.has(name):
            values = dense(old.whole(name))
            values = values.astype(bool if values.dtype == bool else np.result_type(values, 1.0))
            values[gone] = False if values.dtype == bool else np.nan
            if name == "dissimilarity":
                values[:, gone] = np.nan
            new.stage_foreign(FIELDS[name][0], new.key(name), values)


def _write_tree(
    old: Result, new: Result, left: Remainder, segment: Array, nested: Array, time: Array
) -> None:
    """The tree of cells, along the new segments. Edges that move are kept as they were fitted too,
    since `tl.lineages` reads its branches from those."""
    number, marks = np.r_[left.number, -1], left.marks
    above, length = (values[left.cells] for values in old.tree())
    x = (old["position"] * old.weights)[left.cells]
    parent = mended(number[above], segment, nested, time, x, marks)
    new["tree"] = parent, (edges := lengths(parent, number[above], length, time))
    _reroot(new, forests.root_of(parent), left)
    if fitted := new.uns.pop("fitted_tree", None):
        above, length = fitted["parent"][left.cells], fitted["length"][left.cells]
    moved = (number[above] != parent) & (number[above] >= 0) & (parent >= 0)
    moved[marks.cells[marks.anchor[parent < 0]]] = False
    if moved.any():
        new.uns["fitted_tree"] = {
            "parent": np.where(moved, number[above], parent),
            "length": np.where(moved, length, edges),
        }


def _reroot(new: Result, root: Array, left: Remainder) -> None:
    """Let the curves' own time start at the `root` of each cell."""
    curves, marks = new.uns["curves"], left.marks
    curves["root"], curves["roots"] = marks.anchor[root[marks.cells]].astype(int), np.unique(root)
    curves["time"] = np.maximum(curves["time"] - curves["time"][root], 0)


def _write_links(draft: Draft, old: Result, new: Result, left: Remainder, number: Array) -> None:
    """Keep the links whose ends remain, but for a merge within one route."""
    cells = np.asarray(old.uns["segments"].get("link_ends", ()), int).reshape(-1, 2)
    ends = number[draft.of_cell[cells]]
    if new.is_placed:
        ends = number[np.array(draft.heirs)[draft.before.link_ends]]
    leads = forests.ancestry(new.uns["segments"]["parent"])
    kept = [
        k
        for k in draft.links
        if ends[k].min() >= 0
        and (draft.before.links[k].kind == "cycle" or not leads[ends[k, 1], ends[k, 0]])
    ]
    new.uns["segments"]["link_ends"] = cells = left.number[cells[kept]].clip(0)
    if new.is_placed:
        new.uns["input"]["placed"]["link_ends"] = ends[kept]
    stored: dict[str, Any] = new.uns.get("links", {})
    if stored:
        stored |= {name: stored[name][kept] for name in ("is_cycle", "strength")}
        own = left.landmark[stored["ends"][kept]]
        stored["ends"] = np.where(own >= 0, own, left.marks.anchor[cells])
        stored["cells"] = stored["cells"][kept][:, left.sources]
    if "shift" in stored:
        stored["shift"] = stored["shift"][left.sources]


def carry_colors(draft: Draft, old: Result, new: Result) -> None:
    """Let each segment keep its colour. Unless colours are stored, they are chosen by the names
    that the segments first had, so that an edit need not load matplotlib."""
    stored, key = old.uns["segments"], f"{old.key('segment')}_colors"
    first = list(stored.get("first_names", draft.before.names))
    before, place = stored.get("first_place", range(len(first))), []
    former = [-1 if branch.relabelled else branch.former for branch in draft.branches]
    for branch, s in zip(draft.branches, former, strict=True):
        place.append(before[s] if s >= 0 else len(first))
        first += [unused(branch.name, first)] * (s < 0)
    new.uns["segments"] |= {"first_names": np.array(first, object), "first_place": np.array(place)}
    if key in old.adata.uns or new.adata is not old.adata:  # a subtree may lack some groups
        from matplotlib.colors import to_hex

        from .._colors import segment_colors, unlike

        known = segment_colors(old)
        colors = [known[name] for name in draft.before.names]
        spare = iter(unlike(colors, len(draft.branches)))
        found = [colors[s] if s >= 0 else next(spare) for s in former]
        new.stage_foreign("uns", key, np.array([to_hex(color) for color in found], object))


def record(result: Result, entries: list[tuple[str, str, str, int]]) -> None:
    """Add the (action, name, other name, cells) of one call to the table of edits."""
    table = pd.DataFrame(entries, columns=["action", "name", "to", "n_cells"])
    earlier = result.uns.get("edits")
    table.insert(0, "call", 1 if earlier is None else earlier["call"].max() + 1)
    table = pd.concat([earlier, table], ignore_index=True)
    result.uns["edits"] = table.astype(dict.fromkeys(("action", "name", "to"), object))


def rename(draft: Draft, old: Result, new: Result) -> None:
    """Stage a draft that differs from `old` in its names alone. All other results still hold."""
    new.put_segments([branch.name for branch in draft.branches], draft.of_cell, old["lineages"])
    new.segments()  # which renames the columns of the fates
    carry_colors(draft, old, new)
