"""Names for the segments."""

from collections import Counter

import numpy as np
import pandas as pd

from .._core.lineages.segments import Segments
from .._core.vectors import Array

EMPTY = "no counts"


def segment_names(tree: Segments, labels: pd.Series | None, given: dict[int, str]) -> list[str]:
    """Numbers, or names after the groups in `labels`. `given` has the user's own, by segment."""
    names = [f"S{s}" for s in range(len(tree))] if labels is None else _by_group(tree, labels)
    for s, name in (given | ({tree.idle: EMPTY} if tree.idle >= 0 else {})).items():
        names[s] = name or names[s]
    # Lineage names are column names, which h5ad and zarr turn into paths.
    names = [name.replace("/", "_").replace("\\", "_") for name in names]
    names = [name if name.strip(".") and name != "_index" else f"S{name}" for name in names]
    seen: Counter[str] = Counter()
    for s in np.lexsort([-np.bincount(tree.of_cell, minlength=len(tree)), ~tree.is_fate]):
        base = names[s]
        while seen[names[s]]:
            seen[base] += 1
            names[s] = f"{base} ({seen[base]})"
        seen[names[s]] += 1
    return names


def _by_group(tree: Segments, labels: pd.Series) -> list[str]:
    """A fate is named after the group at its end, and a stem after its commonest group.

    Any other segment is named after where it leads, unless one group is its own: most of the
    segment is that group, and most of that group is on it.
    """
    groups = pd.Categorical(labels)
    text = [str(name) for name in groups.categories]
    counts, late = np.zeros((2, len(tree), len(text) + 1))
    np.add.at(counts, (tree.of_cell, groups.codes), 1)  # a missing group counts last
    middle = pd.Series(tree.time).groupby(tree.of_cell).transform("median").to_numpy()
    np.add.at(late, (tree.of_cell, groups.codes), tree.time >= middle)
    counts, late = counts[:, :-1], late[:, :-1]

    def commonest(count: Array, s: int) -> str:
        return text[count[s].argmax()] if count[s].any() else f"S{s}"

    names = [commonest(late if tree.is_fate[s] else counts, s) for s in range(len(tree))]
    taken, destinies = {names[s] for s in np.flatnonzero(tree.is_fate)}, tree.destinies()
    size = np.bincount(tree.of_cell, minlength=len(tree))
    for s in np.flatnonzero(~tree.is_fate):
        group = counts[s].argmax() if len(text) else 0
        most = counts[s].max(initial=0)
        own = most > max(size[s], counts[:, group : group + 1].sum()) / 2
        if names[s] in taken or not (own or tree.parent[s] < 0):
            ends = tree.last[destinies[tree.above[s, tree.last]].any(axis=0)]
            fates = list(dict.fromkeys(names[end] for end in ends[np.argsort(-size[ends])]))
            more = f"{len(fates) - 2} more"
            names[s] = "to " + " + ".join(fates if len(fates) <= 3 else [*fates[:2], more])
        taken.add(names[s])
    return names
