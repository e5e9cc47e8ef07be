"""The drivers of the branches that a user names."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .._check import not_among
from .._core.tree import Tree
from .._data.genes import Genes
from .._data.single_cells import LoggedCells
from .._store.result import Result


def find_branch(tree: Tree, name: object) -> int:
    """The segment of that name, which must have a sister."""
    n_children = np.bincount(tree.parent + 1)
    branches = [
        tree.names[s] for s, p in enumerate(tree.parent) if p >= 0 and n_children[p + 1] > 1
    ]
    if str(name) not in branches:
        raise not_among("segment that starts at a fork:", name, branches)
    return tree.names.index(str(name))


def driver_tables(
    result: Result, tree: Tree, source: Genes, branches: Sequence[int]
) -> list[pd.DataFrame]:
    """The table of `get.drivers` for each of some segments, from one pass over the cells."""
    from .._stats import drivers

    cells = LoggedCells.of(source, result.kept, result.weighted_position)
    pairs = [drivers.regressions(tree, branch, cells.log_depth) for branch in branches]
    sums = iter(cells.add_up([regression.sums for pair in pairs for regression in pair]))
    tables = [drivers.table(early, whole, next(sums), next(sums)) for early, whole in pairs]
    for table in tables:
        table.insert(0, "gene", source.names[table.index].astype(str))
    return [table.reset_index(drop=True) for table in tables]
