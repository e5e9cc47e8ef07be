"""A field that points away from a root, for cells that have no measured velocity."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from ..vectors import Array, between, nearest, norm


def time_from_root(mean: sparse.csr_matrix, position: Array, is_root: Array) -> Array:
    """The geodesic distance from the root's cells; and among them, minus that from the others.

    The rows of `mean` are weights over each cell's neighbours.
    """
    graph = _in_one_piece(mean, mean @ position)
    share = mean @ is_root.astype(float)
    if (core := share > share.max() / 2).all():  # which leaves out stray cells of the root's label
        raise ValueError("The root's cells lie everywhere among the others. Name fewer.")
    outward, inward = (
        dijkstra(graph, directed=False, indices=np.flatnonzero(cells), min_only=True)
        for cells in (core, ~core)
    )
    return np.asarray(mean @ (outward - inward), np.float32)


def _in_one_piece(neighbours: sparse.csr_matrix, x: Array) -> sparse.csr_matrix:
    """The lengths of the edges, with the shortest ones that join the pieces (Boruvka 1926)."""
    tail, head = neighbours.nonzero()
    while True:
        graph = sparse.csr_matrix((np.sqrt(between(x, tail, x, head)) + 1e-9, (tail, head)))
        count, piece = connected_components(graph, directed=False)
        if count == 1:
            return graph
        for number in np.argsort(np.bincount(piece))[:-1]:
            inside, outside = np.flatnonzero(piece == number), np.flatnonzero(piece != number)
            closest = outside[nearest(x[inside], x[outside], 1)[:, 0]]
            best = norm(x[inside] - x[closest]).argmin()
            tail, head = np.r_[tail, inside[best]], np.r_[head, closest[best]]


def slopes(mean: sparse.csr_matrix, time: Array, x: Array) -> Array:
    """The direction in which `x` changes with time around each cell, averaged as moments are."""
    covariance = mean @ (time[:, None] * x) - (mean @ time)[:, None] * (mean @ x)
    length = norm(covariance)[:, None]
    return np.asarray(mean @ (covariance / np.where(length > 0, length, 1)))
