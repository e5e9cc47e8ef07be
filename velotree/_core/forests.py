"""Operations on a forest held as a parent array. None of them recurses."""

import numpy as np

from .vectors import Array


def accumulate(parent: Array, edge: Array, combine: np.ufunc = np.add) -> Array:
    """Combine `edge` values from the root down to each node, by pointer jumping. Roots give 0."""
    up = np.where(parent < 0, np.arange(len(parent)), parent)
    total = np.where(parent < 0, 0, edge).astype(float)
    while (up != up[up]).any():
        total, up = combine(total, total[up]), up[up]
    return total


def depth(parent: Array) -> Array:
    """Edges between each node and its root."""
    return accumulate(parent, np.ones(len(parent))).astype(np.int64)


def climb(parent: Array, stop: Array) -> Array:
    """For each node, the first of itself and its ancestors that is in `stop` or is a root."""
    up = np.where(stop | (parent < 0), np.arange(len(parent)), parent)
    while (up != up[up]).any():
        up = up[up]
    return up


def root_of(parent: Array) -> Array:
    """The root of each node's tree."""
    return climb(parent, parent < 0)


def path(parent: Array, node: int) -> Array:
    """The nodes from the root down to `node`."""
    nodes = [node]
    while parent[nodes[-1]] >= 0:
        nodes.append(parent[nodes[-1]])
    return np.array(nodes[::-1])


def reroot(parent: Array, node: int) -> Array:
    """The same edges, directed away from `node`."""
    nodes, out = path(parent, node), parent.copy()
    out[nodes] = np.r_[nodes[1:], -1]
    return out


def children(parent: Array) -> list[list[int]]:
    """The children of each node, and then the roots: index -1 is a virtual root."""
    out: list[list[int]] = [[] for _ in range(len(parent) + 1)]
    for node, above in enumerate(parent.tolist()):
        out[above].append(node)
    return out


def preorder(parent: Array) -> Array:
    """Nodes in depth-first order, each before its descendants."""
    below = children(parent)
    order, stack = [], below[-1][::-1]
    while stack:
        order.append(stack.pop())
        stack += below[order[-1]][::-1]
    return np.array(order, dtype=np.int64)


def ancestry(parent: Array) -> Array:
    """`out[a, b]`: whether node a is b or one of its ancestors."""
    out = np.zeros((len(parent),) * 2, bool)
    for node in range(len(parent)):
        out[path(parent, node), node] = True
    return out
