"""New moments, where the user's were taken over neighbours that hide the cell states.

scVelo's tutorial takes no logarithm, so a few abundant genes choose the neighbours. A strong
covariate chooses them too, and so does ambient RNA. The velocity survives that, but the positions
do not.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from .._core.field import batches, pca
from .._core.vectors import Array, nearest
from .._data import covariates
from .._data.ambient import Contamination
from .._data.blocks import over_blocks
from .._data.counts import Unsmoothed, could_count
from . import moments, neighbours
from .fitted_counts import FittedCounts, Packed, Shard

AMBIENT_RNA = "ambient RNA"  # as the cause for which moments are taken again
N_PCS, N_NEIGHBOURS = 30, 30  # as in the recipe
COMPARED_PCS = 20  # that a sample of the cells resolves
FEWEST_NEIGHBOURS = 10  # in the sample, whose cells lie further apart
FEWEST_CELLS = 100  # with fewer, any neighbourhood is a large part of the data
# Errors of the moments, as multiples of those of means over neighbours in the logged counts.
CLOSER = 0.7  # on the linear scale, under which the abundant genes chose the neighbours
LOPSIDED = 2.7  # on the logarithmic scale over that on the linear one, likewise
UNCORRECTED = 1.25  # over which the neighbours were sought across some difference, such as batches
FOLLOWED = 0.5  # share of a covariate's effect in the moments, over which it chose the neighbours


def misleading_neighbours(found: Unsmoothed, molecule: float, scores: Array | None) -> str:
    """What chose the moments' neighbours, "unlogged counts" or "covariates"; or "" if all is well.

    Moments lie close to a cell's own counts in whatever the neighbours were sought by. They are
    compared with means over neighbours in the logged counts, and in the unlogged ones. Moments over
    batch-corrected neighbours lie further off than both, and so are left alone.
    """
    if len(found.rows) < FEWEST_CELLS or len(found.genes) <= COMPARED_PCS:
        return ""
    if (found.moments == np.rint(found.moments)).all():  # so they are no means at all
        return ""
    counts, smooth = found.counts / np.float32(molecule), found.moments / np.float32(molecule)
    k = max(N_NEIGHBOURS * len(counts) // int(found.cells.sum()), FEWEST_NEIGHBOURS)
    logged = np.log(counts + 1)
    axes = _principal_axes(logged)
    position = logged @ axes

    def errors(means: Array) -> tuple[float, float]:
        on_log_scale = (position - np.log(means + 1) @ axes).var(axis=0).sum()
        return float(np.square(counts - means).sum()) + 1e-30, float(on_log_scale) + 1e-30

    def means_over(x: Array) -> Array:
        x = x - x.mean(axis=0)
        return np.asarray(sum(counts[column] for column in nearest(x, x, k + 1).T[1:]) / k)

    theirs = errors(smooth)
    linear, log = np.divide(theirs, errors(means_over(position)))
    if linear < CLOSER and log > LOPSIDED * linear:
        unlogged = errors(means_over(counts @ _principal_axes(counts)))
        if theirs[1] < UNCORRECTED * unlogged[1]:
            return "unlogged counts"
    if scores is None or log > UNCORRECTED:
        return ""
    own = scores[found.rows] - scores[found.rows].mean(axis=0)
    effect = covariates.effect(position, own, own)
    kept = covariates.slopes(np.log(smooth + 1) @ axes, own, position - own @ effect)
    return "covariates" if (kept * effect).sum() > FOLLOWED * np.square(effect).sum() else ""


def _principal_axes(x: Array) -> Array:
    """The leading principal axes, from the products of the cells, which are fewer than genes."""
    x = x - x.mean(axis=0)
    vectors, values = pca.components((x @ x.T).astype(float), COMPARED_PCS)
    return x.T @ (vectors / np.sqrt(values + 1e-30)).astype(x.dtype)


@dataclass(frozen=True)
class RetakenMoments:
    """A matrix of moments whose rows are computed when they are read, to save memory."""

    mean: sparse.csr_matrix
    shard: Shard
    genes: Array
    shape: tuple[int, int]
    dtype, ndim = np.dtype(np.float32), 2

    def __getitem__(self, index: Any) -> Array:
        rows, columns = index if isinstance(index, tuple) else (index, slice(None))
        values = moments.moments_of_block(self.mean[rows], self.shard)["Ms"]
        out = np.zeros((len(values), self.shape[1]), np.float32)
        out[:, self.genes] = values
        return out[:, columns]


@dataclass(frozen=True)
class Nuisance:
    """What the counts have shown to hide the cell states."""

    ambient: Contamination | None = None
    depth: bool = False  # a type has so few molecules that its cells are neighbours for that alone

    @property
    def cause(self) -> str:
        return AMBIENT_RNA if self.ambient else "depth" if self.depth else ""


def retake_moments(
    found: Unsmoothed,
    molecule: float,
    scores: Array | None,
    batch: Array | None,
    nuisance: Nuisance,
    seed: int,
) -> RetakenMoments:
    """Moments as the recipe takes them, on the scale of the user's. `batch` is of `found.cells`."""
    cells, depth = found.cells, float(np.median(found.moments.sum(axis=1))) / molecule
    work = partial(_pack_counts, found, nuisance.ambient, depth)
    packed = Packed.stack(over_blocks(work, None, [found.matrix], np.ones_like(cells), found.genes))
    counts = FittedCounts([{"Ms": packed}], [0], cells, found.genes, depth)
    pseudocounts = None
    if (ambient := nuisance.ambient) is not None:
        # The soup's noise stays when its mean is taken off, and the logarithm would magnify it.
        typical = np.median((ambient.molecules * packed.factor)[cells])
        pseudocounts = 1 + typical * ambient.profile[found.genes]
    x = neighbours.principal_components(counts, N_PCS, pseudocounts)
    if nuisance.depth:
        log_depth = -np.log(packed.factor, where=cells, out=np.zeros_like(packed.factor))
        log_depth = (log_depth - log_depth[cells].mean()) / log_depth[cells].std()
        scores = log_depth[:, None] if scores is None else np.c_[scores, log_depth]
    if scores is not None:
        x = covariates.from_cells(x, scores[cells])
    if batch is not None:
        x = batches.correct(x, batch, seed)
    edges = neighbours.among_all_cells(neighbours.search(x, N_NEIGHBOURS), cells)
    mean = moments.weights(neighbours.adjacency(edges))
    if scores is not None:
        mean = moments.balanced(mean, scores)
    return RetakenMoments(
        mean * np.float32(molecule), {"Ms": packed}, found.genes, found.matrix.shape
    )


def _pack_counts(
    found: Unsmoothed, ambient: Contamination | None, depth: float, rows: Array, block: Array
) -> Packed:
    counts = sparse.csr_matrix(np.where(found.cells[rows, None], block, 0))
    counts.data = found.scale.linear(counts.data).astype(np.float32)
    if counts.nnz and not could_count(counts.data):
        raise ValueError("The counts beside the moments hold NaN or negative values. Mend them.")
    counts = found.units.molecules(counts)
    if ambient is not None:
        counts = ambient.removed(counts, rows, found.genes)
    total = np.ravel(counts.sum(axis=1))
    return Packed.of(counts, (depth / np.where(total > 0, total, 1)).astype(np.float32))
