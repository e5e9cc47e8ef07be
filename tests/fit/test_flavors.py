"""Which flavor a call runs in, and that the paper's is the published method from end to end."""

import anndata as ad
import numpy as np
import pytest
from helpers import SHARED, assert_same_tree, fit, needs_data
from scipy import sparse

import velotree as vt
from velotree._core import family_joining
from velotree._core.paper import bandwidths
from velotree._core.polylines import Curves

pytestmark = pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
SMOOTHED = "velotree_velocity_smoothed"


def cells():
    return vt.datasets.simulate("bifurcating", n_cells=150)


def params(adata):
    return adata.uns["velotree"]["params"]


@pytest.fixture(scope="module")
def published():
    return fit(cells(), flavor="paper")


@pytest.mark.parametrize("call", [vt.pp.smooth_velocity, vt.pp.project_velocity, vt.tl.curves])
def test_any_step_sets_the_flavor_of_those_before_and_after_it(published, call):
    adata = fit(cells())
    call(adata, flavor="paper")
    vt.tl.dissimilarity(adata)
    assert_same_tree(fit(adata), published, exact=True)
    assert params(adata) == params(published)


@pytest.mark.parametrize("call", [vt.pp.smooth_velocity, vt.tl.curves, vt.tl.dissimilarity])
def test_a_step_goes_on_in_the_flavor_of_the_one_call(published, call):
    call(adata := published.copy())
    assert params(adata)["flavor"] == "paper"
    np.testing.assert_array_equal(adata.obsm[SMOOTHED], published.obsm[SMOOTHED])


def test_an_argument_of_one_flavor_does_not_block_the_other():
    vt.tl.curves(adata := cells(), flavor="paper", margin=5, step=0.2)
    assert_same_tree(fit(adata, flavor="robust"), fit(cells()), exact=True)
    assert not params(adata).keys() & {"margin", "step"}
    vt.tl.support(adata, n_replicates=2)
    assert params(fit(adata, flavor="paper"))["margin"] == 5


def test_the_parameters_are_those_of_their_criteria(published):
    tuning, chosen = published.uns["velotree"]["tuning"], params(published)
    for table, name in (("local_dim", "radius"), ("convergence", "n_neighbors")):
        assert chosen[name] == tuning[table].set_index(name).iloc[:, 0].idxmin()
    assert chosen["margin"] in set(tuning["margin"]["margin"])
    assert 80 < max(map(len, vt.get.curves(published))) < 130


def test_the_tree_is_the_family_joining_of_all_cells(published):
    dissimilarity = published.obsp["velotree_dissimilarity"]
    assert params(published)["threshold"] == pytest.approx(dissimilarity.mean() / 10, rel=1e-5)
    order = published.uns["velotree"]["landmarks"]
    parent = family_joining.join(
        dissimilarity[np.ix_(order, order)], params(published)["threshold"]
    )
    edges = sparse.coo_array(published.obsp["velotree_tree"])
    want = {frozenset(order[[i, j]]) for i, j in enumerate(parent) if j >= 0}
    assert set(map(frozenset, zip(edges.row, edges.col, strict=True))) == want
    root = published.obs["velotree_pseudotime"].to_numpy().argmin()
    assert (edges.row == root).sum() == 1
    assert published.uns["velotree"]["curves"]["roots"].tolist() == [root]


def test_support_and_landmarks_in_the_paper_flavor():
    adata = fit(vt.datasets.simulate("bifurcating", n_cells=600), flavor="paper", n_landmarks=200)
    vt.tl.support(adata, n_replicates=2)
    assert vt.metrics.evaluate(adata)["order"] > 90
    assert vt.get.segments(adata)["support"].min() > 0


@needs_data
@pytest.mark.parametrize("name", ["bifurcating", "double_bifurcating"])
def test_the_authors_numbers(name):
    known = np.load(SHARED / "reference" / f"{name}.npz")
    adata = ad.AnnData(shape=(len(known["x"]), 0), obsm={"x": known["x"], "v": known["v"]})
    given = {key: known[key].item() for key in ("t_diff", "radius", "n_neighbors", "margin")}
    given |= {key: known[key].item() for key in ("sigma_x", "sigma_t")}
    fit(adata, flavor="paper", use_rep="x", velocity_rep="v", n_comps=15, **given)
    np.testing.assert_allclose(
        adata.obsm["velotree_velocity_projected"], known["projected"], rtol=1e-3, atol=1e-4
    )
    theirs = Curves(known["points"], known["offsets"])
    assert bandwidths.spatial(theirs) == pytest.approx(known["sigma_x"], rel=0.02)  # rounded
    pairs = np.triu_indices(adata.n_obs, 1)
    ratio = adata.obsp["velotree_dissimilarity"][pairs] / known["dissimilarity"][pairs]
    assert np.median(abs(ratio - 1)) < 0.03
