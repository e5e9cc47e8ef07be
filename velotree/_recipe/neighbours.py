"""The neighbours over which counts are averaged. Moments need none of UMAP's weights."""

from functools import partial, reduce
from typing import Any

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._check import unknown
from .._core.field import cells_nearby, pca
from .._core.parallel import slices, threaded_map
from .._core.vectors import Array, between, nearest
from .._data.blocks import is_dask
from .._data.structure import guarded
from .._data.tasks import run, task
from .fitted_counts import SAMPLE, FittedCounts, Shard, spaced_cells

EXACT_UP_TO = 30_000  # cells
PARTS_A_TASK = 64
ROWS = 2048  # cells whose counts are unpacked at one time
NEIGHBORS = {"connectivities_key": "connectivities", "distances_key": "distances"}  # in uns


def principal_components(
    counts: FittedCounts, n_pcs: int, pseudocounts: Array | None = None
) -> Array:
    """Principal components of the logarithm, for the cells that have counts. Each gene's
    pseudocount is 1, unless they are given."""
    logged = partial(_log_spliced, pseudocounts)
    parts = counts.map_shards(
        partial(logged, None), spaced_cells(counts.live, SAMPLE), "components"
    )
    few = sparse.vstack(parts, "csr")

    def products(rows: slice) -> Array:
        x = few[rows].toarray()
        return np.vstack([x.sum(axis=0, dtype=float), x.T @ x])

    n_cells, n_genes = few.shape
    sums = reduce(np.add, threaded_map(products, slices(n_cells, ROWS), "components")) / n_cells
    covariance = sums[1:] - np.outer(sums[0], sums[0])
    axes = pca.components(covariance, min(n_pcs, n_genes - 1, n_cells - 1))[0].astype(np.float32)
    x = np.vstack(counts.map_shards(partial(logged, axes), counts.live, "components"))
    return x - x.mean(axis=0)


def _log_spliced(pseudocounts: Array | None, axes: Array | None, shard: Shard, cells: Array) -> Any:
    """The logarithm of the spliced counts in the cells of a mask, or its projection on `axes`."""
    parts = []
    for rows in slices(len(cells), ROWS):
        x = shard["Ms"].normalised(rows)
        x = x if cells[rows].all() else x[cells[rows]]
        if pseudocounts is not None:
            x.data /= pseudocounts[x.indices]
        np.log(x.data + 1, out=x.data)  # in single precision NumPy vectorises log, but not log1p
        parts.append(x if axes is None else x @ axes)
    return sparse.vstack(parts) if axes is None else np.vstack(parts)


def usual_count(n_cells: int) -> int:
    """scVelo's 30 neighbours, or so many that a fate with 5% of the cells has a few more."""
    return int(np.clip(n_cells // 25, 10, 30))


def search(x: Array, n_neighbors: int, *, lazy: bool = False) -> sparse.csr_matrix:
    """Distances to the nearest cells. As in scanpy, `n_neighbors` counts the cell itself.

    With `lazy`, many cells are searched on Dask's scheduler. scikit-learn's search is quadratic,
    and pynndescent's takes half a minute or more to compile.
    """
    n, k = len(x), max(min(n_neighbors, len(x) // 2), 2)
    x = (x - x.mean(axis=0)).astype(np.float32)
    index = (
        nearest(x, x, k)
        if n <= EXACT_UP_TO or k > cells_nearby.PART_CELLS
        else _nearly_nearest(x, k, lazy=lazy)
    )
    is_itself = index == np.arange(n)[:, None]  # among duplicates, it need not come first
    others = np.argsort(is_itself, axis=1, kind="stable")[:, : k - 1]
    index = np.take_along_axis(index, others, axis=1)
    distance = np.empty(index.shape, np.float32)
    for own, column in zip(distance.T, index.T, strict=True):
        own[:] = np.sqrt(between(x, np.arange(n), x, column))
    # A distance of 0 between duplicates would be no entry.
    entries = np.maximum(distance.ravel(), 1e-12), index.ravel(), (k - 1) * np.arange(n + 1)
    return sparse.csr_matrix(entries, shape=(n, n), dtype=np.float32)


def _nearly_nearest(x: Array, k: int, *, lazy: bool) -> Array:
    parts, probed = cells_nearby.divide(x)
    shared: list[Any] = [x, parts]
    if lazy:
        import dask

        shared = [dask.delayed(each, traverse=False) for each in shared]
    groups = slices(len(parts), PARTS_A_TASK)
    tasks = [task(cells_nearby.neighbours_in_parts, *shared, probed[rows], k) for rows in groups]
    index = np.empty((len(x), k), np.int32)
    index[np.concatenate(parts)] = np.concatenate(run(tasks, "neighbours"))
    return index


def among_all_cells(graph: sparse.csr_matrix, live: Array) -> sparse.csr_matrix:
    """A graph among the cells of a mask, as one among all cells."""
    sizes = np.zeros(len(live), int)
    sizes[live] = np.diff(graph.indptr)
    cells = np.flatnonzero(live).astype(graph.indices.dtype)
    entries = graph.data, cells[graph.indices], np.r_[0, np.cumsum(sizes)]
    return sparse.csr_matrix(entries, (len(live), len(live)))


def stored_keys(adata: AnnData, key: str) -> tuple[str, str]:
    """The obsp keys of the user's connectivities and distances, from their key in uns or obsp."""
    entry = adata.uns.get(key)
    if not hasattr(entry, "get"):
        entry = dict.fromkeys(NEIGHBORS, key)
    edges, lengths = (entry.get(name, default) for name, default in NEIGHBORS.items())
    if edges not in adata.obsp:
        known = [k for k, v in adata.uns.items() if hasattr(v, "get") and "connectivities_key" in v]
        raise unknown("neighbors_key", key, [*known, *adata.obsp])
    return edges, lengths if lengths in adata.obsp else edges


def stored_graph(adata: AnnData, key: str, live: Array) -> sparse.csr_matrix:
    """A graph in obsp, without the edges of the cells that have no counts."""
    graph = guarded(adata.obsp[key], f"obsp[{key!r}]")
    graph = sparse.csr_matrix(graph.compute() if is_dask(graph) else graph)[live][:, live]
    if not graph.count_nonzero():
        raise ValueError(f"obsp[{key!r}] joins no cells. Leave `neighbors_key` out.")
    return among_all_cells(graph, live)


def adjacency(distances: sparse.csr_matrix) -> sparse.csr_matrix:
    """1 between two cells of which either has the other as a neighbour."""
    return ((distances + distances.T) > 0).astype(np.float32)
