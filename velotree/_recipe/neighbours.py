"""The neighbours over which counts are averaged. Moments need none of UMAP's weights."""

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._check import unknown
from .._core.parallel import slices
from .._core.vectors import Array, spaced
from .._io.blocks import is_dask
from .counts import SAMPLE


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

    The search is exact. Up to some 300,000 cells that is over before pynndescent has compiled.
    """
    from sklearn.neighbors import NearestNeighbors

    n, k = len(x), max(min(n_neighbors, len(x) // 2), 2)
    distance, index = NearestNeighbors(n_neighbors=k - 1, algorithm="brute").fit(x).kneighbors()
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


def links(distances: sparse.csr_matrix) -> sparse.csr_matrix:
    """1 between two cells of which either has the other as a neighbour."""
    return ((distances + distances.T) > 0).astype(np.float32)
