"""Tangent spaces by local PCA, and the two sizes that define a cell's neighbourhood."""

import numpy as np

from ..parallel import chunks, each
from ..vectors import Array, diameter, nearest, spaced, squared_distances

RELEVANT = 0.05  # share of the local variance that a tangent direction must hold
FEWEST = 10  # neighbours while the radius is tuned
PROBES = 64  # cells at which a radius is tried
CARRIERS = 400  # cells at which tangent spaces are fitted; the others take the nearest one's
LEADING = 12  # components in which they are sought


def project(
    x: Array, v: Array, cells: Array, radius: float, k: int, products: Array | None = None
) -> tuple[Array, Array]:
    """The velocities of `cells` projected on their tangent spaces, and those spaces' dimensions."""
    products, d = pair_products(x) if products is None else products, min(x.shape[1], LEADING)
    carriers = cells[spaced(len(cells), CARRIERS)]

    def work(rows: slice) -> tuple[Array, Array]:
        near = _members(_distances(x, carriers[rows]), radius, k)
        values, vectors = np.linalg.eigh(_covariances(near, products, d))
        return vectors[:, :, ::-1], local_dimension(values[:, ::-1])

    parts = chunks(work, len(carriers), 2 * len(x), "tangents")
    own = np.arange(len(cells))
    if len(carriers) < len(cells):
        own = nearest(x[cells], x[carriers], 1)[:, 0]
    vectors, dimension = map(np.concatenate, zip(*parts, strict=True))
    basis = (vectors * (np.arange(d) < dimension[:, None])[:, None])[own, :, : dimension.max()]
    projected = np.zeros((len(cells), v.shape[1]))
    projected[:, :d] = np.einsum("idc,ic->id", basis, np.einsum("idc,id->ic", basis, v[cells, :d]))
    return projected, dimension[own]


def local_dimension(values: Array) -> Array:
    """For rows of descending eigenvalues, the place of the largest ratio of one to the next."""
    if values.shape[1] == 1:
        return np.ones(len(values), np.int64)
    total = np.maximum(values.sum(axis=1, keepdims=True), np.finfo(float).tiny)
    share = np.maximum(values / total, 1e-12)
    ratio = np.where(share[:, :-1] > RELEVANT, share[:, :-1] / share[:, 1:], 0)
    return np.asarray(ratio.argmax(axis=1) + 1)


def dimension_by_radius(x: Array) -> tuple[Array, Array]:
    """Radii from the noise up to, but short of, the global scale; and mean dimension at each."""
    squared, products = _distances(x, spaced(len(x), PROBES)), pair_products(x)
    k = min(FEWEST, len(x) - 1)
    low = np.sqrt(np.median(np.partition(squared, k - 1, axis=1)[:, k - 1]))
    high = np.sqrt(np.quantile(squared[np.isfinite(squared)], 0.3))
    low = max(low, 1e-3 * diameter(x))
    radii = np.geomspace(low, max(high, 1.5 * low), 10)
    closest, d = _members(squared, 0, k), min(x.shape[1], LEADING)

    def mean_dimension(radius: float) -> float:
        covariances = _covariances(closest | (squared <= radius**2), products, d)
        return float(local_dimension(np.linalg.eigvalsh(covariances)[:, ::-1]).mean())

    return radii, np.array(list(each(mean_dimension, list(radii), "radius")))


def best_radius(radii: Array, dimension: Array) -> float:
    """The smallest radius whose mean dimension is the least, give or take sampling error."""
    return float(radii[np.argmax(dimension <= dimension.min() + 0.03)])


def _distances(x: Array, cells: Array) -> Array:
    """Squared distances from `cells`, none of which is its own neighbour."""
    squared = squared_distances(x[cells], x)
    squared[np.arange(len(cells)), cells] = np.inf
    return squared


def _members(squared: Array, radius: float, k: int) -> Array:
    """The ball of `radius`, topped up to the `k` nearest."""
    near = squared <= radius**2
    few = np.flatnonzero(np.count_nonzero(near, axis=1) < k)
    near[few] = squared[few] <= np.partition(squared[few], k - 1, axis=1)[:, k - 1 : k]
    return near


def pair_products(x: Array) -> Array:
    """1, the coordinates and their pairwise products: sums of these give any covariance."""
    x = (x - x.mean(axis=0))[:, :LEADING].astype(np.float32)
    i, j = np.tril_indices(x.shape[1])
    return np.column_stack([np.ones(len(x), x.dtype), x, x[:, i] * x[:, j]])


def _covariances(near: Array, products: Array, d: int) -> Array:
    """Lower triangles, which is all that `eigh` reads."""
    used = np.flatnonzero(near.any(axis=0))  # few, since landmarks are sorted by position
    band = slice(used[0], used[-1] + 1)
    sums = (near[:, band].astype(np.float32) @ products[band]).astype(float)
    means = sums[:, 1:] / sums[:, :1]
    i, j = np.tril_indices(d)
    out = np.zeros((len(near), d, d))
    out[:, i, j] = means[:, d:] - means[:, i] * means[:, j]
    return out
