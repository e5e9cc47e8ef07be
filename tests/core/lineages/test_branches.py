"""Which branches the default flavor finds in simulated data."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tree, check_tree, fit, n_tips
from hypothesis import given, settings
from hypothesis import strategies as st
from polygons import TRUNK, along_paths, crossing, kept_apart
from scipy.spatial.distance import cdist

import velotree as vt
from velotree._core import forests


@pytest.mark.parametrize("tips", range(1, 9))
def test_random_trees(tips):
    def scored(rng):
        adata = vt.datasets.simulate(tips, n_cells=400 * tips, velocity_noise=1, rng=rng)
        vt.tl.tree(adata)
        check_tree(adata)
        return vt.metrics.evaluate(adata)

    scores = scored(tips)
    assert scores["tips"] == tips
    assert scores["order"] > 97
    assert scores["root"] < 0.1
    assert np.mean([scores["branch"], scored(tips + 10)["branch"]]) > 0.75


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


@pytest.mark.parametrize(
    ("gap", "noise", "rng"),
    [(0, 1, 0), (0.3, 1, 0), (0.5, 1, 0), (0.3, 3, 0), (0.5, 3, 0), (0.3, 1, 6), (0, 3, 4)],
)
def test_velocity_keeps_crossing_branches_apart(gap, noise, rng):
    """In the last two, the route that arrives first is the cheapest way to both streams."""
    adata = fit(crossing(gap, rng, noise))
    assert n_tips(adata) == 2
    assert kept_apart(adata) > 0.95


@pytest.mark.parametrize("rng", range(4))
def test_a_thin_route_is_not_reached_backward_from_where_it_joins(rng):
    paths = [[*TRUNK, (14, 0, 0)], [(2, 0, 0), (6, 3, 0), (9, 3, 0), (11, 0, 0)]]
    adata = along_paths(paths, 1200, weights=[1, 0.25], width=3, velocity_noise=1, rng=rng)
    x, route = adata.obs["x"].to_numpy(), (adata.obs["path"] == 1).to_numpy()
    above = fit(adata).obsp["velotree_tree"].tocoo()
    parent = np.full(len(x), -1)
    parent[above.col] = above.row
    for cell in np.flatnonzero(route & (x > 3) & (x < 9.3)):
        assert x[forests.path(parent, cell)].max() < x[cell] + 1


@pytest.mark.parametrize("rng", range(4))
def test_a_branch_whose_velocity_points_back_at_its_neighbour_is_kept(rng):
    paths = [[*TRUNK, (14, 0, 0)], [(5, 0, 0), (8, 2, 0), (10, 2, 0)]]
    adata = along_paths(paths, 1000, weights=[1, 0.4], rng=rng)
    late, side = adata.obs["x"] > 8, adata.obs["path"] == 1
    outward = np.linalg.lstsq(adata.obs[["x", "y"]], adata.X, rcond=None)[0][1]
    adata.layers["velocity"][late & side] -= 2 * outward
    segment = fit(adata).obs["velotree_segment"]
    assert n_tips(adata) == 2
    assert (segment[late & side] != segment[late & ~side].mode()[0]).mean() > 0.9


@pytest.mark.parametrize("rng", range(3))
def test_a_side_route_of_few_cells_is_kept_if_it_lies_far_out(rng):
    paths = [[*TRUNK, (14, 0, 0)], [(5, 0, 0), (7, 4, 0), (8, 4, 0), (10, 1, 0)]]
    adata = along_paths(paths, 1200, weights=[1, 0.03], rng=rng)
    vt.tl.tree(adata)
    segment = adata.obs["velotree_segment"]
    far = segment[adata.obs["y"] > 3].mode()[0]
    assert n_tips(adata) == 2
    assert (adata.obs.loc[segment == far, "path"] == 1).mean() > 0.7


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


@pytest.mark.filterwarnings("ignore:The branches do not fit the tips")
@pytest.mark.parametrize("rng", range(3))
def test_a_small_given_group_does_not_take_the_branch_of_a_large_one(rng):
    paths = [[*TRUNK, (14, 0, 0)], [*TRUNK, (9, 0, 0), (13, 2, 0)]]
    adata = fit(along_paths(paths, 600, weights=[1, 0.05], rng=rng))
    fate = np.where(adata.obs["path"] == 1, "small", "large")
    adata.obs["type"] = np.where(adata.obs["x"] > 10.5, fate, "early")
    vt.tl.lineages(adata, tips=["small", "large"], groupby="type")
    check_tree(adata)
    assert (adata.obs.query("type == 'large'")["velotree_segment"] == "large").mean() > 0.6


@pytest.mark.parametrize("mode", ["length", "depth"])
@pytest.mark.parametrize("rng", range(10, 13))
def test_the_cell_tree_follows_a_given_fate_until_the_next_call(rng, mode):
    """The few cells of the small fate descend from cells of the large one in the fitted tree."""
    paths = [[*TRUNK, (14, 0, 0)], [*TRUNK, (9, 0, 0), (13, 2, 0)]]
    adata = fit(along_paths(paths, 600, weights=[1, 0.05], rng=rng))
    vt.tl.pseudotime(adata, mode=mode)
    before, fate = adata.copy(), np.where(adata.obs["path"] == 1, "small", "large")
    adata.obs["type"] = np.where(adata.obs["x"] > 10.5, fate, "early")
    vt.tl.lineages(adata, tips=["small", "large"], groupby="type")
    check_tree(adata)
    assert (adata.obs.query("type == 'large'")["velotree_segment"] == "large").mean() > 0.9
    vt.tl.lineages(adata)
    assert_same_tree(adata, before, exact=True)


def test_a_given_group_that_lies_on_another_branch_is_warned_of():
    adata = fit(vt.datasets.simulate("bifurcating", n_cells=600))
    truth, time = adata.obs["true_segment"].astype(str), adata.obs["true_time"]
    early_b = (truth == "B") & (time < time[truth == "B"].quantile(0.6))
    last_c = (truth == "C") & (time > time[truth == "C"].quantile(0.8))
    adata.obs["type"] = truth.mask(early_b | last_c, "mixed")
    with pytest.warns(vt.VelotreeWarning, match="branch 'mixed' holds .* and 'B' holds"):
        vt.tl.lineages(adata, tips=[("true_segment", "B"), ("type", "mixed")])
    vt.tl.lineages(adata, tips=("true_segment", ["B", "C"]))
    assert "mixed_tips" not in adata.uns["velotree"]["diagnostics"]


@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
@given(st.integers(0, 2**32), st.integers(2, 6))
@settings(max_examples=10)
def test_any_groups_as_tips_give_a_valid_tree(seed, count):
    adata, rng = fit(vt.datasets.simulate(n_cells=300)), np.random.default_rng(seed)
    x = adata.obsm["X_velotree"]
    centres = x[rng.choice(len(x), count, replace=False)]
    adata.obs["type"] = cdist(x, centres).argmin(axis=1).astype(str)
    vt.tl.lineages(adata, tips=list(adata.obs["type"].unique()), groupby="type")
    check_tree(adata)
    segments = vt.get.segments(adata)
    assert set(segments.index[segments["is_tip"]]) == set(adata.obs["type"])
    assert (segments["end"] > segments["start"]).all()


def test_groupby_changes_only_names(fitted):
    before = fitted.copy()
    fitted.obs["noise"] = pd.Categorical(np.random.default_rng(0).choice(["a", "b"], 400))
    vt.tl.tree(fitted, groupby="noise")
    codes = [a.obs["velotree_segment"].cat.codes for a in (before, fitted)]
    np.testing.assert_array_equal(*codes)
    assert {
        name.removeprefix("to ")[0] for name in fitted.obs["velotree_segment"].cat.categories
    } <= {"a", "b"}


def test_a_fate_is_named_after_the_group_at_its_very_end():
    adata = vt.datasets.simulate("linear", n_cells=1000)
    adata.obs["type"] = np.where(adata.obs["true_time"].rank() > 900, "mature", "young")
    assert list(fit(adata, groupby="type").obsm["velotree_lineages"]) == ["mature"]


def test_twenty_fates():
    adata = fit(vt.datasets.simulate(20, n_cells=10_000, n_genes=300, velocity_noise=1, rng=7))
    scores = vt.metrics.evaluate(adata)
    assert scores["tips"] == 20
    assert scores["branch"] > 0.7
    assert scores["root"] < 0.1


@pytest.mark.parametrize("tips", [1, 3])
def test_gradients_across_the_branches_are_no_fates(tips):
    adata = vt.datasets.simulate(tips, n_cells=1000 * tips, velocity_noise=1, width=0.8, rng=3)
    assert n_tips(fit(adata)) == tips


@pytest.mark.parametrize("n_comps", [10, 50, 150])
def test_more_components_cost_no_fate(n_comps):
    adata = vt.datasets.simulate(4, n_cells=1500, velocity_noise=1, depth=0.5)
    assert n_tips(fit(adata, n_comps=n_comps)) == 4


def test_true_branches_have_evidence_and_forced_ones_do_not(fitted):
    assert (vt.get.segments(fitted).query("is_tip")["probability"] > 0.9).all()
    vt.tl.lineages(fitted, n_tips=4)
    evidence = np.sort(vt.get.segments(fitted).query("is_tip")["evidence"])
    assert evidence[1] < 1 < evidence[2]


def test_the_first_branch_has_its_evidence_on_the_scale_of_the_others(fitted):
    evidence = vt.get.segments(fitted).query("is_tip")["evidence"]
    assert evidence.max() < 2 * evidence.min()


def test_a_branch_at_the_edge_of_what_can_be_seen_names_the_count_to_try():
    for aside in np.linspace(1.7, 1.35, 150):
        paths = [[*TRUNK, (12, 0, 0)], [(5, 0, 0), (8, aside, 0)]]
        adata = fit(along_paths(paths, 600, weights=[1, 0.5]))
        if text := adata.uns["velotree"]["diagnostics"].get("borderline"):
            break
    assert f"n_tips={3 - n_tips(adata)}" in text
    assert repr((vt.get.candidates(adata)["probability"] - 0.5).abs().idxmin()) in text


def test_shallow_data_say_so():
    adata = vt.datasets.simulate(4, n_cells=1500, depth=0.02, velocity_noise=1)
    assert "n_tips=" in fit(adata).uns["velotree"]["diagnostics"]["shallow"]


def test_too_few_components_for_the_lineages_say_so():
    adata = vt.datasets.simulate(20, n_cells=4000, n_genes=300, rng=1)
    vt.pp.recipe_velocity(adata)
    assert "crowded" not in fit(adata).uns["velotree"]["diagnostics"]
    assert "60 or more" in fit(adata, n_comps=30).uns["velotree"]["diagnostics"]["crowded"]
