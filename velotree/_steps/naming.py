"""Names for the segments."""

from collections import Counter

import numpy as np
import pandas as pd

from .._core.lineages.assignment import Lineages
from .._core.vectors import Array


def segment_names(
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
