"""Means of the normalised counts over each cell's neighbours, a block of cells at a time."""

from operator import call

import numpy as np
from scipy import sparse

from .._core.parallel import kernel, slices, threaded_map
from .._core.vectors import Array
from .._data.tasks import run, task
from .fitted_counts import FittedCounts, Shard

ROWS = 2048  # averaged at one time
DIFFUSION_STEPS = 10  # after which a covariate's mean is that of the cell state, without noise
RIDGE = 0.05  # of a covariate's variance: neighbours that hardly differ in it keep equal weights
LEAST_WEIGHT = 0.05  # of a neighbour, as a share of an equal weight

MomentsByName = dict[str, Array]  # Ms and Mu, and for the stochastic model Mss and Mus


def weights(adjacency: sparse.csr_matrix) -> sparse.csr_matrix:
    """Equal weights on each cell and its neighbours, as in scVelo."""
    own = sparse.identity(adjacency.shape[0], np.float32)
    members = adjacency + own - sparse.diags(adjacency.diagonal())
    return (sparse.diags(1 / np.ravel(members.sum(axis=1))) @ members).astype("f4", copy=False)


def balanced(mean: sparse.csr_matrix, covariates: Array) -> sparse.csr_matrix:
    """Weights under which each neighbourhood has the mean covariates of its cell state.

    By chance some neighbourhoods hold more cells with a high score than others, and their moments
    would stand apart. These are the linear calibration weights of Deville and Särndal (1992).
    """
    target = local = mean @ covariates
    for _ in range(DIFFUSION_STEPS):
        target = mean @ target
    n, k = covariates.shape
    squares = mean @ (covariates[:, :, None] * covariates[:, None]).reshape(n, -1)
    covariance = squares.reshape(n, k, k) - local[:, :, None] * local[:, None] + RIDGE * np.eye(k)
    tilt = np.linalg.solve(covariance, (target - local)[:, :, None])[:, :, 0]
    factor, sizes = np.ones(mean.nnz, np.float32), np.diff(mean.indptr)
    for own, centre, slope in zip(covariates.T, local.T, tilt.T, strict=True):
        factor += (own[mean.indices] - np.repeat(centre, sizes)) * np.repeat(slope, sizes)
    out = mean.copy()
    out.data *= np.maximum(factor, LEAST_WEIGHT)
    out.data /= np.repeat(np.ravel(out.sum(axis=1)), sizes)
    return out


def moments_of_block(mean: sparse.csr_matrix, *shards: Shard) -> MomentsByName:
    """The moments of the cells whose rows of the weights are `mean`."""
    out, by_neighbour = {}, mean.tocsc()
    for name, first in shards[0].items():
        out[name], start = np.zeros((mean.shape[0], first.width), np.float32), 0
        for part in (shard[name] for shard in shards):
            counts = part.data, part.indices, part.indptr, part.factor
            edges = by_neighbour.indptr[start:]
            _add_means(out[name], by_neighbour.data, by_neighbour.indices, edges, *counts)
            start += len(part.factor)
    return out


def moments_of_cells(
    counts: FittedCounts, mean: sparse.csr_matrix, cells: Array, genes: Array
) -> MomentsByName:
    """The moments of the cells of a mask in some of the fitted genes, in memory."""
    chosen = np.flatnonzero(cells)
    parts = slices(len(chosen), ROWS)
    tasks = [task(_moments_of_genes, genes, mean[chosen[rows]], *counts.shards) for rows in parts]
    found = run(tasks, "moments") if counts.lazy else threaded_map(call, tasks, "moments")
    out: MomentsByName = {}
    for rows, block in zip(parts, found, strict=True):
        for name, values in block.items():
            if name not in out:
                out[name] = np.empty((len(chosen), values.shape[1]), np.float32)
            out[name][rows] = values
    return out


def _moments_of_genes(genes: Array, mean: sparse.csr_matrix, *shards: Shard) -> MomentsByName:
    return {
        name: values.take(genes, axis=1) for name, values in moments_of_block(mean, *shards).items()
    }


@kernel
def _add_means(
    out: Array,
    weight: Array,
    cell: Array,
    edges: Array,
    count: Array,
    gene: Array,
    entries: Array,
    factor: Array,
) -> None:
    """Add the weighted counts of each cell of a shard to the cells whose neighbour it is.

    In that order the counts are read from front to back, which is far quicker than to fetch each
    cell's neighbours. SciPy's product of two sparse matrices would also work out where the result
    is zero.
    """
    for j in range(len(factor)):
        first, last = entries[j], entries[j + 1]
        for edge in range(edges[j], edges[j + 1]):
            row, share = out[cell[edge]], weight[edge] * factor[j]
            genes, counts = gene[first:last], count[first:last]
            for k in range(len(genes)):
                row[genes[k]] += share * np.float32(counts[k])
