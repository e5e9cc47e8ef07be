"""Segments that agree with the cell tree, by Sankoff's parsimony algorithm (Sankoff 1975)."""

import numpy as np

from ..parallel import kernel
from ..vectors import Array


@kernel
def along_tree(parent: Array, order: Array, cost: Array, nested: Array) -> Array:
    """The cheapest segment for each cell of a tree, which is its parent's or one after that.

    `cost` is cells x segments, and `nested` is the segments' own parent array, parents first.
    `order` has the cells with parents first.
    """
    cost, segment = cost.copy(), np.zeros(len(parent), np.int64)
    choice = np.empty(cost.shape, np.int64)  # of each cell, for each segment of its parent
    for i in order[:0:-1]:
        for s in range(len(nested)):
            choice[i, s] = s
        for s in range(len(nested) - 1, 0, -1):
            if cost[i, s] < cost[i, nested[s]]:
                cost[i, nested[s]], choice[i, nested[s]] = cost[i, s], choice[i, s]
        for s in range(len(nested)):
            cost[parent[i], s] += cost[i, s]
    for i in order[1:]:
        segment[i] = choice[i, segment[parent[i]]]
    return segment
