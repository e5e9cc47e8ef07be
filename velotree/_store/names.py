"""The names of the segments, which users may change in `obs`. They are matched by their cells."""

from collections.abc import Container, Iterable
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from .._core.vectors import Array


def safe(name: str) -> str:
    """A name that can head a column, which h5ad and zarr turn into a path."""
    name = name.replace("/", "_").replace("\\", "_")
    return name if name.strip(".") and name != "_index" else f"S{name}"


def unused(name: str, taken: Container[str]) -> str:
    """The name, with as many primes as it needs to differ from those `taken`."""
    return next(new for primes in count() if (new := name + "'" * primes) not in taken)


def headings(names: Iterable[str]) -> list[str]:
    """The columns of a table in `obsm` for these lineages."""
    out: list[str] = []
    for name in names:
        out.append(unused(safe(name), out))
    return out


def reminder(key: str, names: list[str]) -> dict[str, Any]:
    """The names in the form that `AnnData.rename_categories` keeps up to date, as for scanpy's
    tests. A segment without cells needs this, since any subset drops its category."""
    return {"params": {"groupby": key}, "names": np.zeros(1, [(name, np.int8) for name in names])}


def match(column: pd.Categorical, codes: Array, stored: Array, reminded: Any) -> list[str] | None:
    """The name that each segment has in `column`, or None if that groups the cells differently.

    `codes` are the cells' segments. One without cells is known by its place among the categories;
    or else it has its name in the `reminder`, if that fits the others, or its `stored` one.
    """
    labels = [str(name) for name in column.categories]
    if len(labels) == len(stored) and np.array_equal(column.codes, codes):
        return labels if len(set(labels)) == len(labels) else None
    label = np.full(len(stored), -1)
    label[codes] = column.codes
    if (column.codes < 0).any() or (codes < 0).any() or (label[codes] != column.codes).any():
        return None
    seen = {s: labels[i] for s, i in enumerate(label) if i >= 0}
    spare = () if reminded is None else reminded["names"].dtype.names
    if len(spare) != len(stored) or any(spare[s] != name for s, name in seen.items()):
        spare = tuple(stored)
    names = [seen.get(s, str(name)) for s, name in enumerate(spare)]
    return names if len(set(names)) == len(names) else None
