"""scVelo's results for some cells and genes, written to an AnnData of all of them."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData, ImplicitModificationWarning
from scipy import sparse

from .._core.parallel import slices
from .._core.vectors import Array
from .._io.fingerprint import digest
from .._io.keys import DEPTH, RUN
from .counts import Counts
from .models import NEIGHBORS

DENSE_UP_TO = 2**27  # values in a layer: half a GiB
# What scVelo's models write, and what its other tools work out from that.
FIT = {
    "var": "velocity_(genes|gamma|beta|offset2?|qreg_ratio|r2|score)|fit_(alpha|beta|gamma|t_|r2|"
    "scaling|std_[us]|likelihood|[us]0|pval_steady|steady_[us]|variance|alignment_scaling)",
    "layers": "Ms|Mu|velocity|velocity_u|variance_velocity|fit_t|fit_tau_?",
    "varm": "loss",
    "obs": "latent_time|velocity_(pseudotime|self_transition|length|confidence(_transition)?)",
    "obsm": "velocity_(umap|tsne|pca|diffmap)",
    "uns": "recover_dynamics|velocity_(params|graph|graph_neg)",
}
OURS = "velotree"  # the `method` of neighbours that the recipe wrote

Entries = dict[tuple[str, str], Any]


def is_large(shape: tuple[int, int]) -> bool:
    """Whether the layers are to be sparse."""
    return shape[0] * shape[1] > DENSE_UP_TO


def collect(fit: AnnData, counts: Counts, shape: tuple[int, int]) -> Entries:
    """Every result of the model, widened to `shape`. It takes the layers out of `fit`."""
    out: Entries = {("uns", name): fit.uns[name] for name in _matching(fit, "uns")}
    if "loss" in fit.varm:
        out["varm", "loss"] = np.full((shape[1], fit.varm["loss"].shape[1]), np.nan)
        out["varm", "loss"][counts.genes] = fit.varm["loss"]
    for name in sorted(_matching(fit, "layers"), reverse=True):  # the sparsest first
        if not is_large(shape):
            layer = np.full(shape, 0 if name in ("Ms", "Mu") else np.nan, np.float32)
            layer[:, counts.genes] = 0
            layer[np.ix_(counts.cells, counts.genes)] = fit.layers.pop(name)
        else:
            layer = _spread(_compressed(fit, name), counts.cells, counts.genes, shape)
        out["layers", name] = layer
    var = fit.var[_matching(fit, "var")].set_axis(counts.genes).reindex(range(shape[1]))
    out |= {("var", name): var[name].to_numpy() for name in var}
    out["var", "velocity_genes"] = var["velocity_genes"].eq(True).to_numpy()
    run = digest(counts.genes, np.array(counts.depth))[:8]
    out["obs", RUN] = pd.Categorical.from_codes(np.zeros(shape[0], int), [run])
    return out | {("obs", DEPTH): np.full(shape[0], counts.depth, np.float32)}


def graph(
    distances: sparse.csr_matrix, adjacency: sparse.csr_matrix, cells: Array, n: int
) -> Entries:
    """Neighbours, as scanpy stores them."""
    params = {"n_neighbors": int(np.diff(distances.indptr).min()) + 1, "method": OURS}
    return {
        ("obsp", "distances"): _spread(distances.copy(), cells, cells, (n, n)),
        ("obsp", "connectivities"): _spread(adjacency.copy(), cells, cells, (n, n)),
        ("uns", "neighbors"): NEIGHBORS | {"params": params},
    }


def has_own_graph(adata: AnnData) -> bool:
    """Whether there are neighbours that the recipe did not write."""
    if "neighbors" in adata.uns:
        return bool(adata.uns["neighbors"].get("params", {}).get("method") != OURS)
    return "connectivities" in adata.obsp or "distances" in adata.obsp


def write(adata: AnnData, entries: Entries) -> None:
    """Remove every trace of an earlier fit, and write the new one."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ImplicitModificationWarning)
        adata.uns = dict(adata.uns)  # assigning makes a view an object of its own
    stale = [(slot, name) for slot in FIT for name in _matching(adata, slot)]
    if "velocity_graph" in adata.uns:
        stale += [("obs", name) for name in ("root_cells", "end_points") if name in adata.obs]
    for slot, name in stale:
        if (slot, name) not in entries:
            del getattr(adata, slot)[name]
    for (slot, name), value in entries.items():
        getattr(adata, slot)[name] = value


def _matching(adata: AnnData, slot: str) -> list[str]:
    return [key for key in getattr(adata, slot).keys() if re.fullmatch(FIT[slot], str(key))]  # noqa: SIM118


def _compressed(fit: AnnData, name: str) -> sparse.csr_matrix:
    """A layer as a sparse matrix, whose values take the dense ones' place."""
    if sparse.issparse(fit.layers[name]):
        return fit.layers.pop(name)
    values = np.require(fit.layers.pop(name), np.float32, ["C", "O", "W"])
    (n, width), end = values.shape, 0
    columns, count = np.empty(values.size, np.int32), np.zeros(n + 1, np.int64)
    for rows in slices(n, 2**22 // width):
        kept = np.isfinite(values[rows]) & (values[rows] != 0)
        count[rows.start + 1 : rows.stop + 1] = kept.sum(axis=1)
        place = slice(end, end := end + int(np.count_nonzero(kept)))
        values.reshape(-1)[place] = values[rows][kept]
        columns[place] = np.broadcast_to(np.arange(width, dtype=np.int32), kept.shape)[kept]
    for array in (values, columns):
        array.resize(end, refcheck=False)
    return sparse.csr_matrix((values, columns, np.cumsum(count)), (n, width))


def _spread(
    matrix: sparse.csr_matrix, rows: Array, columns: Array, shape: tuple[int, int]
) -> sparse.csr_matrix:
    """The same entries at `rows` and `columns` of a larger matrix, which takes them over."""
    count = np.zeros(shape[0] + 1, matrix.indptr.dtype)
    count[rows + 1] = np.diff(matrix.indptr)
    index = matrix.indices
    for part in np.array_split(index, len(index) // 2**22 + 1):
        part[:] = columns[part]
    return sparse.csr_matrix((matrix.data, index, np.cumsum(count, dtype=count.dtype)), shape)
