"""A user's keys are never replaced, and damaged or oversized input is refused."""

import anndata as ad
import h5py
import numpy as np
import pytest
from helpers import snapshot
from scipy import sparse

import velotree as vt
from velotree import _limits


@pytest.mark.parametrize(
    ("slot", "key"), [("obsm", "X_my"), ("obsm", "my_velocity"), ("obs", "my_pseudotime")]
)
def test_key_added_replaces_no_key_of_another_tool(adata, slot, key):
    getattr(adata, slot)[key] = np.ones((400, 2) if slot == "obsm" else 400)
    before = snapshot(adata)
    with pytest.raises(ValueError, match=f"{key}.*not written by velotree"):
        vt.tl.tree(adata, key_added="my")
    assert snapshot(adata) == before


def test_keys_that_a_call_does_not_write_stay_and_our_own_are_replaced(adata):
    adata.obs["my_entropy"] = 7
    vt.tl.tree(adata, key_added="my")
    adata.obs["my_novelty"] = "G1"
    vt.tl.tree(adata, key_added="my", n_comps=5)
    with pytest.raises(ValueError, match="my_entropy"):
        vt.tl.fates(adata, key_added="my")
    assert (set(adata.obs["my_entropy"]), set(adata.obs["my_novelty"])) == ({7}, {"G1"})
    del adata.uns["my"]  # as anndata.concat does
    vt.tl.tree(adata, key_added="my", n_comps=4)
    assert adata.obsm["X_my"].shape[1] == 4


def test_cellranks_own_results_stay(fitted):
    fitted.uns["coarse_fwd"] = "mine"
    assert vt.tl.to_cellrank(fitted, copy=True).uns["coarse_fwd"] == "mine"
    fitted.obsm["term_states_fwd_memberships"] = np.ones((400, 2))
    with pytest.raises(ValueError, match="memberships"):
        vt.tl.to_cellrank(fitted)


def damage(matrix, how):
    array, place, value = {
        "large": (matrix.indices, 50, 10**8),
        "negative": (matrix.indices, 50, -5),
        "pointer": (matrix.indptr, 50, 10**8),
        "last pointer": (matrix.indptr, -1, 0),
    }[how]
    array[place] = value
    return matrix


READERS = {
    "X": lambda a: vt.tl.rank_genes(a),
    "gene": lambda a: vt.get.trends(a, "gene3"),
    "raw": lambda a: vt.get.trends(a, "gene3", use_raw=True),
    "velocity": lambda a: vt.tl.tree(a),
    "unspliced": lambda a: vt.pp.recipe_velocity(a),
    "embedding": lambda a: vt.tl.tree(a, use_rep="embedding"),
    "graph": lambda a: vt.pp.recipe_velocity(a, neighbors_key="graph"),
    "velotree_tree": lambda a: vt.get.newick(a),
}


@pytest.mark.parametrize("how", ["large", "negative", "pointer", "last pointer"])
@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.csc_array])
@pytest.mark.parametrize("name", READERS)
def test_a_damaged_sparse_matrix_is_refused(fitted, name, kind, how):
    if name in ("X", "gene", "raw"):
        fitted.X = kind(fitted.X)
        fitted.raw = fitted.copy()
        matrix = fitted.raw.X if name == "raw" else fitted.X
    else:
        held = {"embedding": fitted.obsm, "graph": fitted.obsp, "velotree_tree": fitted.obsp}
        slot = held.get(name, fitted.layers)
        slot[name] = kind(slot.get(name, np.eye(400)))
        matrix = slot[name]
    damage(matrix, how)
    with pytest.raises(ValueError, match="is damaged"):
        READERS[name](fitted)


@pytest.mark.parametrize("form", ["view", "lazy", "backed"])
def test_damage_behind_a_view_or_on_disk(fitted, tmp_path, form):
    fitted.X = damage(sparse.csr_matrix(fitted.X), "large")
    if form == "view":
        fitted = fitted[:, 1::2]
    else:
        fitted.write_h5ad(tmp_path / "a.h5ad")
        fitted = ad.read_h5ad(tmp_path / "a.h5ad", backed="r" if form == "backed" else None)
    if form == "lazy":
        pytest.importorskip("dask")
        with h5py.File(tmp_path / "a.h5ad") as file:
            fitted.X = ad.experimental.read_elem_lazy(file["X"])
    for call in (READERS["X"], READERS["gene"]):
        with pytest.raises(ValueError, match="is damaged"):
            call(fitted)


@pytest.mark.parametrize(
    "what", ["cells", "genes", "batches", "conditions", "samples", "replicates"]
)
def test_input_past_a_limit_is_refused(fitted, monkeypatch, what):
    fitted.obs["group"], fitted.obs["sample"] = np.arange(400) % 4, np.arange(400) % 8
    monkeypatch.setitem(_limits.LIMITS, what, 3)
    call, arguments = {
        "batches": (vt.tl.tree, {"batch_key": "group"}),
        "replicates": (vt.tl.support, {}),
    }.get(what, (vt.tl.compare, {"groupby": "group", "sample_key": "sample"}))
    with pytest.raises(ValueError, match=f"{what}, and velotree takes at most 3"):
        call(fitted, **arguments)
