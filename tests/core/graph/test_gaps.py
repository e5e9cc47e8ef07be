"""Gaps between stages: which are bridged, and how the user learns of it."""

import anndata as ad
import numpy as np
import pytest
from helpers import check_tree, fit, n_roots, n_tips, round_trip, snapshot
from hypothesis import given, settings
from hypothesis import strategies as st
from polygons import along_paths
from scipy.sparse.csgraph import connected_components

import velotree as vt
from velotree._cli import main
from velotree._core.graph.gaps import follows

# Two stages whose flow runs at right angles to the gap between them, and a type far from both.
STAGES = [[(0, 0, 0), (5, 0, 0)], [(5, 9, 0), (10, 9, 0)]]
UNRELATED = [(0, 0, 8), (1, 0, 8)]


def time_course(*more, rng=0):
    adata = along_paths([*STAGES, *more], 700, rng=rng)
    adata.obs["day"] = np.where(adata.obs["path"] < 2, adata.obs["path"], np.arange(700) % 2)
    return adata


def doubts(adata):
    return adata.uns["velotree"]["diagnostics"]


def dashes(adata, **options):
    """The points of the dashed lines in the picture."""
    lines = [line for line in vt.pl.tree(adata, show=False, **options).lines if line.is_dashed()]
    points = [line.get_xydata() for line in lines if line.get_linestyle() == "--"]
    return np.concatenate([xy[np.isfinite(xy[:, 0])] for xy in points]) if points else []


def test_without_times_the_gap_stays_open_and_the_cure_is_named():
    adata = fit(time_course())
    assert n_roots(adata) == 2
    assert "connect=True" in doubts(adata)["separate"]
    assert "bridged" not in vt.get.segments(adata)
    assert not len(dashes(adata))


@pytest.mark.parametrize("told", [{"time_key": "day"}, {"connect": True}])
def test_a_bridge_carries_time_and_is_shown(told, tmp_path):
    adata = round_trip(fit(time_course(), **told), tmp_path, "h5ad")
    check_tree(adata)
    time, early = adata.obs["velotree_pseudotime"], adata.obs["path"] == 0
    assert (n_roots(adata), n_tips(adata), len(vt.get.links(adata))) == (1, 1, 0)
    assert time[early].max() < time[~early].min()
    assert "dashed" in doubts(adata)["bridge"]
    assert vt.get.segments(adata)["bridged"].all()
    dashed = dashes(adata)[:, 0]
    assert (dashed.min(), dashed.max()) == pytest.approx(
        (time[early].max(), time[~early].min()), abs=0.1
    )
    assert len(dashes(adata, basis="velotree"))


def test_a_type_that_is_there_throughout_stays_apart_though_it_is_as_near():
    adata = fit(time_course(UNRELATED), time_key="day")
    tree = connected_components(adata.obsp["velotree_tree"], directed=False)[1]
    assert adata.obs.assign(tree=tree).groupby("tree")["path"].agg(frozenset).nunique() == 2
    assert len(set(tree[adata.obs["path"] < 2])) == 1
    assert n_roots(fit(adata, time_key="day", connect=True)) == 1


def test_each_day_follows_the_one_before_it_and_not_a_nearer_one():
    paths = [[(0, 0), (3, 0)], [(0, 14), (3, 14)], [(10, 6), (13, 6)]]
    adata = along_paths(paths, 600)
    time = fit(adata, time_key="path").obs.groupby("path")["velotree_pseudotime"].median()
    assert (n_roots(adata), n_tips(adata)) == (1, 1)
    assert time.is_monotonic_increasing


def test_cells_of_the_first_day_alone_are_no_fate():
    paths = [[(0, 0, 0), (12, 0, 0)], [(1, 0, 0), (1, 7, 0)]]
    adata = along_paths(paths, 900)
    adata.obs["day"] = adata.obs["x"] // 3
    assert n_tips(fit(adata)) == 2
    assert n_tips(fit(adata, time_key="day")) == 1


def test_connect_false_bridges_nothing():
    adata = vt.datasets.simulate("linear", n_cells=900, velocity_noise=0.5)
    adata = adata[~adata.obs["true_time"].between(0.7, 1.3)].copy()
    assert n_roots(fit(adata)) == 1
    assert n_roots(fit(adata, connect=False)) == 2
    assert adata.uns["velotree"]["params"]["connect"] is False
    assert n_roots(fit(adata)) == 1
    assert n_roots(fit(time_course(), time_key="day", connect=False)) == 2


@pytest.mark.parametrize("path", [0, 1])
def test_a_root_does_not_hide_a_second_tree(path):
    adata = along_paths(STAGES, 700, weights=[1, 0.3])
    first = adata.obs.groupby("path")["x"].idxmin()
    assert "separate" in doubts(fit(adata, root=first[path]))
    assert "separate" not in doubts(fit(adata, root=list(first)))


def test_a_bridge_outlasts_an_edit():
    fork = [[(10, 9, 0), (14, 12, 0)], [(10, 9, 0), (14, 6, 0)]]
    adata = along_paths([*STAGES, *fork], 1200)
    before = dashes(fit(adata, connect=True))[:, 0]
    vt.tl.edit(adata, drop=[adata.obsm["velotree_lineages"].columns[0]])
    after = dashes(adata)[:, 0]
    assert (after.min(), after.max()) == pytest.approx((before.min(), before.max()), abs=0.03)


@pytest.mark.parametrize("options", [{"connect": "yes"}, {"connect": True, "flavor": "paper"}])
def test_a_bad_connect_is_refused(adata, options):
    before = snapshot(adata)
    with pytest.raises(ValueError, match="`connect`"):
        vt.tl.tree(adata, **options)
    assert snapshot(adata) == before


def test_the_command_connects(tmp_path, capsys):
    round_trip(time_course(), tmp_path, "h5ad")
    assert main([str(tmp_path / "a.h5ad")]) == 0
    assert "give time_key= or connect=True" in capsys.readouterr().err
    assert main([str(tmp_path / "a.h5ad"), "--connect", "-o", str(tmp_path / "b.h5ad")]) == 0
    assert "give connect=False" in capsys.readouterr().err
    assert n_roots(ad.read_h5ad(tmp_path / "b.h5ad")) == 1


@given(st.integers(0, 2**32), st.integers(2, 5))
@settings(max_examples=10)
def test_connect_makes_one_valid_tree_of_any_pieces(seed, count):
    corners = 8 * np.random.default_rng(seed).normal(size=(count, 1, 3)) + [[0, 0, 0], [2, 1, 0]]
    adata = fit(along_paths(corners, 300, rng=seed), connect=True)
    check_tree(adata)
    assert n_roots(adata) == 1


def test_a_small_type_from_all_days_seldom_passes_for_a_later_stage():
    rng, earlier, small = np.random.default_rng(0), np.arange(200), np.arange(1000, 1020)
    later = [
        follows(np.r_[np.arange(1000) // 200, rng.integers(5, size=20)], earlier, small)
        for _ in range(500)
    ]
    assert np.mean(later) < 0.02
    assert follows(np.r_[np.arange(1000) // 200, np.full(20, 3)], np.arange(1000), small)
