"""Each step reads what the one before it stored, and each argument reaches the result."""

import anndata as ad
import numpy as np
import pytest
from helpers import check_tree, fit, snapshot
from scipy.spatial.distance import cdist
from sklearn.metrics import adjusted_rand_score

import velotree as vt
from velotree._fit import steps

FIELDS = ["velotree_velocity", "velotree_velocity_smoothed", "velotree_velocity_projected"]


def same_segments(a, b):
    return adjusted_rand_score(a.obs["velotree_segment"], b.obs["velotree_segment"])


@pytest.fixture(scope="module")
def noisy():
    return fit(vt.datasets.simulate(4, n_cells=1200, depth=0.2, velocity_noise=2, width=0.5))


@pytest.mark.parametrize(
    ("name", "factor"),
    [("t_diff", 100), ("radius", 5), ("n_neighbors", 10), ("sigma_x", 0.1), ("sigma_t", 0.25)],
)
def test_an_argument_changes_the_result(noisy, name, factor):
    other = fit(noisy.copy(), **{name: factor * noisy.uns["velotree"]["params"][name]})
    moved = (noisy.obs["velotree_pseudotime"] - other.obs["velotree_pseudotime"]).abs().max()
    assert same_segments(noisy, other) < 0.999 or moved > 0.001


@pytest.mark.parametrize("flavor", ["robust", "paper"])
def test_the_threshold_changes_the_parents(adata, flavor):
    trees = [fit(adata.copy(), flavor=flavor, threshold=t).obsp["velotree_tree"] for t in (0, None)]
    assert ((trees[0] > 0) != (trees[1] > 0)).nnz > 40


@pytest.mark.parametrize("key", FIELDS)
def test_a_field_of_ones_own_is_followed_even_after_a_fit(key):
    adata = fit(vt.datasets.simulate("linear", n_cells=400))
    adata.obsm[key] = own = -adata.obsm[key].astype(float)
    vt.tl.tree(adata)
    assert adata.obsm[key] is own
    assert adata.obs["velotree_pseudotime"].corr(adata.obs["true_time"]) < -0.95


@pytest.mark.parametrize("key", FIELDS)
@pytest.mark.parametrize("spoil", [lambda v: v[:, :3], lambda v: v * np.nan], ids=["narrow", "NaN"])
def test_a_field_that_does_not_fit_is_refused(fitted, key, spoil):
    fitted.obsm[key] = spoil(fitted.obsm[key])
    before = snapshot(fitted)
    with pytest.raises(ValueError, match=f"{key}.*must be finite.*delete it"):
        vt.tl.tree(fitted)
    assert snapshot(fitted) == before


@pytest.mark.parametrize("flavor", ["robust", "paper"])
def test_the_segments_come_from_the_dissimilarity(flavor):
    adata = vt.datasets.simulate(5, n_cells=1000, velocity_noise=0.5)
    usual = fit(adata.copy(), flavor=flavor)
    vt.tl.curves(adata, flavor=flavor)
    vt.tl.dissimilarity(adata)
    order = np.random.default_rng(0).permutation(adata.n_obs)
    adata.obsm["velotree_varifold"] = adata.obsm["velotree_varifold"][order]
    adata.obsp["velotree_dissimilarity"] = adata.obsp["velotree_dissimilarity"][order][:, order]
    assert same_segments(usual, fit(adata)) < 0.5


@pytest.mark.parametrize("flavor", ["robust", "paper"])
def test_a_matrix_that_is_added_to_a_large_fit_is_used(adata, monkeypatch, flavor):
    monkeypatch.setattr(steps, "ALL_UP_TO", 100)
    vt.tl.curves(adata, flavor=flavor)
    vt.tl.dissimilarity(adata)
    assert "velotree_dissimilarity" not in adata.obsp
    features, usual = adata.obsm["velotree_varifold"], fit(adata.copy()).obsp["velotree_tree"]

    def share_of_usual_edges(rows):
        own = adata.copy()
        own.obsp["velotree_dissimilarity"] = cdist(rows, rows, "sqeuclidean")
        return fit(own).obsp["velotree_tree"].multiply(usual).nnz / usual.nnz

    assert share_of_usual_edges(features) > 0.9
    assert share_of_usual_edges(np.random.default_rng(0).permutation(features)) < 0.5


@pytest.mark.parametrize("flavor", ["robust", "paper"])
@pytest.mark.parametrize("n_tips", [1, 2, 4])
def test_the_segments_follow_the_cell_tree_and_leave_it_alone(adata, flavor, n_tips):
    tree = fit(adata, flavor=flavor).obsp["velotree_tree"].copy()
    vt.tl.lineages(adata, n_tips=n_tips)
    check_tree(adata)
    assert (adata.obsp["velotree_tree"] != tree).nnz == 0


def test_an_argument_that_cannot_act_is_warned_of(fitted):
    with pytest.warns(vt.VelotreeWarning, match="tol= has no effect beside exact="):
        vt.tl.dissimilarity(fitted, exact=True, tol=0.01)
    fitted.obsm["x"], fitted.obsm["v"] = fitted.obsm["X_velotree"], fitted.obsm[FIELDS[0]]
    with pytest.warns(vt.VelotreeWarning, match="transform= has no effect beside velocity_rep="):
        vt.pp.reduce(fitted, use_rep="x", velocity_rep="v", transform="log1p")


@pytest.mark.parametrize("flavor", ["robust", "paper"])
@pytest.mark.parametrize("seed", range(4))
def test_cells_far_from_all_others(flavor, seed):
    rng = np.random.default_rng(seed)
    x, v = rng.standard_cauchy((20, 2)) ** 3, rng.normal(size=(20, 2))
    check_tree(fit(ad.AnnData(x, layers={"velocity": v}), flavor=flavor))
