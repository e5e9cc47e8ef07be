"""The accuracy targets, on the real and simulated data that lie outside the repository."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from anndata import concat, read_h5ad
from helpers import SHARED, fit, needs_data, scorer, shared_file
from sklearn.decomposition import PCA
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import velotree as vt
from benchmarks import data, fitting, learning
from benchmarks.scores import score

pytestmark = needs_data
PANCREAS = ["endocrine_steady", "endocrine_dynamical", "full_dynamical"]
MARKERS = {"Alpha": "Gcg", "Beta": "Ins2", "Delta": "Sst", "Epsilon": "Ghrl"}


@pytest.fixture
def draw(monkeypatch):
    """The simulator of tissues, with its PCA in double precision. In single precision the
    neighbours, and so the moments that a seed gives, differ from one processor to another."""
    monkeypatch.syspath_prepend(SHARED)
    situations = import_module("situations")

    def precise_pca(*arguments, **keywords):
        return make_pipeline(FunctionTransformer(np.float64), PCA(*arguments, **keywords))

    monkeypatch.setattr(situations, "PCA", precise_pca)
    return situations.draw


def scores(folder, **arguments):
    table = scorer().table([SHARED / "data" / folder], **arguments)
    assert (table["root"] <= 0.25).all()
    return table


def assert_four_fates(adata):
    shares = pd.crosstab(adata.obs["clusters"], adata.obs["velotree_segment"], normalize="index")
    assert (shares.loc[list(MARKERS)].max(axis=1) > 0.5).all()
    assert shares.loc[list(MARKERS)].idxmax(axis=1).is_unique


def assert_pancreas_targets(table, order=99):
    assert (table["order"] >= order).all()
    assert table["branch"].mean() >= 0.8
    assert table["tips"].between(3, 5).all()
    assert (table["root"] <= 0.25).all()


@pytest.mark.filterwarnings("ignore:The number of lineages is unsure")
def test_paper_flavor_on_dyngen():
    assert scores("dyngen", flavor="paper")["order"].mean() >= 90


@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
def test_paper_flavor_on_the_pancreas():
    assert scores("pancreas", flavor="paper")["order"].mean() >= 90


@pytest.mark.parametrize("rng", [0, 1])
def test_dyngen(rng):
    table = scores("dyngen", rng=rng)
    assert table["order"].mean() >= 96
    assert (table["tips"] == table["true_tips"]).drop("dyngen/bifurcating_3").all()


@pytest.mark.xfail(strict=True, reason="A known limit: one fate of bifurcating_3 is split in two.")
def test_the_branches_of_dyngen():
    table = scores("dyngen")
    assert table["branch"].mean() >= 0.8
    assert (table["tips"] == table["true_tips"]).all()


@pytest.mark.filterwarnings("ignore:The tree bridges")
def test_sergio():
    table = scores("sergio")
    assert (table["order"] >= 99).all()
    assert table["branch"].mean() >= 0.95
    assert (table["tips"] == table["true_tips"]).all()


@pytest.mark.filterwarnings("ignore:The tree bridges")
def test_shapes():
    table = scores("shapes")
    assert (table["order"] >= 94).all()
    assert (table["branch"] >= 0.75).all()
    assert (table["tips"] == table["true_tips"]).all()


@pytest.mark.filterwarnings("ignore:The number of lineages is unsure")
@pytest.mark.parametrize("rng", [0, 1])
def test_pancreas(rng):
    assert_pancreas_targets(scores("pancreas", rng=rng))


@pytest.mark.filterwarnings("ignore:The number of lineages is unsure")
def test_pancreas_subsamples():
    rng, rows = np.random.default_rng(0), []
    for name in PANCREAS * 2:
        adata = shared_file(f"pancreas/{name}")
        rows.append(scorer().score(adata[rng.random(adata.n_obs) < 0.7].copy()))
    assert pd.DataFrame(rows)["order"].mean() >= 99
    assert_pancreas_targets(pd.DataFrame(rows), order=98.9)
    assert [row["tips"] for row in rows] == [4] * len(rows)


@pytest.mark.filterwarnings("ignore:The number of lineages is unsure")
@pytest.mark.parametrize("name", PANCREAS)
def test_each_fate_has_a_segment_and_its_marker(name):
    adata = shared_file(f"pancreas/{name}")
    vt.tl.tree(adata, groupby="clusters")
    assert_four_fates(adata)
    vt.tl.rank_genes(adata)
    for fate, gene in MARKERS.items():
        assert (
            gene in vt.get.ranked_genes(adata, branch=fate).nlargest(5, "effect")["gene"].tolist()
        )


@pytest.fixture(scope="module")
def cases():
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(SHARED)
        return import_module("survey").table([SHARED / "cases"], [])


@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
def test_the_roots_of_the_cases(cases):
    assert (cases["root"].dropna() == 1).all()


@pytest.mark.xfail(reason="A known limit: the mean is 0.917.")
@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
def test_the_fates_of_the_cases(cases):
    assert cases["fates"].mean() >= 0.922


@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
def test_the_tissues_by_models_that_never_saw_them():
    runs = []
    for name, study in data.STUDIES.items():
        for seed in (100, 101):
            adata = data.tissue(SHARED / "tissues" / f"{name}.h5ad", seed)
            with learning.leaving_out(study):
                runs.append(score(adata, fitting.fit(adata)))
    means = pd.DataFrame(runs).mean()
    assert means["fates"] >= 0.83  # 0.85, less what two draws of each may differ by
    assert means["whole"] >= 0.95
    assert means["apart"] == 1


@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
def test_the_bend_of_a_thick_branch_is_no_merge(draw):
    found = import_module("survey").score(draw("thick", 1118))
    assert (found["links"], found["fates"]) == (0, 1)


def test_depth_in_the_cell_tree_keeps_time():
    adata = fit(shared_file("pancreas/endocrine_steady"))
    time = adata.obs["velotree_pseudotime"].copy()
    vt.tl.pseudotime(adata, mode="depth")
    assert time.corr(adata.obs["velotree_pseudotime"], method="spearman") > 0.985


def test_the_users_own_pca():
    adata = shared_file("pancreas/endocrine_dynamical")
    sc.pp.pca(adata, 50)
    assert_four_fates(fit(adata, use_rep="X_pca"))


def test_pancreas_from_counts():
    adata = shared_file("unscored/pancreas_counts")
    vt.pp.recipe_velocity(adata)
    assert_pancreas_targets(pd.DataFrame([scorer().score(adata)]))
    assert_four_fates(fit(adata))


def test_a_fate_with_backward_velocity_is_no_second_origin():
    adata = shared_file("unscored/pancreas_counts")
    adata = adata[np.random.default_rng(4).random(adata.n_obs) < 0.5].copy()
    vt.pp.recipe_velocity(adata)
    assert vt.get.links(fit(adata)).empty


@pytest.mark.parametrize("name", ["cycle_1", "bifurcating_converging_1"])
def test_what_is_no_tree_warns(name):
    assert "loop" in fit(shared_file(f"unscored/{name}")).uns["velotree"]["diagnostics"]


def test_haematopoiesis_warns():
    adata = shared_file("unscored/hematopoiesis_counts")
    with pytest.warns(vt.VelotreeWarning, match="no spliced counts in 1 of"):
        vt.pp.recipe_velocity(adata)
    doubts = fit(adata, tol=0.01).uns["velotree"]["diagnostics"]
    counts = {"empty_cells", "low_depth", "shallow_cells", "broken_cells"}
    assert doubts.keys() - {"borderline"} == {"shallow", "weak_root", *counts}
    assert "root=" not in doubts["weak_root"]  # which would not cure it


def test_shuffled_velocity_warns():
    adata = shared_file("pancreas/endocrine_steady")
    adata.layers["velocity"] = np.random.default_rng(0).permutation(adata.layers["velocity"])
    assert "weak_root" in fit(adata).uns["velotree"]["diagnostics"]


def test_a_type_with_fewer_cells_than_a_neighbourhood_stays_apart(monkeypatch):
    monkeypatch.syspath_prepend(SHARED)
    faults = import_module("faults")
    adata = concat([faults.counts(), faults.unrelated(faults.counts(), 25, "Immune", 3)])
    faults.fit(adata)
    assert faults.shared_tree(adata, adata.obs["clusters"] == "Immune") == 0


@pytest.mark.parametrize("seed", [2, 3, 4])
def test_alpha_and_beta_part_among_a_few_hundred_cells(seed):
    adata = shared_file("unscored/pancreas_counts")
    adata = adata[np.random.default_rng(seed).choice(adata.n_obs, 600, replace=False)].copy()
    vt.pp.recipe_velocity(adata)
    assert {"Alpha", "Beta"} <= set(fit(adata, groupby="clusters").obsm["velotree_lineages"])
    assert "few_cells" in adata.uns["velotree"]["diagnostics"]


@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
@pytest.mark.parametrize("name", ["velosim_2_ord", "velosim_5_ord", "velosim_cyc_low"])
def test_other_simulators_from_counts(monkeypatch, name):
    """Their moments have gaps and corners, and their velocity a drift."""
    monkeypatch.syspath_prepend(SHARED)
    found = import_module("survey").score(read_h5ad(SHARED / "counts" / f"{name}_s1.h5ad"))
    assert (found["fates"], found["root"], found.get("whole", 1)) == (1, 1, 1)
    assert found["links"] == found["true_links"]


@pytest.mark.parametrize(("n", "seed"), [(None, 1), (3500, 302), (3500, 400), (4500, 300)])
def test_a_trickle_between_two_fates_makes_no_tip_and_no_link(n, seed):
    adata, rng = shared_file("shapes/bifurcating_5000_1"), np.random.default_rng(seed)
    adata = fit(adata[rng.permutation(5000)[:n] if n else rng.random(5000) < 0.7].copy())
    assert (adata.obsm["velotree_lineages"].shape[1], len(vt.get.links(adata))) == (2, 0)


def test_stray_curves_move_no_fork_of_the_paper_flavor():
    adata = fit(shared_file("sergio/bifurcating"), flavor="paper")
    assert adata.obs["velotree_outlier"].mean() > 0.1
    segment = adata.obs["velotree_segment"].astype(str).to_numpy()
    assert scorer().branch(segment, scorer().truth(adata)) > 0.85


@pytest.mark.parametrize("seed", [12, 110, 113, 918])
def test_a_merge_whose_curves_cut_its_corners(seed, draw):
    adata = fit(draw("merge", seed))
    assert list(vt.get.links(adata)["kind"]) == ["merge"]
    assert vt.get.segments(adata).query("is_tip")["is_fate"].value_counts()[True] == 2


def test_the_fate_that_a_route_flows_into_is_not_measured_against_that_route(draw):
    segments = vt.get.segments(fit(draw("merge", 918)))
    assert segments.query("is_fate")["probability"].min() > 0.8


def test_the_cloud_of_progenitors_around_a_given_root_holds_no_merge():
    adata = shared_file("pancreas/full_dynamical")
    vt.tl.tree(adata, groupby="clusters", root=("clusters", ["Ductal", "Ngn3 low EP"]))
    assert vt.get.links(adata).empty
    assert_four_fates(adata)
