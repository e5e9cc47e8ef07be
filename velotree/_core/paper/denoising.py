"""Step 1: smooth the velocity field, and project it on the tangent spaces of the data."""

from collections.abc import Iterator

import numpy as np

from ..field.tangent import distances_from, local_dimension
from ..parallel import chunks, threaded_map
from ..vectors import Array, diameter, gaussian, spaced, squared_distances

SEMIGROUP_CELLS = 500  # on which the semigroup error is measured, at a cubic cost
PROBES = 200  # cells over which the local dimension is averaged
N_RADII = 10
LOCAL = 0.3  # a ball that holds a larger share of the cells is no longer local
FINEST_RADIUS = 1e-3  # of the diameter of the data, so that tight clusters do not set the scale


def smooth(x: Array, v: Array, t_diff: float) -> Array:
    """Section 3.3.1: apply the heat operator of diffusion maps to the velocities, once.

    The kernel exp(-distance^2 / t_diff) is divided on both sides by its row sums, and each row is
    then scaled to sum to 1. That scaling cancels the division on the left.
    """
    n, z = len(x), x / np.sqrt(t_diff)

    def kernel_times(values: Array) -> Array:
        return np.concatenate(chunks(lambda rows: gaussian(z[rows], z) @ values, n, n, "smoothing"))

    ones = np.ones((n, 1))
    sums = kernel_times(np.hstack([v, ones]) / kernel_times(ones))
    return sums[:, :-1] / sums[:, -1:]


def project(x: Array, v: Array, radius: float, k: int, cells: Array) -> tuple[Array, Array]:
    """Section 3.3.2: the velocity of each of `cells` in its tangent space, and that space's
    dimension, which is at the largest ratio between successive eigenvalues."""

    def work(rows: slice) -> tuple[Array, Array]:
        variance, axes = np.linalg.eigh(list(_covariances(x, cells[rows], radius, k)))
        dimension, axes = _dimension(variance), axes[:, :, ::-1]
        along = np.einsum("id,idc->ic", v[cells[rows]], axes)
        along[np.arange(x.shape[1]) >= dimension[:, None]] = 0
        return np.einsum("ic,idc->id", along, axes), dimension

    parts = chunks(work, len(cells), len(x) + x.shape[1] ** 2, "tangents")
    projected, dimension = map(np.concatenate, zip(*parts, strict=True))
    return projected, dimension


def dimension_by_radius(x: Array, k: int) -> tuple[Array, Array]:
    """Section 3.3.2: radii, and the mean local dimension at each, which `radius` minimises.

    They start where a typical ball holds `k` cells, and stop short of the global scale, at which
    any elongated data have one dimension.
    """
    probes = spaced(len(x), PROBES)
    distance = np.sort(np.sqrt(squared_distances(x[probes], x)), axis=1)
    low = max(np.median(distance[:, k]), FINEST_RADIUS * diameter(x))
    radii = np.geomspace(low, max(np.quantile(distance, LOCAL), 2**0.5 * low), N_RADII)

    def mean_dimension(radius: float) -> float:
        return _dimension(np.linalg.eigvalsh(list(_covariances(x, probes, radius, k)))).mean()

    return radii, np.array(list(threaded_map(mean_dimension, list(radii), "radius")))


def _covariances(x: Array, cells: Array, radius: float, k: int) -> Iterator[Array]:
    """The scatter matrix of the ball around each of `cells`, which leaves out the cell itself and
    is widened to hold at least `k` others."""
    squared = distances_from(x, cells)
    reach = np.maximum(np.partition(squared, k - 1, axis=1)[:, k - 1 : k], radius**2)
    for inside in squared <= reach:
        ball = x[inside]
        ball -= ball.mean(axis=0)
        yield ball.T @ ball


def _dimension(variance: Array) -> Array:
    """The local dimension for each row of ascending eigenvalues."""
    total = variance.sum(axis=1, keepdims=True)
    return local_dimension(variance[:, ::-1] / np.where(total > 0, total, 1))
