"""A fit's results as the keys that scVelo and scanpy would write, in place of an earlier fit's."""

import re
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.vectors import Array
from .._data import columns
from .._data.checksums import digest
from .._data.producers import DEPTH, MADE, ROOT_DISTANCE, RUN, made_from_pseudotime
from .._data.scales import sample
from .fitted_counts import FittedCounts
from .layers import LayerLayout
from .neighbours import NEIGHBORS
from .scvelo_calls import VelocityFit

# What scVelo's models write, and what its other tools work out from that.
FIT = {
    "var": "velocity_(genes|gamma|beta|offset2?|qreg_ratio|r2|score)|fit_(alpha|beta|gamma|t_|r2|"
    "scaling|std_[us]|likelihood|[us]0|pval_steady|steady_[us]|variance|alignment_scaling)",
    "layers": "Ms|Mu|velocity|velocity_u|variance_velocity|fit_t|fit_tau_?",
    "varm": "loss",
    "obs": "latent_time|velocity_(pseudotime|root_distance|self_transition|length|"
    "confidence(_transition)?)",
    "obsm": "velocity_(umap|tsne|pca|diffmap)",
    "uns": "recover_dynamics|velocity_(params|graph|graph_neg)",
}
OURS = "velotree"  # the `method` of neighbours that the recipe wrote

Entries = dict[tuple[str, str], Any]  # by slot and key


def of_model(fit: VelocityFit, counts: FittedCounts, layout: LayerLayout) -> Entries:
    """Every result of the model but the layers."""
    (n, width), genes = layout.shape, layout.genes
    out: Entries = {("uns", name): fit.uns[name] for name in _keys_of_a_fit(fit, "uns")}
    if "loss" in fit.varm:
        out["varm", "loss"] = np.full((width, fit.varm["loss"].shape[1]), np.nan)
        out["varm", "loss"][genes] = fit.varm["loss"]
    var = fit.var[_keys_of_a_fit(fit, "var")].set_axis(genes).reindex(range(width))
    out |= {("var", name): var[name].to_numpy() for name in var}
    out["var", "velocity_genes"] = var["velocity_genes"].eq(True).to_numpy()
    run = digest(counts.genes, np.array(counts.depth))[:8]
    out["obs", RUN] = pd.Categorical.from_codes(np.zeros(n, int), [run])
    return out | {("obs", DEPTH): np.full(n, counts.depth, np.float32)}


def of_graph(distances: sparse.csr_matrix, adjacency: sparse.csr_matrix) -> Entries:
    """Neighbours, as scanpy stores them."""
    sizes = np.diff(distances.indptr)
    params = {"n_neighbors": int(sizes[sizes > 0].min()) + 1, "method": OURS}
    return {
        ("obsp", "distances"): distances,
        ("obsp", "connectivities"): adjacency,
        ("uns", "neighbors"): NEIGHBORS | {"params": params},
    }


def has_own_graph(adata: AnnData) -> bool:
    """Whether there are neighbours that the recipe did not write."""
    entry = adata.uns.get("neighbors", {})
    keys = [entry.get(key, default) for key, default in NEIGHBORS.items()]
    stored = any(key in adata.obsp for key in (*keys, *NEIGHBORS.values()))
    return stored and entry.get("params", {}).get("method") != OURS


def has_foreign_velocity(adata: AnnData) -> bool:
    """Whether `layers["velocity"]` came from neither scVelo, the recipe nor a simulator.

    Other tools write over scVelo's layer and leave its record, so that is no proof.
    """
    if "velocity" not in adata.layers:
        return False
    if "velocity_params" not in adata.uns:
        return "milestone_network" not in adata.uns and RUN not in adata.obs.columns
    if adata.uns["velocity_params"].get("mode") == "dynamical":
        return "fit_tau" not in adata.layers or "latent_time_velovi" in adata.layers
    if not {"Ms", "Mu"} <= set(adata.layers) or "velocity_gamma" not in adata.var.columns:
        return False
    rows = np.arange(min(adata.n_obs, 20))
    s, u, v = (sample(adata.layers[name], rows) for name in ("Ms", "Mu", "velocity"))
    steady = u - s * columns.column(adata, "var", "velocity_gamma").to_numpy(float)
    same = np.isclose(v, steady, 1e-2, 1e-3)[np.isfinite(v) & (v != 0)]
    return bool(same.sum() < same.size / 2)


def keep_genes(adata: AnnData, genes: Array) -> None:
    """Subset in place. anndata would copy uns too, which fails for the tables of a lazy h5ad."""
    uns, adata.uns = dict(adata.uns), {}
    try:
        adata._inplace_subset_var(genes)
    finally:
        adata.uns = uns


def replace_fit(adata: AnnData, entries: Entries) -> None:
    """Remove every trace of an earlier fit, and write the new one."""
    adata.uns = dict(adata.uns)  # assigning makes a view an object of its own
    stale = [(slot, name) for slot in FIT for name in _keys_of_a_fit(adata, slot)]
    if "velocity_graph" in adata.uns:
        stale += [("obs", name) for name in ("root_cells", "end_points") if name in adata.obs]
    for slot, name in stale:
        if (slot, name) not in entries:
            held = getattr(adata, slot)
            lazy_table = slot in ("obs", "var") and not isinstance(held, pd.DataFrame)
            del (held.ds if lazy_table else held)[name]
    for (slot, name), value in entries.items():
        getattr(adata, slot)[name] = value


def replace_by_made(
    adata: AnnData, layers: dict[str, Any], genes: Array, time: Array, transform: str
) -> None:
    """Write moments and a velocity that were made from pseudotime. Measured ones get a suffix."""
    entries: Entries = {("layers", name): layer for name, layer in layers.items()}
    entries["var", "velocity_genes"] = np.isin(np.arange(adata.n_vars), genes)
    entries["obs", ROOT_DISTANCE] = time
    entries["uns", "velocity_params"] = {"mode": MADE, "transform": transform}
    if made_from_pseudotime(adata, "velocity") is None:
        measured = {name: f"{name}_before_pseudotime" for name in layers if name in adata.layers}
        entries |= {("layers", aside): adata.layers[name] for name, aside in measured.items()}
        if "velocity_genes" in adata.var.columns and "velocity" in measured:
            flags = columns.column(adata, "var", "velocity_genes").to_numpy()
            entries["var", f"{measured['velocity']}_genes"] = flags
        if measured:
            _report.warn(f"The layers {list(measured)} are now {list(measured.values())}.")
    adata.uns = dict(adata.uns)  # assigning makes a view an object of its own
    for (slot, name), value in entries.items():
        getattr(adata, slot)[name] = value


def _keys_of_a_fit(holder: AnnData | VelocityFit, slot: str) -> list[str]:
    keys = getattr(holder, slot).keys()
    return [key for key in keys if re.fullmatch(FIT[slot], str(key))]
