"""Roots, direction and separate populations in simulated data."""

import anndata as ad
import numpy as np
import pytest
from helpers import check_tree, fit, n_roots, n_tips
from polygons import along_paths
from scipy.sparse.csgraph import connected_components
from scipy.stats import spearmanr
from sklearn.metrics import adjusted_rand_score

import velotree as vt
from velotree._fit import tree_warnings


def test_negated_velocity_reverses_time():
    adata = vt.datasets.simulate("linear", n_cells=400, velocity_noise=0.5)
    forward = vt.tl.tree(adata, copy=True).obs["velotree_pseudotime"]
    adata.layers["velocity"] *= -1
    backward = vt.tl.tree(adata, copy=True).obs["velotree_pseudotime"]
    assert spearmanr(forward, adata.obs["true_time"]).statistic > 0.98
    assert spearmanr(backward, adata.obs["true_time"]).statistic < -0.98


@pytest.mark.parametrize("fault", [-1.0, 0.0, np.nan])
def test_curves_cross_a_region_of_bad_velocity(fault):
    adata = vt.datasets.simulate("bifurcating", n_cells=800, velocity_noise=0.5)
    bad = (adata.obs["true_segment"] == "B") & adata.obs["true_time"].between(1.3, 1.7)
    adata.layers["velocity"][bad.to_numpy()] *= fault
    fit(adata)
    scores = vt.metrics.evaluate(adata)
    assert (n_roots(adata), scores["tips"]) == (1, 2)
    assert scores["order"] > 97
    root = adata.obsm["X_velotree"][adata.obs["velotree_pseudotime"].to_numpy().argmin()]
    np.testing.assert_allclose([c[-1] for c in vt.get.curves(adata)], [root] * 800, atol=1e-4)
    agreement = adata.obs["velotree_agreement"]
    assert agreement[~bad].median() > 0.6
    assert agreement[bad].median() < (-0.5 if fault == -1 else 0.1)


def test_unconnected_populations_give_a_forest():
    edges = [("p", "P", 2), ("q", "Q", 1), ("Q", "R", 1), ("Q", "S", 1)]
    adata = vt.datasets.simulate(edges, n_cells=900, velocity_noise=0.5)
    with pytest.warns(vt.VelotreeWarning, match="4.% of the cells are a tree of their own"):
        vt.tl.tree(adata)
    check_tree(adata)
    assert (n_roots(adata), n_tips(adata)) == (2, 3)
    first = adata.obs_names[adata.obs["velotree_pseudotime"] == 0]
    vt.tl.tree(adata, root=list(first))  # no doubt, when the user knows of both
    assert vt.metrics.evaluate(adata)["order"] > 97
    assert vt.get.newick(adata).count(";") == 2


@pytest.mark.parametrize("left", [0, 0.03])
def test_a_thin_stretch_does_not(left):
    adata = vt.datasets.simulate("linear", n_cells=900, velocity_noise=0.5)
    thin = adata.obs["true_time"].between(0.8, 1.2) & (np.random.default_rng(0).random(900) > left)
    adata = adata[~thin].copy()
    assert set(fit(adata).uns["velotree"]["diagnostics"]) <= {"bridge"}
    assert (n_roots(adata), n_tips(adata)) == (1, 1)
    assert vt.metrics.evaluate(adata)["order"] > 97


def test_random_velocity_warns_every_time(adata):
    adata.layers["velocity"] = np.random.default_rng(0).normal(size=adata.shape)
    for _ in range(2):
        with pytest.warns(vt.VelotreeWarning, match="incoherent|in doubt") as caught:
            vt.tl.tree(adata)
        assert __file__ in [warning.filename for warning in caught]
    assert "incoherent" in adata.uns["velotree"]["diagnostics"]


@pytest.mark.parametrize(
    "paths",
    [
        [[(4 * np.cos(a), 4 * np.sin(a)) for a in np.linspace(0, 2 * np.pi, 20)]],
        [[(0, 0), (3, 0), (7, 4), (11, 0), (13, 0)], [(3, 0), (7, -4), (11, 0)]],
    ],
    ids=["cycle", "convergence"],
)
def test_loops_warn(paths):
    adata = fit(along_paths(paths, 800))
    assert "cycle or converge" in adata.uns["velotree"]["diagnostics"]["loop"]


@pytest.mark.parametrize("flavor", ["robust", "paper"])
def test_a_given_root_is_obeyed_and_doubted_only_against_the_flow(adata, flavor):
    first, last = adata.obs["true_time"].idxmin(), adata.obs["true_time"].idxmax()
    vt.tl.tree(adata, root=first, flavor=flavor)
    assert adata.obs["velotree_pseudotime"].idxmin() == first
    with pytest.warns(vt.VelotreeWarning) as caught:  # a wrong root may put branches in doubt too
        vt.tl.tree(adata, root=last, flavor=flavor)
    assert any("disagrees" in str(warning.message) for warning in caught)
    check_tree(adata)
    assert adata.obs["velotree_pseudotime"].idxmin() == last
    vt.tl.tree(adata, root=("true_segment", "A"), flavor=flavor)
    assert vt.metrics.evaluate(adata)["root"] < 0.1


@pytest.mark.parametrize("size", [15, 40, 300])
def test_unrelated_types_are_trees_of_their_own_and_only_large_ones_raise_a_doubt(size):
    tissue = vt.datasets.simulate("bifurcating", n_cells=1000, velocity_noise=1)
    rng, parts = np.random.default_rng(size), [tissue]
    for _ in range(3):
        mean = tissue.layers["spliced"].mean(axis=0) * rng.lognormal(0, 1, tissue.n_vars)
        x = np.log1p(rng.poisson(mean, (size, tissue.n_vars)), dtype="float32")
        layers = {"velocity": rng.normal(size=x.shape) * tissue.layers["velocity"].std()}
        parts.append(ad.AnnData(x, var=tissue.var, layers=layers))
    adata = ad.concat(parts, label="part", index_unique="-")
    assert list(fit(adata).uns["velotree"]["diagnostics"]) == ["separate"] * (size == 300)
    check_tree(adata)
    tree = connected_components(adata.obsp["velotree_tree"])[1]
    assert adjusted_rand_score(tree, adata.obs["part"]) == 1
    assert n_tips(adata) == 2 + 3


def with_a_long_early_fate(rng):
    rest = [(a, b, 1.5) for a, b in ("AC", "CD", "CE", "EF", "EG")]
    edges = [("a", "A", 1), ("A", "B", 2), *rest]
    return vt.datasets.simulate(edges, n_cells=1500, velocity_noise=0.5, rng=rng)


@pytest.mark.parametrize("rng", [0, 1, 2])
def test_a_reversed_fate_that_outweighs_the_trunk_raises_a_doubt(rng):
    adata = with_a_long_early_fate(rng)
    sound = fit(adata).uns["velotree"]
    assert sound["quality"]["upstream"] < 0.01
    assert not sound["diagnostics"]
    adata.layers["velocity"][(adata.obs["true_segment"] == "B").to_numpy()] *= -1
    doubted, trunk = fit(adata).uns["velotree"], adata.obs["true_segment"] == "A"
    assert doubted["quality"]["upstream"] == pytest.approx(trunk.mean(), abs=0.04)
    assert "flow toward the root" in doubted["diagnostics"]["weak_root"]
    first = adata.obs["true_time"].idxmin()
    assert "weak_root" not in fit(adata, root=first).uns["velotree"]["diagnostics"]


def test_another_tree_neither_hides_nor_raises_that_doubt():
    doubtful, sound = with_a_long_early_fate(0), with_a_long_early_fate(1)
    doubtful.layers["velocity"][(doubtful.obs["true_segment"] == "B").to_numpy()] *= -1
    sound.X += 20
    adata = ad.concat([doubtful, sound], index_unique="-")
    trunk = doubtful.obs["true_segment"] == "A"
    found = fit(adata).uns["velotree"]
    assert found["quality"]["upstream"] == pytest.approx(trunk.mean(), abs=0.03)
    assert "flow toward the root" in found["diagnostics"]["weak_root"]
    found = fit(adata, root=doubtful.obs["true_time"].idxmin() + "-0").uns["velotree"]
    assert found["quality"]["upstream"] < 0.01
    assert "weak_root" not in found["diagnostics"]


@pytest.mark.parametrize(
    ("agreement", "firmness", "said"),
    [(0.7, 0.05, "a distant cell fits"), (0.2, 0.9, "only 60% of the flow"), (0.9, 0.9, "")],
)
def test_the_doubt_about_a_root_names_the_measure_that_raised_it(agreement, firmness, said):
    measures = {"root_agreement": agreement, "root_firmness": firmness, "upstream": 0.1}
    measures |= {"coherence": 0.98, "drift": 0.4}
    text = tree_warnings.root_warnings(measures, [], "cell0", 2000).get("weak_root", "")
    assert said in text
    assert bool(text) == bool(said)
    assert "incoherent" not in text


@pytest.mark.parametrize(("n_cells", "is_doubted"), [(400, False), (2000, True)])
def test_one_neighbourhood_that_flows_upstream_is_no_second_source(n_cells, is_doubted):
    measures = {"root_agreement": 0.8, "root_firmness": 0.4, "upstream": 0.1}
    measures |= {"coherence": 0.98, "drift": 0.4}
    assert bool(tree_warnings.root_warnings(measures, [], "cell0", n_cells)) == is_doubted


def test_a_field_that_fits_far_better_backward_says_so():
    adata = vt.datasets.simulate(5, n_cells=1500, velocity_noise=0.5)
    assert not fit(adata).uns["velotree"]["diagnostics"]
    adata.layers["velocity"] *= -1
    assert "root=" in fit(adata).uns["velotree"]["diagnostics"]["reversed"]


def test_a_drift_off_the_data_does_not_move_the_root():
    adata = vt.datasets.simulate(4, n_cells=1200, velocity_noise=0.5)
    assert fit(adata).uns["velotree"]["quality"]["removed_drift"] == 0
    last = adata.obs["true_time"].to_numpy().argsort()[-30:]
    toward = adata.X.mean(axis=0) - adata.X[last].mean(axis=0)  # makes that fate look like a source
    speed = np.linalg.norm(adata.layers["velocity"], axis=1).mean()
    adata.layers["velocity"] += 8 * speed * toward / np.linalg.norm(toward)
    assert fit(adata).uns["velotree"]["quality"]["removed_drift"] > 0.5
    assert vt.metrics.evaluate(adata)["root"] < 0.1
