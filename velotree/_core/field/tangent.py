"""Tangent spaces by local principal component analysis (Kambhatla and Leen 1997)."""

import numpy as np

from ..parallel import chunks, kernel, threaded_map
from ..vectors import Array, diameter, nearest, norm, spaced, squared_distances

RELEVANT = 0.05  # share of the local variance that a tangent direction must hold
DRIFT_RIDGE = 0.1  # so that a straight trajectory keeps its flow
RADIUS_PROBES = 24  # cells at which a radius is tried
CARRIERS = 300  # cells at which tangent spaces are fitted, or a twelfth; the others borrow them
MEMBERS = 100  # cells of a ball that are used, at most
TANGENT_RANK = 8  # dimensions of a tangent space, at most


def project(x: Array, v: Array, radius: float, k: int) -> tuple[Array, Array]:
    """Each velocity projected on the tangent space at its cell, and that space's dimension.

    The space has every relevant direction, so that it keeps both at a fork.
    """
    basis, dimension, own = _spaces(x, max(CARRIERS, len(x) // 12), radius, k)
    return _projected(v, basis[own]), dimension[own]


def drift(x: Array, v: Array, k: int) -> Array:
    """The velocity off the data that all cells share, if it outweighs the flow along them.

    No cell can move that way. It comes of steady states that were fitted too high or too low. It
    is found by ridge regression on the parts of `v` that lie across the tangent spaces.
    """
    basis, _, own = _spaces(x, CARRIERS // 3, 0, k)
    along = _projected(v, basis[own])
    across = (v - along).mean(axis=0)
    if norm(across) <= norm(along).mean():
        return np.zeros_like(across)
    share = np.bincount(own, minlength=len(basis)) / len(x)
    inside = np.tensordot(share, basis @ basis.swapaxes(1, 2), 1)
    return np.linalg.solve((1 + DRIFT_RIDGE) * np.eye(len(across)) - inside, across)


def _projected(v: Array, basis: Array) -> Array:
    return np.asarray(basis @ (v[:, None] @ basis).swapaxes(1, 2))[:, :, 0]


def _spaces(x: Array, count: int, radius: float, k: int) -> tuple[Array, Array, Array]:
    """The basis and dimension of the tangent space at `count` cells, and each cell's nearest."""
    carriers = spaced(len(x), count)

    def work(rows: slice) -> tuple[Array, Array]:
        return _local_pca(x, distances_from(x, carriers[rows]), radius, k)

    parts = chunks(work, len(carriers), 3 * len(x), "tangents")
    share, axes = map(np.concatenate, zip(*parts, strict=True))
    dimension = np.maximum((share > RELEVANT).sum(axis=1), 1)
    basis = axes * (np.arange(share.shape[1]) < dimension[:, None])[:, None]
    return basis, dimension, nearest(x, x[carriers], 1)[:, 0]


def local_dimension(share: Array) -> Array:
    """For rows of descending shares of variance, the place of the largest ratio of one to the
    next: the eigenvalue ratio estimator (Ahn and Horenstein 2013)."""
    share = np.maximum(share, 1e-12)
    ratio = np.where(share[:, :-1] > RELEVANT, share[:, :-1] / share[:, 1:], 0)
    return np.asarray(np.column_stack([ratio, np.zeros(len(share))]).argmax(axis=1) + 1)


def dimension_by_radius(x: Array, k: int) -> tuple[Array, Array]:
    """Radii from that of `k` cells up to, but short of, the global scale; and the mean dimension
    at each."""
    squared = distances_from(x, spaced(len(x), RADIUS_PROBES))
    low = np.sqrt(np.median(np.partition(squared, k - 1, axis=1)[:, k - 1]))
    high = np.sqrt(np.quantile(squared[np.isfinite(squared)], 0.3))
    low = max(low, 1e-3 * diameter(x))
    radii = np.geomspace(low, max(high, 1.5 * low), 8)

    def mean_dimension(radius: float) -> float:
        return float(local_dimension(_local_pca(x, squared, radius, k)[0]).mean())

    return radii, np.array(list(threaded_map(mean_dimension, list(radii), "radius")))


def distances_from(x: Array, cells: Array) -> Array:
    """Squared distances from `cells`, none of which is its own neighbour."""
    squared = squared_distances(x[cells], x)
    squared[np.arange(len(cells)), cells] = np.inf
    return squared


def _local_pca(x: Array, squared: Array, radius: float, k: int) -> tuple[Array, Array]:
    """The leading shares of variance, and their axes, in balls that are topped up to `k` cells."""
    reach = np.maximum(np.partition(squared, k - 1, axis=1)[:, k - 1 : k], radius**2)
    y = _balls(x, squared <= reach, MEMBERS)
    covariance = y.swapaxes(1, 2) @ y
    variance = np.einsum("idd->id", covariance)
    total = variance.sum(axis=1)[:, None, None]
    # Subspace iteration, from the coordinates that vary most.
    axes = np.eye(x.shape[1])[np.argsort(-variance, axis=1)[:, :TANGENT_RANK]].swapaxes(1, 2)
    covariance /= np.where(total > 0, total, 1)
    axes = np.linalg.qr(covariance @ (covariance @ (covariance @ axes)))[0]
    share, turn = np.linalg.eigh(axes.swapaxes(1, 2) @ covariance @ axes)
    return share[:, ::-1], (axes @ turn)[:, :, ::-1]


@kernel
def _balls(x: Array, inside: Array, most: int) -> Array:
    """Up to `most` evenly spaced cells of each ball, less their mean, and then rows of zeros."""
    out = np.zeros((len(inside), most, x.shape[1]))
    for i in range(len(inside)):
        ball, total = np.flatnonzero(inside[i]), np.zeros(x.shape[1])
        ball = ball[:: -(-len(ball) // most)]
        for j in ball:
            for c in range(x.shape[1]):
                total[c] += x[j, c]
        for at in range(len(ball)):
            for c in range(x.shape[1]):
                out[i, at, c] = x[ball[at], c] - total[c] / len(ball)
    return out
