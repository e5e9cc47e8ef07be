"""Scores whose effect on expression is removed, and genes that the recipe leaves out."""

import anndata as ad
import dask.array as da
import numpy as np
import pytest
from counting import COUNTS, assert_same_velocity, counts_only
from helpers import assert_same_tree, fit, n_roots, n_tips, round_trip, snapshot
from scipy import sparse

import velotree as vt
from velotree._data import covariates
from velotree._fit.workspace import read_counts
from velotree._recipe import moments, neighbours
from velotree._store.result import Result

N_STRESS = 30


@pytest.fixture(scope="module")
def raw():
    """A bifurcation in which a third of the cells express a set of stress genes."""
    adata, rng = counts_only("bifurcating", n_cells=700, n_genes=120), np.random.default_rng(0)
    level = rng.gamma(8, 1 / 8, 700) * (rng.random(700) < 0.3)
    extra = rng.poisson(0.1 + 15 * level[:, None] * rng.uniform(0.5, 1.5, N_STRESS))
    added = zip(COUNTS, (extra, rng.binomial(extra, 0.2)), strict=True)
    layers = {k: sparse.hstack([adata.layers[k], more], "csr", "f4") for k, more in added}
    obs = adata.obs.assign(stress=np.log1p(extra).mean(axis=1))
    return ad.AnnData(layers["spliced"], obs, uns=adata.uns, layers=layers)


@pytest.fixture
def stressed(raw):
    return vt.pp.recipe_velocity(raw, copy=True)


def explained(x, score):
    """The share of the variance of `x` that a score explains."""
    score = (score - score.mean()).to_numpy() / score.std()
    return np.square(score @ x / len(x)).sum() / x.var(axis=0).sum()


def assert_right(adata):
    assert (n_roots(adata), n_tips(adata)) == (1, 2)
    assert vt.metrics.evaluate(adata)["order"] > 90


@pytest.mark.parametrize("in_recipe", [False, True])
def test_a_stress_score_is_removed(stressed, in_recipe):
    score = stressed.obs["stress"]
    vt.pp.reduce(stressed)
    assert explained(stressed.obsm["X_velotree"], score) > 0.2
    if in_recipe:
        vt.pp.recipe_velocity(stressed, covariates="stress")
        assert np.log1p(stressed.layers["Ms"][:, -N_STRESS:]).std(axis=0).mean() < 0.2
    assert_right(fit(stressed, covariates=["stress"]))
    assert explained(stressed.obsm["X_velotree"], score) < 0.01
    result = Result(stressed, "velotree")
    assert explained(read_counts(result).x, score.iloc[result.landmarks.cells]) < 0.01


def test_covariates_beside_other_arguments_and_calls(stressed, tmp_path):
    stressed.obs["sample"] = np.arange(700) % 2
    stressed.obsm["X_mine"] = np.log1p(stressed.X.toarray())
    assert_right(fit(stressed.copy(), covariates="stress", use_rep="X_mine"))
    reference, query = stressed[:600].copy(), stressed[600:].copy()
    reference = round_trip(
        fit(reference, covariates="stress", batch_key="sample"), tmp_path, "h5ad"
    )
    assert list(reference.uns["velotree"]["params"]["covariates"]) == ["stress"]
    vt.tl.support(reference, n_replicates=2)
    assert (vt.get.segments(reference)["support"] == 1).all()
    del query.obs["stress"]
    vt.tl.ingest(query, reference)
    assert query.obs["velotree_pseudotime"].corr(query.obs["true_time"]) > 0.9


def test_lazy_counts_give_the_same(raw):
    lazy = raw.copy()
    for name in COUNTS:
        lazy.layers[name] = da.from_array(lazy.layers[name], (300, -1), asarray=False)
    both = [vt.pp.recipe_velocity(a, covariates="stress", copy=True) for a in (lazy, raw)]
    assert_same_velocity(*both)
    assert_same_tree(*(fit(each, covariates="stress") for each in both))


def test_a_changed_column_is_noticed(stressed):
    vt.pp.reduce(stressed, covariates=["stress"])
    before = fit(stressed).obsm["X_velotree"]
    assert fit(stressed).obsm["X_velotree"] is before
    stressed.obs["stress"] = stressed.obs["stress"].to_numpy()[::-1]
    assert fit(stressed).obsm["X_velotree"].var() > 1.2 * before.var()


def test_a_score_that_follows_the_states_keeps_their_differences():
    rng = np.random.default_rng(0)
    state = rng.random(1000) < 0.4
    score = (state * (1 + rng.normal(size=1000)))[:, None]
    x = np.c_[10 * state, 3 * score] + rng.normal(0, 0.3, (1000, 2))
    np.testing.assert_allclose(covariates.effect(x, score, score), [[0, 3]], atol=0.3)


def test_balanced_weights_cancel_chance_differences():
    rng = np.random.default_rng(0)
    mean = moments.weights(neighbours.adjacency(neighbours.search(rng.random((500, 5)), 30)))
    scores = rng.normal(size=(500, 2)).astype("f4")
    balanced = moments.balanced(mean, scores)
    np.testing.assert_allclose(balanced.sum(axis=1), 1, 1e-5)
    assert balanced.data.min() > 0
    assert (balanced @ scores).std() < (mean @ scores).std() / 3


@pytest.mark.parametrize("call", [vt.pp.recipe_velocity, vt.tl.tree])
@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("stres", "Did you mean 'stress'"),
        ("true_segment", "not numeric"),
        ("gaps", "NaN or infinite in 1 of"),
        (["stress", "flat"], "same in every cell"),
        (np.ones(700), "names of columns"),
    ],
)
def test_bad_covariates(stressed, call, given, message):
    stressed.obs["flat"], stressed.obs["gaps"] = 1, np.r_[np.nan, np.arange(699)]
    before = snapshot(stressed)
    with pytest.raises((KeyError, ValueError), match=message):
        call(stressed, covariates=given)
    assert snapshot(stressed) == before


def test_masked_genes_are_as_good_as_dropped(raw):
    adata = raw.copy()
    adata.var["kept"] = kept = np.arange(adata.n_vars) < adata.n_vars - N_STRESS
    want = vt.pp.recipe_velocity(adata[:, kept], copy=True)
    vt.pp.recipe_velocity(adata, mask_var="kept")
    assert_same_velocity(adata[:, kept], want)
    assert not adata.layers["Ms"][:, ~kept].any()
    assert_right(fit(adata))
    with pytest.raises(ValueError, match="`mask_var` leaves only 0 genes"):
        vt.pp.recipe_velocity(adata, mask_var=kept & False)
