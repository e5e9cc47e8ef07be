"""Loading a `Tree` from a result, and saving one to it."""

import numpy as np
import pandas as pd
from scipy.special import entr

from .._core.tree import Tree
from .._core.vectors import Array
from . import entries, names
from .entries import indices, pairs, storable
from .keys import NAMES
from .result import Result


def load_tree(result: Result) -> Tree:
    """The stored tree, under the names that its segments have in `obs`, where users rename them."""
    segments, lineages = result.entries["segments"], result.entries["lineages"]
    link_ends = result.entries.get("link_ends", {})
    of_cell, is_idle = indices(result.entries["segment_of_cell"]), np.asarray(segments["is_idle"])
    has_edges = result.done("tree")
    return Tree(
        names=_present_names(result, of_cell),
        parent=indices(segments["parent"]),
        fixed_spans=np.c_[segments["start"], segments["end"]] if "start" in segments else None,
        flow_score=np.atleast_1d(segments["flow"]) if "flow" in segments else None,
        idle=int(is_idle.argmax()) if is_idle.any() else -1,
        last=indices(lineages["segment"]),
        tips=indices(lineages["tip"]),
        tip_probability=np.asarray(lineages["probability"]),
        tip_evidence=np.asarray(lineages["evidence"]),
        of_cell=of_cell,
        time=result["pseudotime"],
        weights=result["lineages"],
        landmarks=result.landmarks,
        edges=result.edges if has_edges else None,
        fitted_edges=result.fitted_edges if has_edges else None,
        is_placed=bool(result.input.is_placed),
        candidates=entries.candidates_from(result.entries.get("candidates", {})),
        links=result.links,
        link_cells=pairs(link_ends.get("cells")),
        link_ends=pairs(link_ends.get("segments")),
        bridges=result.bridges,
    )


def save_tree(result: Result, tree: Tree) -> None:
    """Stage a tree."""
    segments = {
        "name": np.array(tree.names, object),
        "parent": tree.parent,
        "is_idle": np.arange(len(tree)) == tree.idle,
        "flow": tree.flow_score,
    }
    if tree.fixed_spans is not None:
        segments["start"], segments["end"] = tree.spans
    lineages = {
        "segment": tree.last,
        "tip": tree.tips,
        "probability": tree.tip_probability,
        "evidence": tree.tip_evidence,
    }
    result.put("segments", storable(segments))
    result.put("lineages", storable(lineages))
    result.put("segment_of_cell", tree.of_cell.astype(np.int16))
    result.put("candidates", entries.candidates_entry(tree.candidates))
    result.put("link_ends", storable({"cells": tree.link_cells, "segments": tree.link_ends}))
    result.put("fitted_tree", storable(tree.fitted_edges._asdict()) if tree.fitted_edges else {})
    result.landmarks, result.links, result.bridges = tree.landmarks, tree.links, tree.bridges

    if tree.edges is not None:
        result["tree"] = tree.edges
    result["pseudotime"] = tree.time
    result["segment"] = pd.Categorical.from_codes(tree.of_cell, tree.names)
    result["lineages"] = pd.DataFrame(tree.weights, columns=names.headings(tree.lineages))
    follow_names(result, tree)
    column = result.key("segment")
    if tree.sizes.all():
        result.remove([("uns", NAMES.format(column))])
    else:
        result.stage(("uns", NAMES.format(column)), names.reminder(column, tree.names))


def replace_time(result: Result, old: Array | None, new: Array) -> None:
    """Stage another pseudotime, and leave the segments as the user has them. Forks that an edit
    has fixed move to the same rank in the new time, or follow the cells if the `old` is lost."""
    result["pseudotime"] = new
    segments = result.entries.get("segments", {})
    for name in {"start", "end"} & segments.keys():
        fixed = segments.pop(name)
        if old is not None:
            segments[name] = np.interp(fixed, np.sort(old), np.sort(new))


def save_fates(result: Result, tree: Tree, chances: Array) -> None:
    """Stage the chance of each fate for each cell, and their entropy."""
    result.begin("fates")
    result["fates"] = pd.DataFrame(chances, columns=names.headings(tree.fates))
    result["entropy"] = entr(chances).sum(axis=1)


def follow_names(result: Result, tree: Tree) -> None:
    """Stage the tables in `obsm` whose columns lack the present names of the segments."""
    for field, columns in (("lineages", tree.lineages), ("fates", tree.fates)):
        if result.has(field) and isinstance(table := result.whole(field), pd.DataFrame):
            wanted = names.headings(columns)
            if list(table.columns) != wanted and table.shape[1] == len(wanted):
                result[field] = pd.DataFrame(result[field], columns=wanted)


def category_order(result: Result, tree: Tree) -> Array:
    """The segments in the order of the categories, which a user may have sorted or made text."""
    present = map(str, pd.Categorical(result.whole("segment")).categories)
    order = pd.Index(tree.names).get_indexer(list(dict.fromkeys([*present, *tree.names])))
    return np.asarray(order[order >= 0])


def _present_names(result: Result, of_cell: Array) -> list[str]:
    key, stored = result.key("segment"), result.entries["segments"]["name"]
    column = pd.Categorical(result.whole("segment"))[result.kept]
    found = names.match(column, of_cell, stored, result.adata.uns.get(NAMES.format(key)))
    if found is None:
        raise ValueError(
            f"obs[{key!r}] was edited: its cells are grouped differently, and only new names can "
            "be followed. Put the column back, or rerun vt.tl.lineages. Then add, drop or merge "
            "branches with vt.tl.edit."
        )
    return found
