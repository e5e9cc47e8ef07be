"""A made velocity, for real tissues whose unspliced counts could not be had.

It is noisy, points away from the root's cells, and knows no other label. Such data test the finding
of branches in real expression, and say nothing about roots or about real velocity.
"""

import numpy as np
from anndata import AnnData
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra
from sklearn.decomposition import PCA
from sklearn.metrics import pairwise_distances_argmin_min
from sklearn.neighbors import kneighbors_graph

NOISE = 3.0  # of each cell's velocity over its length, before it is averaged like the moments


def with_made_velocity(adata: AnnData, rng: np.random.Generator) -> AnnData:
    """Adds moments over 30 neighbours and the velocity, in place.

    With a layer of counts, `X` holds their logarithms. Otherwise its values are used as they are.
    """
    x = np.asarray(adata.X.toarray() if sparse.issparse(adata.X) else adata.X, np.float32)
    pcs = PCA(min(30, x.shape[1] - 1), random_state=0).fit_transform(x)
    near = kneighbors_graph(pcs, 30, include_self=True).astype(np.float32) / 30
    has_counts, time = "counts" in adata.layers, _time(adata, near, near @ pcs)
    moments = near @ (np.expm1(x) if has_counts else x)
    smooth = np.log1p(moments) if has_counts else moments
    slope = near @ (time[:, None] * smooth) - (near @ time)[:, None] * (near @ smooth)
    slope /= np.linalg.norm(slope, axis=1, keepdims=True) + 1e-12
    noise = rng.normal(size=x.shape) * smooth.std(axis=0) / np.linalg.norm(smooth.std(axis=0))
    velocity = near @ (slope + NOISE * noise)
    if has_counts:
        velocity = velocity * (1 + moments)
        del adata.layers["counts"]
    else:
        adata.uns["call"] = {"transform": "none"}
    adata.layers["Ms"] = moments.astype(np.float32)
    adata.layers["velocity"] = velocity.astype(np.float32)
    return adata


def _time(adata: AnnData, near: sparse.csr_matrix, pcs: np.ndarray) -> np.ndarray:
    """Geodesic distance from the root's cells; within them, minus the distance to the rest."""
    tail, head = near.nonzero()
    graph = sparse.csr_matrix((np.linalg.norm(pcs[tail] - pcs[head], axis=1) + 1e-9, (tail, head)))
    graph = _in_one_piece(graph, pcs)
    root = near @ adata.obs["label"].isin(list(adata.uns["answer"]["roots"])).to_numpy(float)
    root = root > 0.5 * root.max()
    away, inside = (
        dijkstra(graph, False, np.flatnonzero(cells), min_only=True) for cells in (root, ~root)
    )
    return (near @ np.nan_to_num(away - inside, posinf=0, neginf=0)).astype(np.float32)


def _in_one_piece(graph: sparse.csr_matrix, pcs: np.ndarray) -> sparse.csr_matrix:
    """With an edge across each gap, by Prim's algorithm, so that every cell has a time."""
    count, piece = connected_components(graph, directed=False)
    graph, reached = graph.tolil(), piece == piece[0]
    for _ in range(count - 1):
        inside, outside = np.flatnonzero(reached), np.flatnonzero(~reached)
        closest, length = pairwise_distances_argmin_min(
            pcs[inside], pcs[outside], metric="sqeuclidean"
        )
        tail, head = inside[length.argmin()], outside[closest[length.argmin()]]
        graph[tail, head] = np.linalg.norm(pcs[tail] - pcs[head])
        reached |= piece == piece[head]
    return graph.tocsr()
