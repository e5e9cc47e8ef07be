"""The layers of a fit for all cells and genes: filled in memory, or as Dask arrays."""

from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import uuid4

import numpy as np
from scipy import sparse

from .._core.parallel import slices, threaded_map
from .._core.vectors import Array
from . import moments
from .fitted_counts import FittedCounts, Shard
from .scvelo_calls import VelocityFit
from .steady_state import steady_layers

DENSE_UP_TO = 2**27  # values in a layer: half a GiB


@dataclass(frozen=True)
class LayerLayout:
    """Where the fitted genes lie among the columns of a layer."""

    shape: tuple[int, int]
    genes: Array
    used: Array  # which of them are velocity genes

    @property
    def is_sparse(self) -> bool:
        """Moments have few zeros, so sparse layers pay only where most genes are not fitted."""
        n, width = self.shape
        return n * width > DENSE_UP_TO and 2 * len(self.genes) < width

    def widen(self, name: str, values: Array) -> Any:
        """Some rows of a layer, from their values in the fitted genes."""
        shape = len(values), self.shape[1]
        if self.is_sparse:
            kept = np.isfinite(values)
            if "velocity" in name:
                kept &= self.used
            found = sparse.csr_matrix(np.where(kept, values, 0), dtype=np.float32)
            return sparse.csr_matrix((found.data, self.genes[found.indices], found.indptr), shape)
        if values.shape == shape:
            return values.astype(np.float32, copy=False)
        # Each gene that was not fitted takes a last column of blanks.
        blank = np.full(len(values), 0 if name in ("Ms", "Mu") else np.nan, values.dtype)
        column = np.full(shape[1], len(self.genes))
        column[self.genes] = np.arange(len(self.genes))
        return np.column_stack([values, blank]).take(column, axis=1).astype(np.float32, copy=False)


def build_layers(
    fit: VelocityFit, counts: FittedCounts, mean: sparse.csr_matrix, layout: LayerLayout
) -> dict[str, Any]:
    """Every layer, by its name."""
    parts = slices(layout.shape[0], moments.ROWS)
    if counts.lazy and not fit.layers:
        return _lazy_layers(fit, counts, [mean[rows] for rows in parts], layout)
    place = np.cumsum(counts.live) - 1

    def block(rows: slice) -> dict[str, Any]:
        if fit.layers:  # which have no rows for the cells without counts
            live = counts.live[rows, None]
            found = {name: np.where(live, v[place[rows]], 0) for name, v in fit.layers.items()}
        else:
            found = _steady_block(mean[rows], fit, *counts.shards)
        return {name: layout.widen(name, values) for name, values in found.items()}

    out: dict[str, Any] = {}
    for rows, found in zip(parts, threaded_map(block, parts, "layers"), strict=True):
        for name, values in found.items():
            if name not in out:
                out[name] = (
                    _GrowingMatrix(layout) if layout.is_sparse else np.empty(layout.shape, "f4")
                )
            out[name][rows] = values
    return {name: layer.finish() for name, layer in out.items()} if layout.is_sparse else out


def _steady_block(mean: sparse.csr_matrix, fit: VelocityFit, *shards: Shard) -> dict[str, Array]:
    return steady_layers(fit.var, moments.moments_of_block(mean, *shards))


def _lazy_layers(
    fit: VelocityFit, counts: FittedCounts, means: list[Any], layout: LayerLayout
) -> dict[str, Any]:
    """The layers as Dask arrays, which share one computation of the moments of each block."""
    import dask
    import dask.array as da

    key = uuid4().hex
    n, width = layout.shape
    heights = tuple(part.shape[0] for part in means)
    empty = sparse.csr_matrix((0, 0), dtype="f4")
    graph = {(f"weights-{key}", i, 0): part for i, part in enumerate(means)}
    mean = da.Array(graph, f"weights-{key}", (heights, (n,)), meta=empty)
    shared = dask.delayed(fit, traverse=False), *counts.shards
    meta = empty if layout.is_sparse else np.empty((0, 0), np.float32)
    found = mean.map_blocks(_steady_block, *shared, name=f"moments-{key}", meta=meta)
    names = ["Ms", "Mu", "velocity"]
    if fit.uns["velocity_params"]["mode"] == "stochastic":
        names.append("variance_velocity")
    return {
        name: found.map_blocks(
            partial(_pick_layer, layout, name),
            name=f"{name}-{key}",
            chunks=(heights, width),
            meta=meta,
        )
        for name in names
    }


def _pick_layer(layout: LayerLayout, name: str, found: dict[str, Array]) -> Any:
    return layout.widen(name, found[name])


class _GrowingMatrix:
    """A sparse matrix that is filled from the top. Room that is never written costs no memory."""

    def __init__(self, layout: LayerLayout) -> None:
        room = layout.shape[0] * len(layout.genes)
        self.data, self.indices = np.empty(room, np.float32), np.empty(room, np.int32)
        self.indptr, self.shape = np.zeros(layout.shape[0] + 1, np.int64), layout.shape

    def __setitem__(self, rows: slice, block: sparse.csr_matrix) -> None:
        ends = self.indptr[rows.start] + block.indptr.astype(np.int64)
        self.indptr[rows.start : rows.stop + 1] = ends
        self.data[ends[0] : ends[-1]], self.indices[ends[0] : ends[-1]] = block.data, block.indices

    def finish(self) -> sparse.csr_matrix:
        for array in (self.data, self.indices):
            array.resize(self.indptr[-1], refcheck=False)
        return sparse.csr_matrix((self.data, self.indices, self.indptr), self.shape)
