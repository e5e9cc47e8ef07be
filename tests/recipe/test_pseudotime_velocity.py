"""A tree without splicing data."""

import anndata as ad
import numpy as np
import pytest
import scanpy as sc
from helpers import assert_same_tree, fit, round_trip, snapshot
from scipy import sparse

import velotree as vt
from velotree._core.field import outward


@pytest.fixture
def cells():
    adata = vt.datasets.simulate(n_cells=900, n_genes=200)
    adata.obs["early"] = adata.obs["true_time"] < 0.2
    adata.obs["day"] = (adata.obs["true_time"] * 2).astype(int)
    return ad.AnnData(sparse.csr_matrix(adata.layers["spliced"]), adata.obs, uns=adata.uns)


@pytest.mark.parametrize("given", [{"root": "early"}, {"time_key": "day"}])
def test_the_tree_is_found_and_claims_no_velocity(cells, given, tmp_path):
    with pytest.raises(KeyError, match="pseudotime_velocity"):
        vt.tl.tree(cells)
    vt.pp.pseudotime_velocity(cells, **given)
    adata = fit(round_trip(cells, tmp_path, "h5ad"), groupby="true_segment")
    assert sorted(adata.obsm["velotree_lineages"]) == ["B", "D", "E"]
    assert vt.metrics.evaluate(adata)["order"] > 90
    assert (vt.get.segments(adata)["velocity"] == "none").all()
    assert vt.get.candidates(adata).query("accepted")["reason"].str.contains("No velocity").all()
    assert (vt.get.segments(fit(ad.concat([cells])))["velocity"] == "none").all()


def test_counts_and_their_logarithm_give_one_tree(cells):
    logged = sc.pp.log1p(sc.pp.normalize_total(cells, target_sum=1e4, copy=True), copy=True)
    for each in (cells, logged):
        vt.pp.pseudotime_velocity(each, root="early")
    np.testing.assert_allclose(cells.layers["Ms"], logged.layers["Ms"], rtol=1e-3, atol=1e-3)
    assert_same_tree(fit(cells), fit(logged))


def test_scaled_values_are_not_logged_again(cells):
    cells.X = sc.pp.scale(np.log1p(cells.X.toarray()))
    vt.pp.pseudotime_velocity(cells, root="early")
    assert fit(cells).uns["velotree"]["params"]["transform"] == "none"
    assert vt.metrics.evaluate(cells)["tips"] == 3


def test_a_measured_velocity_is_kept_and_the_recipe_counts_as_measured(adata):
    measured = adata.layers["velocity"].copy()
    with pytest.warns(vt.VelotreeWarning, match="velocity_before_pseudotime"):
        vt.pp.pseudotime_velocity(adata, root=adata.obs["true_time"] < 0.2)
    vt.pp.pseudotime_velocity(adata, root=adata.obs["true_time"] < 0.1)
    np.testing.assert_array_equal(adata.layers["velocity_before_pseudotime"], measured)
    vt.pp.recipe_velocity(adata)
    assert "none" not in set(vt.get.segments(fit(adata))["velocity"])


@pytest.mark.parametrize(("given", "cause"), [({}, "root= or"), ({"root": [True] * 900}, "fewer")])
def test_a_root_must_be_some_of_the_cells(cells, given, cause):
    before = snapshot(cells)
    with pytest.raises(ValueError, match=cause):
        vt.pp.pseudotime_velocity(cells, **given)
    assert snapshot(cells) == before


def test_time_goes_on_across_gaps():
    x = np.r_[0:10, 20:30, 50:60].astype(float)[:, None]
    near = np.abs(x - x.T) <= 1
    time = outward.time_from_root(sparse.csr_matrix(near / near.sum(1)[:, None]), x, x[:, 0] < 2)
    assert (np.diff(time) > 0).all()
    assert time[25] - time[5] == pytest.approx(50)
