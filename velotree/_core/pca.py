"""Principal components from a covariance matrix, and how many of them to keep."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg import eigh
from scipy.sparse.linalg import eigsh

if TYPE_CHECKING:
    from ._types import Array

FEWEST, MOST = 8, 20  # bounds on the automatic number of components
SPECTRUM = 30  # eigenvalues computed
NEGLIGIBLE = 0.001  # share of the first eigenvalue below which a component only adds noise


def components(covariance: Array, n_cells: int, n_comps: int | None) -> tuple[Array, Array]:
    """Loadings (features x components) and the leading eigenvalues."""
    size = len(covariance)
    count = min(size, max(SPECTRUM, n_comps or 0))
    if 8 * count < min(size, n_cells):
        # Lanczos, from a start that does not depend on the order of the genes.
        values, vectors = eigsh(covariance, count, which="LA", v0=np.diag(covariance), tol=1e-9)
    else:
        values, vectors = eigh(covariance, subset_by_index=(size - count, size - 1))
    values, vectors = np.maximum(values[::-1], 0), vectors[:, ::-1]
    if n_comps is None:
        n_comps = significant(values, float(np.trace(covariance)), size, n_cells)
    vectors = vectors[:, :n_comps]
    # The sign of the largest loading does not depend on the order of cells or genes.
    largest = vectors[np.abs(vectors).argmax(axis=0), np.arange(vectors.shape[1])]
    return vectors * np.sign(largest), values


def significant(values: Array, total: float, n_features: int, n_cells: int) -> int:
    """How many eigenvalues rise above the Marchenko-Pastur edge of the noise, within bounds."""
    head = min(MOST, n_features // 2)
    noise = (total - values[:head].sum()) / (n_features - head)
    edge = 1.2 * noise * (1 + np.sqrt(n_features / n_cells)) ** 2
    count = np.count_nonzero(values > max(edge, NEGLIGIBLE * values[0]))
    return min(max(int(count), FEWEST), MOST, n_features, int(n_cells) - 1)
