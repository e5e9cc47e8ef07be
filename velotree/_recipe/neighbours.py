"""The neighbours over which counts are averaged. Moments need none of UMAP's weights."""

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._check import unknown
from .._core.parallel import slices
from .._core.vectors import Array, nearest, nearest_nearby, norm, spaced
from .._io.blocks import is_dask
from .counts import SAMPLE

SEARCHED = 30_000  # cells among which the neighbours of each are sought


def components(spliced: sparse.csr_matrix, n_pcs: int, seed: int) -> Array:
    """Principal components of the logarithm."""
    import scanpy as sc

    sample = AnnData(spliced[spaced(spliced.shape[0], SAMPLE)].log1p())
    sc.pp.pca(sample, n_comps=min(n_pcs, min(sample.shape) - 1), random_state=seed)
    axes = sample.varm["PCs"].astype(np.float32)
    x = np.vstack([spliced[rows].log1p() @ axes for rows in slices(spliced.shape[0], SAMPLE)])
    return x - x.mean(axis=0)


def search(x: Array, n_neighbors: int) -> sparse.csr_matrix:
    """Distances to the nearest cells. As in scanpy, `n_neighbors` counts the cell itself.

    scikit-learn's exact search is quadratic, and takes twice as long as this on 60,000 cells.
    pynndescent's takes half a minute or more to compile.
    """
    n, k = len(x), max(min(n_neighbors, len(x) // 2), 2)
    x = (x - x.mean(axis=0)).astype(np.float32)
    index = nearest(x, x, k) if n <= SEARCHED else nearest_nearby(x, x, k, SEARCHED)
    others = np.argsort(index == np.arange(n)[:, None], axis=1, kind="stable")[:, : k - 1]
    index = np.take_along_axis(index, others, axis=1)
    distance = np.column_stack([norm(x - x[column]) for column in index.T])
    # A distance of 0 between duplicates would be no entry.
    entries = np.maximum(distance.ravel(), 1e-12), index.ravel(), (k - 1) * np.arange(n + 1)
    return sparse.csr_matrix(entries, shape=(n, n), dtype=np.float32)


def stored(adata: AnnData, key: str, cells: Array) -> sparse.csr_matrix:
    """The user's own graph among `cells`, by its key in uns or in obsp."""
    entry = adata.uns.get(key)
    name = entry.get("connectivities_key", "connectivities") if hasattr(entry, "get") else key
    if name not in adata.obsp:
        known = [k for k, v in adata.uns.items() if hasattr(v, "get") and "connectivities_key" in v]
        raise unknown("neighbors_key", key, [*known, *adata.obsp])
    graph = adata.obsp[name]
    return sparse.csr_matrix(graph.compute() if is_dask(graph) else graph)[cells][:, cells]


def adjacency(distances: sparse.csr_matrix) -> sparse.csr_matrix:
    """1 between two cells of which either has the other as a neighbour."""
    return ((distances + distances.T) > 0).astype(np.float32)
