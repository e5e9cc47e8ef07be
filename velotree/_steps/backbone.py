"""The step from the cell tree to named segments and lineages."""

from __future__ import annotations

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core import trees
from .._core.branches import find_branches
from .._core.lineages import prune
from .._io import columns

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
    near = result.near
    agreement, n_tips = result.at_landmarks("agreement"), given.get("n_tips")
    named: dict[int, str] = {}
    if "tips" in given:
        named = _given_tips(result, given["tips"], groupby, parent, time)
        tree = trees.root_of(parent)
        mains = find_branches(parent, time[landmarks], near, agreement, int((parent < 0).sum()))
        tips = [*named, *(b.tip for b in mains if tree[b.tip] not in tree[list(named)])]
    else:
        if n_tips is not None and n_tips < (parent < 0).sum():
            raise ValueError(f"There are {(parent < 0).sum()} trees, so `n_tips` cannot be fewer.")
        tips = [b.tip for b in find_branches(parent, time[landmarks], near, agreement, n_tips)]
        if n_tips is not None and len(tips) < n_tips:
            raise ValueError(f"`n_tips` is {n_tips}, but the tree has only {len(tips)}. Lower it.")
    state = np.hstack([result["position"], near.weight * result["velocity"]], dtype=np.float32)
    found = prune(parent, np.array(tips), state, time, landmarks, anchor)

    labels = None if groups is None else groups.iloc[result.kept]
    names = _names(found, time, labels, named)
    result["segment"] = pd.Categorical.from_codes(found.segment, names)
    result["lineages"] = pd.DataFrame(found.weights, columns=[names[s] for s in found.last])
    result.uns["segments"] = {
        "name": np.array(names, dtype=object),
        "parent": found.parent,
        "last": found.last,
        "tip": landmarks[found.tip],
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
