"""The tips that a user names, as cells and landmarks."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.vectors import Array
from .._data import columns
from .._store.result import Result

LATE = 0.9  # the quantile of time at which a group's tip lies


class GivenTip(NamedTuple):
    cells: Array  # among the kept ones
    name: str  # of the group, or "" for one cell


def by_landmark(result: Result, tips: Any, time: Array) -> dict[int, GivenTip]:
    """The user's `tips`, each by the landmark at its end."""
    found: dict[int, GivenTip] = {}
    named: dict[int, Any] = {}
    for name in as_list(result.adata, tips):
        tip = read_tip(result, name)
        if (landmark := late_landmark(result, tip.cells, time)) in result.pasts.root:
            raise ValueError(f"The tip {name!r} is at a root. Leave it out of `tips`.")
        if landmark in found:
            raise ValueError(
                f"The tips {named[landmark]!r} and {name!r} end in one cell. `tips` must name "
                "distinct cells or groups."
            )
        found[landmark], named[landmark] = tip, name
    if not found:
        raise ValueError("`tips` must name one or more distinct cells or groups.")
    return found


def as_list(adata: AnnData, tips: Any) -> list[Any]:
    """An item for each tip."""
    if not pd.api.types.is_list_like(tips):
        return [tips]
    if isinstance(tips, tuple) and len(tips) == 2 and tips[0] in list(adata.obs.columns):
        return [(tips[0], value) for value in np.atleast_1d(tips[1]).tolist()]
    return list(tips)


def read_tip(result: Result, given: Any) -> GivenTip:
    """One tip: a cell's name, (obs column, value), or a group of the tree's `groupby`."""
    is_cell = isinstance(given, str) and given in result.adata.obs_names
    is_pair = isinstance(given, tuple | list)
    if not is_cell and not is_pair and result.named_column("groupby") is not None:
        given = (result.params["groupby"], given)
    (cells,) = result.among_kept([columns.cells(result.adata, given, "tip")], f"tip {given!r}")
    return GivenTip(cells, "" if isinstance(given, str) else str(given[1]))


def late_landmark(result: Result, cells: Array, time: Array) -> int:
    """The landmark of a late one of some cells."""
    in_order = cells[np.argsort(time[cells])]
    return int(result.landmarks.anchor[in_order[int(LATE * len(cells))]])
