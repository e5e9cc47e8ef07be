"""Principal components from a covariance matrix, and how many of them to keep."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.blas import dsymv
from scipy.sparse.linalg import LinearOperator, eigsh

from ..vectors import Array
from . import batches
from .signal import signal_weights

FEWEST_COMPONENTS, MOST_COMPONENTS = 8, 100  # bounds on the automatic number of components
FIRST = 50  # components computed at first


@dataclass(frozen=True)
class Space:
    """Cells in principal components."""

    position: Array
    velocity: Array
    weights: Array  # of each component, by its signal
    spectrum: Array  # of the components that were looked at


def components(covariance: Array, count: int) -> tuple[Array, Array]:
    """The leading loadings (features x components) and their eigenvalues."""
    size = len(covariance)
    if 8 * count < size:
        # Lanczos, from a start that does not depend on the order of the genes.
        # The product of a symmetric matrix reads only half of it.
        by_columns = np.ascontiguousarray(covariance, float).T
        product = LinearOperator(covariance.shape, partial(dsymv, 1, by_columns), dtype=float)
        values, vectors = eigsh(product, count, which="LA", v0=np.diag(covariance), tol=1e-9)
    else:
        values, vectors = eigh(covariance, subset_by_index=(size - count, size - 1))
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    # The sign of the largest loading does not depend on the order of cells or genes.
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(count)]
    return vectors * np.sign(largest), values


def reduce(
    covariance: Array, n_cells: int, project: Callable[[Array], Array], n_comps: int | None
) -> Space:
    """Keep `n_comps` components, or up to the last that holds signal.

    `project` takes loadings, and returns position and velocity as 2 x cells x components.
    """
    most = min(MOST_COMPONENTS, len(covariance), n_cells - 1)
    for count in (n_comps,) if n_comps else (min(FIRST, most), most):
        loadings, spectrum = components(covariance, count)
        position, velocity = project(loadings)
        weights = signal_weights(position)
        if count == most or not weights[-1]:
            break
    keep = slice(n_comps or max(FEWEST_COMPONENTS, np.flatnonzero(weights)[-1] + 1))
    return Space(position[:, keep], velocity[:, keep], weights[keep], spectrum)


def without_batches(space: Space, batch: Array, seed: int) -> Space:
    """The space with corrected positions, and weights for the signal that is left."""
    x = batches.correct(space.position, batch, seed)
    return replace(space, position=x, weights=signal_weights(x))


def rotate(x: Array, v: Array, n_comps: int | None) -> Space:
    """The principal components of centred coordinates. If all are kept, they keep their axes."""
    covariance, size = x.T @ x / len(x), x.shape[1]
    if n_comps != size:
        space = reduce(covariance, len(x), lambda loadings: np.stack([x, v]) @ loadings, n_comps)
        if space.position.shape[1] < size:
            return space
    return Space(x, v, signal_weights(x), components(covariance, size)[1])
