"""Merges, cycles and second origins, and all that must respect them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import check_tree, fit, n_roots, n_tips, round_trip
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.patches import FancyArrowPatch
from polygons import CIRCLE, MERGE, along_paths, crossing
from scipy.spatial.distance import cdist

import velotree as vt

FORK = [[(0, 0, 0), (0, 0, 6), (4, 0, 10)], [(0, 0, 6), (-4, 0, 10)]]
TWO_ORIGINS = [[(0, 4), (5, 0), (11, 0)], [(1, -3), (5, 0)]]


def arrows(ax):
    return [child for child in ax.get_children() if isinstance(child, FancyArrowPatch)]


def phase_score(adata):
    on = adata.obs.query("path == 0")
    turn = np.exp(1j * (on["velotree_phase"] - np.arctan2(on["y"], on["x"] + 3)))
    return abs(np.nan_to_num(turn.to_numpy()).mean())


@pytest.fixture(scope="module")
def _merged():
    adata = along_paths(MERGE, 1200, weights=[1, 0.7])
    adata.obs["type"] = np.where(
        adata.obs["x"] > 8, "late", np.where(adata.obs["x"] > 3, "mid", "stem")
    )
    return fit(adata, groupby="type")


@pytest.fixture
def merged(_merged):
    return _merged.copy()


def test_a_merge_is_a_link_and_its_route_no_fate(merged, tmp_path):
    check_tree(merged)
    links, segments = vt.get.links(merged), vt.get.segments(merged)
    assert links[["target", "kind"]].to_numpy().tolist() == [["late", "merge"]]
    assert links.loc[0, "strength"] > 0.9
    assert segments.index[segments["is_fate"]].tolist() == ["late"]
    source = merged.obs[merged.obs["velotree_segment"] == links.loc[0, "source"]]
    assert segments.loc[links.loc[0, "source"], "is_tip"]
    assert (source["path"] == 1).mean() > 0.95
    assert source["velotree_pseudotime"].corr(source["x"]) > 0.98
    assert "vt.get.links" in merged.uns["velotree"]["diagnostics"]["loop"]
    assert "second_origin" not in merged.uns["velotree"]["diagnostics"]
    assert merged.obs["velotree_phase"].isna().all()
    back = round_trip(merged, tmp_path, "zarr")
    vt.tl.lineages(back, groupby="type")
    pd.testing.assert_frame_equal(vt.get.links(back), links)


def test_support_graphs_and_pictures_of_a_merge(merged):
    vt.tl.support(merged, n_replicates=5)
    assert vt.get.links(merged).loc[0, "support"] >= 0.8
    for level in ("cells", "segments"):
        assert nx.is_arborescence(vt.get.networkx(merged, level=level))
        graph = vt.get.networkx(merged, level=level, links=True)
        assert len(nx.cycle_basis(graph.to_undirected())) == 1
        assert list(nx.get_edge_attributes(graph, "kind").values()) == ["merge"]
    for basis in (None, "velotree"):
        assert len(arrows(vt.pl.tree(merged, basis=basis, show=False))) == 1


def test_hand_offs_of_a_merge(merged):
    vt.tl.to_cellrank(merged)
    assert list(merged.obs["term_states_fwd"].cat.categories) == ["late"]
    np.testing.assert_allclose(merged.obsm["lineages_fwd"], np.ones((1200, 1)))
    vt.tl.to_paga(merged)
    names, paga = merged.obs["velotree_segment"].cat.categories, merged.uns["paga"]
    source, target = names.get_indexer(vt.get.links(merged).loc[0, ["source", "target"]])
    assert paga["transitions_confidence"][target, source] > 0.9
    assert paga["connectivities_tree"][target, source] == 0


def test_cells_past_a_merge_are_on_both_lineages_and_on_neither_side(merged):
    merged.X[:, 0] = 5 * (merged.obs["x"] > 12.5)
    vt.tl.rank_genes(merged)
    table = vt.get.ranked_genes(merged).query("gene == '0'")
    assert (table.query("test == 'lineage'")["effect"] > 4).all()
    assert (table.query("test == 'fork'")["effect"].abs() < 0.5).all()


@given(st.integers(0, 10**6))
@settings(max_examples=5)
def test_a_cycle(seed):
    adata = fit(along_paths([CIRCLE], 600, rng=seed))
    check_tree(adata)
    assert vt.get.links(adata)[["source", "target", "kind"]].to_numpy().tolist() == [
        ["S0", "S0", "cycle"]
    ]
    assert (n_roots(adata), n_tips(adata)) == (1, 1)
    assert phase_score(adata) > 0.97
    assert adata.obs["velotree_phase"].between(0, 2 * np.pi).all()
    assert (adata.obs["velotree_agreement"] > 0).mean() > 0.95


def test_a_cycle_starts_at_a_given_root():
    adata = along_paths([CIRCLE], 600)
    root = adata.obs["y"].idxmax()
    fit(adata, root=root)
    assert adata.obs["velotree_pseudotime"].idxmin() == root
    assert "root_conflict" not in adata.uns["velotree"]["diagnostics"]


def test_cycling_progenitors():
    adata = fit(along_paths([CIRCLE, *FORK], 1800))
    check_tree(adata)
    obs, time = adata.obs, adata.obs["velotree_pseudotime"]
    assert (n_roots(adata), n_tips(adata)) == (1, 2)
    assert vt.get.links(adata)["kind"].tolist() == ["cycle"]
    assert "loop" not in adata.uns["velotree"]["diagnostics"]
    assert phase_score(adata) > 0.9
    assert obs["velotree_phase"][obs["path"] > 0].isna().mean() > 0.93
    assert time[obs["path"] == 0].quantile(0.95) < 0.1  # half the way round is as long as the tree
    vt.tl.support(adata, n_replicates=3)
    assert vt.get.links(adata).loc[0, "support"] == 1
    for basis in (None, "velotree"):
        ax = vt.pl.tree(adata, basis=basis, color="velotree_phase", show=False)
        assert len(arrows(ax)) == 1
        np.testing.assert_allclose(*ax.collections[0].to_rgba(np.array([0, 2 * np.pi])), atol=0.1)


@pytest.mark.parametrize("rng", [0, 3, 4])
def test_curves_keep_to_the_cells_wherever_the_root_lies_on_a_cycle(rng):
    adata = fit(along_paths([CIRCLE, *FORK], 1800, rng=rng))
    x, points = adata.obsm["X_velotree"], adata.uns["velotree"]["curves"]["points"]
    tenth_neighbour = np.median(np.sort(cdist(x[::20], x))[:, 10])
    assert np.quantile(cdist(points[::20], x).min(axis=1), 0.99) < tenth_neighbour


@pytest.mark.parametrize("told", [False, True])
def test_a_second_origin_is_a_tree_that_merges(told):
    adata = along_paths(TWO_ORIGINS, 900)
    starts = adata.obs.groupby("path")["x"].idxmin().tolist()
    adata.layers["velocity"] *= -1 if told else 1
    fit(adata, root=starts if told else None)
    check_tree(adata)
    assert vt.get.links(adata)["kind"].tolist() == ["merge"]
    assert (n_roots(adata), vt.get.segments(adata)["is_fate"].sum()) == (2, 1)
    assert ("second_origin" in adata.uns["velotree"]["diagnostics"]) != told
    for _, cells in adata.obs.groupby("path"):
        assert cells["velotree_pseudotime"].corr(cells["x"]) > 0.9


def test_what_only_looks_like_a_link_is_none():
    wrong = vt.datasets.simulate(n_cells=1000, velocity_noise=0.5)
    wrong.layers["velocity"][(wrong.obs["true_segment"] == "D").to_numpy()] *= -1
    strands = along_paths(
        [[(0, 0), (3, 0), (3.5, 1), (9, 1), (9.5, 0), (12, 0)], [(3, 0), (9.5, 0)]], 1000
    )
    strands.layers["velocity"][:] = strands.layers["velocity"].mean(axis=0)
    for adata in (wrong, strands, vt.datasets.simulate(3, width=1, n_cells=2000)):
        links = vt.get.links(fit(adata))
        assert links.empty
        assert list(links) == ["source", "target", "kind", "strength"]
        assert adata.obs["velotree_phase"].isna().all()


@pytest.mark.parametrize("gap", [0.3, 1.0])
def test_branches_that_cross_do_not_merge(gap):
    assert vt.get.links(fit(crossing(gap))).empty


@pytest.mark.parametrize("rng", range(2))
def test_a_merge_that_forks_again_is_no_crossing(rng):
    stem = [(0, 0), (3, 0), (7, 4), (11, 0), (13, 0), (17, 4)]
    paths = [stem, [(3, 0), (7, -4), (11, 0)], [(13, 0), (17, -4)]]
    adata = fit(along_paths(paths, 1500, rng=rng))
    assert vt.get.links(adata)["kind"].tolist() == ["merge"]
    assert vt.get.segments(adata)["is_fate"].sum() == 2
