"""Turning a result of format 1 into format 2. No other module knows of earlier releases.

Format 1 grew from release to release, and a later release could add steps to a result that an
earlier one had saved. So each entry is judged by what it holds, and never the result as a whole.
"""

import json

import numpy as np
import pandas as pd

from .._core import forests
from .._core.fates.candidates import Candidate
from .._core.links.link import Link
from .._core.vectors import Array, unit
from .._data.checksums import as_floats
from . import entries
from .entries import Entry, Record, indices, pairs, storable
from .fields import Fields
from .keys import DEFAULT_STEM, STEPS

EARLIER = "an earlier velotree computed it"
SAME_NAME = 0.02  # added to the cosine by which a label fits a segment, to settle near ties
DECIDED = 0.99  # weight from which a cell lies on one lineage alone


def to_format_2(old: Entry, fields: Fields) -> Entry:
    """The entries of format 2 for the `old` ones, beside these fields. Neither is changed."""
    new: Entry = old | {"format": 2, "steps": {name: _step(name, old) for name in old["steps"]}}
    if fields.stem != DEFAULT_STEM and "fields" not in old:
        ran = (STEPS[name] for name in old["steps"] if name in STEPS)
        new["fields"] = " ".join(name for step in ran for name in step.optional_fields)
    if "input" in old:
        new["input"] = _input(old["input"])
        new.setdefault("weights", np.ones(int(old["params"]["n_comps"])))
    if "curves" in old:
        new |= _curves_and_links(old["curves"], old.get("links", {}))
    if "segments" in old:
        new |= _tree(old, fields)
    if "support" in old and "segments" in old:
        new["support"] = _support(old["support"], len(old["segments"]["last"]))
    if "comparison" in old:
        new["comparison"] = _comparison(old["comparison"])
    optional = ("links", "bridges", "candidates", "link_ends", "color_names")
    return {name: entry for name, entry in new.items() if name not in optional or len(entry)}


def _step(name: str, old: Entry) -> Entry:
    stored = old["steps"][name]
    given, lends = (json.loads(stored.get(part, "{}")) for part in ("given", "lends"))
    named = given.pop("rows", "")
    lends.pop("rows", None)
    if name in ("smooth_velocity", "project_velocity", "curves", "dissimilarity"):
        given.setdefault("flavor", "robust")  # the only way in which such a step could then run
    record = Record(
        given=given,
        lends=lends,
        seed=int(stored.get("seed", 0)),
        lent_seed=int(stored.get("seed", 0)) if stored.get("by_user") else 0,
        named=named,
        read=str(stored.get("read", "")),
        outdated=EARLIER if _is_outdated(name, old) else "",
    )
    kept = {part: stored[part] for part in ("wrote", "features") if part in stored}
    return entries.record_entry(record) | kept


def _is_outdated(step: str, old: Entry) -> bool:
    """Whether a step was computed by a method that has since been replaced."""
    curves, has_checksum = old.get("curves", {}), "read" in old["steps"][step]
    if "placed" in old.get("input", {}):
        return False
    if step != "dissimilarity":  # poor cells shaped its space, and no checksum covers the counts
        return step == "reduce"
    # Curves without edges were bent toward their cells, and compared under a wide kernel.
    return not has_checksum or (old["params"]["flavor"] == "robust" and "edges" not in curves)


def _input(old: Entry) -> Entry:
    new = old | {"is_placed": "placed" in old}
    if "velocity" in old:
        new["velocity"] = as_floats(np.asarray(old["velocity"]))
    return entries.input_entry(entries.input_from(new))


def _curves_and_links(curves: Entry, links: Entry) -> Entry:
    pasts = curves | {"neighbours": curves.get("edges"), "shift": links.get("shift")}
    columns = (links.get(name, ()) for name in ("is_cycle", "strength", "ends", "cells"))
    found = [
        Link("cycle" if is_cycle else "merge", strength, tail, head, np.flatnonzero(cells))
        for is_cycle, strength, (tail, head), cells in zip(*columns, strict=True)
    ]
    return {
        "curves": entries.pasts_entry(entries.pasts_from(pasts)),
        "links": entries.links_entry(found),
        "bridges": pairs(curves.get("bridges")).astype(np.int32),
    }


def _tree(old: Entry, fields: Fields) -> Entry:
    stored, placed = old["segments"], old["input"].get("placed")
    parent, last, link_cells = stored["parent"], stored["last"], pairs(stored.get("link_ends"))
    of_cell = stored["of_cell"] if "of_cell" in stored else _segments_by_labels(old, fields)
    if placed:
        idle, link_segments = placed["idle"], pairs(placed["link_ends"])
    else:
        idle = of_cell[old["landmarks"][-1]] if old["input"].get("n_empty") else -1
        link_segments = of_cell[link_cells]

    segments = {"name": stored["name"], "parent": parent, "is_idle": np.arange(len(parent)) == idle}
    if "span" in stored:
        segments["start"], segments["end"] = np.asarray(stored["span"]).T
    elif placed:
        end = np.asarray(placed["end"])
        segments["start"], segments["end"] = np.where(parent < 0, 0, end[parent]), end
    unknown = np.full(len(last), np.nan)
    lineages = {
        "segment": last,
        "tip": stored["tip"],
        "probability": stored.get("probability", unknown),
        "evidence": stored["evidence"][last] if "evidence" in stored else unknown,
    }
    colors = {"names": stored.get("first_names"), "of_segment": stored.get("first_place")}
    return {
        "segments": storable(segments),
        "lineages": storable(lineages),
        "segment_of_cell": np.asarray(of_cell, np.int16),
        "link_ends": storable({"cells": link_cells, "segments": link_segments}),
        "candidates": _candidates(old["candidates"]) if "candidates" in old else {},
        "color_names": storable(colors),
    }


def _candidates(old: Entry) -> Entry:
    table = pd.DataFrame({name: old[name] for name in old.keys() - {"cells", "offsets"}})
    table = table.rename(columns={"test": "decided_by", "passed": "accepted"})
    cells = np.split(indices(old["cells"]), old["offsets"][1:-1])
    rows = zip(table.to_dict("records"), cells, strict=True)
    return entries.candidates_entry([Candidate(cells=own, **row) for row, own in rows])


def _support(old: Entry, n_lineages: int) -> Entry:
    """With NaN for the intervals of the forks, and with no rivals."""
    unknown = np.full(len(old["segments"]), np.nan)
    rival = np.zeros((len(unknown), n_lineages), bool)
    return old | {"start": np.array([unknown, unknown]), "rival": rival, "rival_share": unknown}


def _comparison(old: Entry) -> Entry:
    """With NaN for the choices at forks, and for the shifts in time if they were not tested."""
    change = np.asarray(old["segments"]["change"])
    untested: Entry = {name: np.full(change.shape, np.nan) for name in ("shift", "odds")}
    for name in ("shift_pval", "shift_pval_adj", "choice_pval", "choice_pval_adj"):
        untested[name] = np.full(len(change), np.nan)
    untested["in_total"] = np.zeros(len(change), bool)  # which was not recorded
    return old | {"segments": untested | old["segments"]}


def _segments_by_labels(old: Entry, fields: Fields) -> Array:
    """Each cell's segment, where only its label in `obs` was stored, which users may have renamed.

    It is -1 if the labels no longer fit the segments. Such a tree is refused when it is loaded.
    """
    unknown = np.full(len(old["anchor"]), -1)
    is_there = all(map(fields.has, ("position", "segment", "lineages")))
    if not is_there or len(fields.kept) != len(unknown):
        return unknown
    column = pd.Categorical(fields.whole("segment"))[fields.kept]
    names, labels = pd.Index(old["segments"]["name"]), pd.Index(list(map(str, column.categories)))
    segment = names.get_indexer(labels)
    if "placed" not in old["input"]:
        segment = _pair_by_weights(column, segment, old["segments"], fields["lineages"])
    elif segment.min() < 0 and len(labels) == len(names):  # their weights are not their own
        segment = np.arange(len(names))
    return np.where(column.codes < 0, -1, segment[column.codes])


def _pair_by_weights(
    column: pd.Categorical, namesake: Array, stored: Entry, weights: Array
) -> Array:
    """For each label, the segment whose lineages the `weights` of its cells fit best."""
    from scipy.optimize import linear_sum_assignment

    used, segment = np.unique(column.codes[column.codes >= 0]), np.full(len(namesake), -1)
    serves = forests.ancestry(stored["parent"])[:, stored["last"]].astype(float)
    means = np.array([weights[column.codes == label].mean(axis=0) for label in used])
    fit = unit(means.reshape(len(used), serves.shape[1])) @ unit(serves).T
    fit += SAME_NAME * (namesake[used, None] == np.arange(len(serves)))
    rows, paired = linear_sum_assignment(fit, maximize=True)
    # A lineage that has cells of its own must have a label too.
    if not (weights[:, ~np.isin(stored["last"], paired)] > DECIDED).any():
        segment[used[rows]] = paired
    return segment
