"""What the default flavor finds in simulated data, and what it warns of."""

import numpy as np
import pandas as pd
import pytest
from helpers import check_tree, fit
from polygons import TRUNK, along_paths, crossing, kept_apart
from scipy.stats import spearmanr

import velotree as vt


def n_roots(adata):
    return int((adata.obs["velotree_pseudotime"] == 0).sum())


def n_tips(adata):
    return adata.obsm["velotree_lineages"].shape[1]


@pytest.mark.parametrize("tips", range(1, 9))
def test_random_trees(tips):
    adata = vt.datasets.simulate(tips, n_cells=400 * tips, velocity_noise=1, rng=tips)
    vt.tl.tree(adata)
    check_tree(adata)
    scores = vt.metrics.evaluate(adata)
    assert scores["tips"] == tips
    assert scores["order"] > 97
    assert scores["branch"] > 0.7
    assert scores["root"] < 0.1


@pytest.mark.parametrize("n", [500, 50_000])
def test_a_thick_branch_is_not_split(n):
    adata = along_paths([[(0, 0, 0), (12, 0, 0)]], n)
    across = np.linalg.svd(adata.X[:500] - adata.X[:500].mean(axis=0))[2][1:3]
    adata.X += np.random.default_rng(1).uniform(-1.5, 1.5, (n, 2)) @ across
    assert n_tips(fit(adata)) == 1


@pytest.mark.parametrize(("n", "weight"), [(600, 0.15), (50_000, 0.015)])
def test_a_small_branch_is_kept(n, weight):
    paths = [[*TRUNK, (12, 0, 0)], [(5, 0, 0), (8, 3, 0)]]
    adata = along_paths(paths, n, weights=[1, weight])
    vt.tl.tree(adata)
    check_tree(adata)
    assert n_tips(adata) == 2
    late = adata.obs.query("path == 1 and x > 6.5")["velotree_segment"]
    assert (adata.obs["velotree_segment"] == late.mode()[0]).mean() < 0.1


def test_negated_velocity_reverses_time():
    adata = vt.datasets.simulate("linear", n_cells=400, velocity_noise=0.5)
    forward = vt.tl.tree(adata, copy=True).obs["velotree_pseudotime"]
    adata.layers["velocity"] *= -1
    backward = vt.tl.tree(adata, copy=True).obs["velotree_pseudotime"]
    assert spearmanr(forward, adata.obs["true_time"]).statistic > 0.98
    assert spearmanr(backward, adata.obs["true_time"]).statistic < -0.98


@pytest.mark.parametrize("gap", [0.3, 0.5])
def test_velocity_keeps_crossing_branches_apart(gap):
    adata = fit(crossing(gap))
    assert n_tips(adata) == 2
    assert kept_apart(adata) > 0.95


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
    vt.tl.tree(adata)
    check_tree(adata)
    assert (n_roots(adata), n_tips(adata)) == (2, 3)
    assert vt.metrics.evaluate(adata)["order"] > 97
    assert vt.get.newick(adata).count(";") == 2


@pytest.mark.parametrize("left", [0, 0.03])
def test_a_thin_stretch_does_not(left):
    adata = vt.datasets.simulate("linear", n_cells=900, velocity_noise=0.5)
    thin = adata.obs["true_time"].between(0.8, 1.2) & (np.random.default_rng(0).random(900) > left)
    adata = adata[~thin].copy()
    vt.tl.tree(adata)
    assert (n_roots(adata), n_tips(adata)) == (1, 1)
    assert vt.metrics.evaluate(adata)["order"] > 97


def test_random_velocity_warns_every_time(adata):
    adata.layers["velocity"] = np.random.default_rng(0).normal(size=adata.shape)
    for _ in range(2):
        with pytest.warns(vt.VelotreeWarning, match="incoherent") as caught:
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
    with pytest.warns(vt.VelotreeWarning, match="disagrees"):
        vt.tl.tree(adata, root=last, flavor=flavor)
    check_tree(adata)
    assert adata.obs["velotree_pseudotime"].idxmin() == last
    vt.tl.tree(adata, root=("true_segment", "A"), flavor=flavor)
    assert vt.metrics.evaluate(adata)["root"] < 0.1


@pytest.mark.parametrize("count", [1, 2, 3, 6])
def test_n_tips(fitted, count):
    vt.tl.lineages(fitted, n_tips=count)
    check_tree(fitted)
    assert n_tips(fitted) == count


def test_tips_as_cells_and_as_groups():
    adata = fit(vt.datasets.simulate(n_cells=700))
    ends = adata.obs.groupby("true_segment", observed=True)["true_time"].idxmax()
    vt.tl.lineages(adata, tips=[ends["B"], ends["E"]], groupby="true_segment")
    assert adata.obsm["velotree_lineages"].loc[ends[["B", "E"]]].idxmax(axis=1).nunique() == 2
    assert n_tips(adata) == 2
    vt.tl.lineages(adata, tips=["D", "E"], groupby="true_segment")
    assert sorted(adata.obsm["velotree_lineages"]) == ["D", "E"]
    vt.tl.lineages(adata, tips=("true_segment", ["B", "D", "E"]))
    assert sorted(adata.obsm["velotree_lineages"]) == ["B", "D", "E"]


def test_groupby_changes_only_names(fitted):
    before = fitted.copy()
    fitted.obs["noise"] = pd.Categorical(np.random.default_rng(0).choice(["a", "b"], 400))
    vt.tl.tree(fitted, groupby="noise")
    codes = [a.obs["velotree_segment"].cat.codes for a in (before, fitted)]
    np.testing.assert_array_equal(*codes)
    assert {name[0] for name in fitted.obs["velotree_segment"].cat.categories} <= {"a", "b"}
