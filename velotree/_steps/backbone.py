"""The step from the cell tree to named segments and lineages."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core import placement, trees
from .._core.lineages import prune
from .._core.tips import Candidates
from .._io import columns
from . import diagnose, geometry

if TYPE_CHECKING:
    from .._core._types import Array
    from .._core.lineages import Lineages
    from .._io.result import Result


def lineages(result: Result, given: dict[str, Any], _: np.random.Generator) -> None:
    if "tips" in given and "n_tips" in given:
        raise ValueError("Give `tips` or `n_tips`, not both.")
    landmarks, anchor, groupby = result.landmarks, result.anchor, given.get("groupby")
    groups = None if groupby is None else columns.column(result.adata, "obs", groupby)
    above = result.tree()[0]
    # The paper's tree can run against curve length, so take the latest time on the way down.
    time = trees.accumulate(above, result.uns["curves"]["time"], np.maximum)
    parent = np.where(above[landmarks] < 0, -1, anchor[above[landmarks]])
    parent[parent == np.arange(len(parent))] = -1
    near, n_tips = result.near, given.get("n_tips")
    candidates = Candidates.of(near, parent, result.at_landmarks("agreement"))
    named: dict[int, str] = {}
    if "tips" in given:
        named = _given_tips(result, given["tips"], groupby, parent, time)
        tips = candidates.at(list(named))
    elif n_tips is None:
        tips = candidates.real()
        result.note("quality", resolution=candidates.resolution)
        result.note("diagnostics", **diagnose.branch_doubts(candidates))
    elif n_tips < (parent < 0).sum():
        raise ValueError(f"There are {(parent < 0).sum()} trees, so `n_tips` cannot be fewer.")
    elif len(tips := candidates.best(n_tips)) < n_tips:
        raise ValueError(f"`n_tips` is {n_tips}, but the tree has only {len(tips)}. Lower it.")
    scale = np.r_[result.weights, near.weight * result.weights].astype(np.float32)
    state = np.hstack([result["position"], result["velocity"]]) * scale
    found = prune(candidates.parent, tips, state, time, landmarks, anchor)

    if not geometry.is_paper(result):
        joints = np.union1d(landmarks, np.flatnonzero(above < 0))
        leads, features = trees.ancestry(found.parent), result.features[anchor[joints]]
        above = placement.uncross(above, time, found.segment, leads, joints, features)
        result["tree"] = above, time - time[above]
        if result.done("pseudotime"):
            result["pseudotime"] = geometry.along_tree(result, result.params["mode"])

    labels = None if groups is None else groups.iloc[result.kept]
    names = _names(found, time, labels, named)
    result["segment"] = pd.Categorical.from_codes(found.segment, names)
    result["lineages"] = pd.DataFrame(found.weights, columns=[names[s] for s in found.last])
    result.uns["segments"] = {
        "name": np.array(names, dtype=object),
        "parent": found.parent,
        "last": found.last,
        "tip": landmarks[found.tip],
        "evidence": found.evidence,
    }
    result.note("params", n_tips=len(tips), **({} if groupby is None else {"groupby": groupby}))


def _given_tips(
    result: Result, tips: Any, groupby: str | None, parent: Array, time: Array
) -> dict[int, str]:
    """The landmark at each of the user's tips, and its name if the tip is a group."""
    if isinstance(tips, str):
        tips = [tips]
    elif isinstance(tips, tuple) and len(tips) == 2 and tips[0] in list(result.adata.obs.columns):
        tips = [(tips[0], value) for value in np.atleast_1d(tips[1]).tolist()]
    found: dict[int, str] = {}
    for given in tips:
        is_group = groupby is not None and isinstance(given, str)
        tip = (groupby, given) if is_group and given not in result.adata.obs_names else given
        cells = result.among_kept(tip, "tip")
        late = cells[np.argsort(time[cells])[int(0.9 * len(cells))]]
        found[int(result.anchor[late])] = "" if isinstance(tip, str) else str(tip[1])
    if not found or len(found) < len(tips) or (parent[list(found)] < 0).any():
        raise ValueError("`tips` must name one or more distinct cells or groups, none at a root.")
    return found


def _names(
    found: Lineages, time: Array, labels: pd.Series | None, named: dict[int, str]
) -> list[str]:
    """Number the segments, or name each after its commonest group; last ones after their end."""
    is_last = np.isin(np.arange(len(found.parent)), found.last)
    names = [f"S{s}" for s in range(len(found.parent))]
    if labels is not None:
        for s in range(len(names)):
            cells = np.flatnonzero(found.segment == s)
            if is_last[s] and len(cells):
                cells = cells[time[cells] >= np.median(time[cells])]
            counts = labels.iloc[cells].value_counts()
            if counts.sum():
                names[s] = str(counts.index[0])
    for s, tip in zip(found.last, found.tip, strict=True):
        names[s] = named.get(tip) or names[s]
    # Lineage names are column names, which h5ad and zarr turn into paths.
    names = [name.replace("/", "_").replace("\\", "_") for name in names]
    names = [name if name.strip(".") and name != "_index" else f"S{name}" for name in names]
    seen: Counter[str] = Counter()
    for s in np.argsort(~is_last, kind="stable"):
        base = names[s]
        while seen[names[s]]:
            seen[base] += 1
            names[s] = f"{base} {seen[base]}"
        seen[names[s]] += 1
    return names
