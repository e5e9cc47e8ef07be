"""Sums over blocks of cells, from which the principal components of expression follow."""

from dataclasses import dataclass

import numpy as np

from ..vectors import Array


def finite(velocity: Array) -> Array:
    """Missing velocity counts as none. If none is missing, this is no copy."""
    is_known = np.isfinite(velocity)
    return velocity if is_known.all() else np.where(is_known, velocity, 0)


@dataclass(frozen=True)
class GeneScaling:
    """Work on blocks of expression, on the scale of the PCA."""

    log: bool
    rescale: Array | None  # a factor for each cell
    unscale: Array | None = None  # an offset and a factor for each gene
    offset: Array | None = None  # that is added to each gene's velocity

    def squares(self, rows: Array, x: Array) -> Array:
        x = self._position(self.linear(rows, x))
        return np.vstack([x.sum(axis=0), (x * x).sum(axis=0)])

    def products(self, rows: Array, x: Array) -> Array:
        x = self._position(self.linear(rows, x))
        return np.vstack([x.sum(axis=0), x.T @ x])

    def project(
        self, rows: Array, x: Array, v: Array, *, mean: Array, loadings: Array, factor: Array
    ) -> Array:
        """Positions are centred, velocities never. The logarithm's chain rule divides by 1 + x."""
        driving, x = np.flatnonzero(factor), self.linear(rows, x)
        v = finite(v.take(driving, axis=1)).astype(float)
        v += 0 if self.offset is None else self.offset[driving]
        v *= 1 if self.rescale is None else self.rescale[rows, None]
        v *= 1 if self.unscale is None else self.unscale[1, driving]
        if self.log:
            v /= 1.0 + x.take(driving, axis=1)
        position = self._position(x) @ loadings - mean @ loadings
        return np.stack([position, v @ (factor[:, None] * loadings)[driving]])

    def linear(self, rows: Array, block: Array) -> Array:
        block = block if self.unscale is None else self.unscale[0] + self.unscale[1] * block
        return block if self.rescale is None else block * self.rescale[rows, None]

    def _position(self, x: Array) -> Array:
        # In single precision NumPy vectorises log, but not log1p.
        return (np.log(np.add(x, 1, dtype=np.float32)) if self.log else x).astype(float)
