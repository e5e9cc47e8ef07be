"""The steps, what is kept and what is recomputed, and what survives a file."""

import logging
import random
import subprocess
import sys

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import assert_same_tree, check_tree, fit, round_trip, snapshot

import velotree as vt
from velotree._core import method, parallel
from velotree._store import fields

READERS = [
    vt.tl.pseudotime,
    vt.tl.lineages,
    vt.tl.support,
    vt.tl.rank_genes,
    vt.tl.to_paga,
    vt.get.curves,
    vt.get.segments,
    vt.get.newick,
    vt.get.tradeseq,
    vt.pl.tree,
    vt.pl.curves,
    vt.pl.velocity,
    vt.pl.dissimilarity,
    vt.pl.diagnostics,
]


@pytest.fixture
def log(caplog):
    before, sc.settings.verbosity = sc.settings.verbosity, 2
    logger = sc.settings._root_logger
    logger.addHandler(caplog.handler)
    caplog.handler.setLevel(logging.INFO)
    yield caplog
    logger.removeHandler(caplog.handler)
    sc.settings.verbosity = before


@pytest.mark.parametrize("flavor", ["robust", "paper"])
def test_steps_one_by_one_give_what_the_one_call_gives(adata, flavor):
    whole = vt.tl.tree(adata, flavor=flavor, copy=True)
    assert "velotree" not in adata.uns
    vt.pp.reduce(adata)
    vt.pp.smooth_velocity(adata)
    vt.pp.project_velocity(adata)
    vt.tl.curves(adata, flavor=flavor)
    vt.tl.dissimilarity(adata)
    assert vt.tl.tree(adata) is None
    vt.tl.pseudotime(adata)
    vt.tl.lineages(adata)
    check_tree(adata)
    assert_same_tree(adata, whole, exact=True)
    params = adata.uns["velotree"]["params"]
    assert params == whole.uns["velotree"]["params"]
    assert params.keys() >= {"n_comps", "t_diff", "radius", "n_neighbors", "sigma_x", "threshold"}
    assert vt.metrics.evaluate(adata)["order"] > 93


def test_pseudotime_modes(fitted):
    import networkx as nx

    graph, root = vt.get.networkx(fitted), fitted.obs["velotree_pseudotime"].idxmin()
    for mode, weight in (("depth", None), ("length", "weight")):
        vt.tl.pseudotime(fitted, mode=mode)
        want = pd.Series(nx.shortest_path_length(graph, root, weight=weight))[fitted.obs_names]
        np.testing.assert_allclose(fitted.obs["velotree_pseudotime"], want / want.max())


def test_strays_of_the_paper_flavor_get_a_place(adata):
    wrong = ((adata.obs["true_segment"] == "B") & (adata.obs["true_time"] > 1.4)).to_numpy()
    adata.layers["velocity"][wrong] *= -1
    fit(adata, flavor="paper")
    check_tree(adata)
    assert (
        adata.obs["velotree_outlier"][wrong].mean()
        > 0.8
        > 0.1
        > adata.obs["velotree_outlier"][~wrong].mean()
    )


def test_the_users_steps_are_kept_until_an_argument_outdates_them(adata, log):
    vt.pp.reduce(adata, n_comps=5)
    vt.pp.smooth_velocity(adata, t_diff=3.0)
    smoothed = adata.obsm["velotree_velocity_smoothed"]
    vt.tl.tree(adata)
    assert adata.obsm["velotree_velocity_smoothed"] is smoothed
    vt.tl.tree(adata, n_comps=6)
    assert "`n_comps` has changed" in log.text
    assert adata.obsm["velotree_velocity_smoothed"].shape[1] == 6
    assert adata.uns["velotree"]["params"]["t_diff"] == 3


def test_the_one_call_forgets_its_own_earlier_arguments(adata, fitted):
    fit(adata, flavor="paper", root="cell5", n_comps=4, n_tips=3, mask_obs=np.arange(400) > 2)
    vt.tl.tree(adata)
    assert_same_tree(adata, fitted, exact=True)
    assert adata.uns["velotree"]["params"] == fitted.uns["velotree"]["params"]


def test_running_a_step_again_clears_what_rests_on_it(fitted):
    vt.tl.rank_genes(fitted)
    with pytest.warns(vt.VelotreeWarning, match="before this refit"):
        vt.pp.smooth_velocity(fitted, t_diff=1)
    assert not fitted.obsp
    assert not [name for name in fitted.obs if "velotree" in name]
    assert not fitted.uns["velotree"].keys() & {"curves", "segments", "rank_genes"}
    assert "sigma_x" not in fitted.uns["velotree"]["params"]


def negate(adata):
    adata.layers["velocity"] = -adata.layers["velocity"]
    return adata


CHANGES = {
    "subset": lambda a: a[:300].copy(),
    "reorder": lambda a: a[::-1].copy(),
    "concatenate": lambda a: ad.concat(
        [a, a[:50]], uns_merge="first", index_unique="-", pairwise=True
    ),
    "concatenate without uns": lambda a: ad.concat([a, a[:50]], index_unique="-"),
    "new velocity": negate,
}


@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_nothing_reads_a_stale_tree(fitted, change):
    changed = change(fitted)
    for reader in READERS:
        with pytest.raises((ValueError, KeyError), match=r"vt\.tl\.tree"):
            reader(changed)
    fresh = ad.AnnData(changed.X, layers={"velocity": changed.layers["velocity"]})
    assert_same_tree(fit(changed), fit(fresh), exact=True)


def test_new_expression_is_noticed(fitted, log):
    fitted.X = fitted.X * 0.5
    vt.tl.tree(fitted)
    assert "expression or velocity has changed" in log.text


def test_a_tree_outlives_dropped_genes_new_names_and_dropped_masked_cells(adata):
    vt.tl.tree(adata, mask_obs=np.arange(400) % 5 > 0)
    want = vt.get.segments(adata)
    adata = adata[adata.obs["velotree_pseudotime"].notna(), ::-2].copy()
    adata.obs_names = "new" + adata.obs_names
    pd.testing.assert_frame_equal(vt.get.segments(adata), want)


def test_a_users_masks_follow_the_cells_and_genes(adata):
    vt.pp.reduce(adata, mask_obs=np.arange(400) >= 20, mask_var=np.arange(100) >= 10)
    adata = adata[::-1, ::-1].copy()
    vt.tl.tree(adata)
    assert adata.obs["velotree_pseudotime"].isna().tolist() == [False] * 380 + [True] * 20
    assert adata.uns["velotree"]["params"]["n_velocity_genes"] <= 90


def test_two_trees_in_one_object(fitted):
    before = fitted.copy()
    vt.tl.tree(fitted, flavor="paper", key_added="other")
    check_tree(fitted, "other")
    assert_same_tree(fitted, before, exact=True)
    vt.pl.tree(fitted, key="other", show=False)


def test_only_our_keys_are_touched_and_no_global_random_state(adata):
    sc.pp.pca(adata, n_comps=3)
    adata.obsp["connectivities"], adata.uns["neighbors"] = np.eye(400), {"params": {"bbknn": 1}}
    before, state = snapshot(adata), (np.random.get_state()[1].copy(), random.getstate())  # noqa: NPY002
    vt.tl.tree(adata)
    vt.tl.support(adata, n_replicates=2)
    vt.pl.tree(adata, layout="kamada_kawai", show=False)
    assert (np.random.get_state()[1] == state[0]).all()  # noqa: NPY002
    assert random.getstate() == state[1]
    adata.obs = adata.obs[[name for name in adata.obs if "velotree" not in name]]
    for slot in (adata.obsm, adata.obsp, adata.uns):
        for key in [key for key in slot if "velotree" in key]:
            del slot[key]
    assert snapshot(adata) == before


@pytest.mark.parametrize(
    "place", [(method, "assign", 1), (fields, "_put", 5)], ids=["work", "write"]
)
def test_an_interrupt_leaves_adata_as_it_was(fitted, monkeypatch, place):
    module, name, fatal = place
    real, calls, before = getattr(module, name), [], snapshot(fitted)

    def interrupt(*arguments):
        calls.append(1)
        if len(calls) == fatal:
            raise KeyboardInterrupt
        return real(*arguments)

    monkeypatch.setattr(module, name, interrupt)
    with pytest.raises(KeyboardInterrupt):
        vt.tl.tree(fitted, n_comps=4)
    assert snapshot(fitted) == before


@pytest.mark.parametrize("kind", ["h5ad", "zarr"])
def test_everything_survives_a_file(adata, tmp_path, kind, log):
    adata.obs["type"] = adata.obs["true_segment"].map({"A": "CD4/CD8", "B": "β/δ", "C": "."})
    masks = {"mask_obs": np.arange(400) > 9, "mask_var": np.arange(100) > 1}
    vt.pp.reduce(adata, **masks)
    vt.tl.tree(adata, groupby="type")
    vt.tl.support(adata, n_replicates=2)
    vt.tl.rank_genes(adata)
    vt.tl.to_paga(adata)
    back = round_trip(adata, tmp_path, kind)
    for getter in (vt.get.segments, vt.get.ranked_genes):
        pd.testing.assert_frame_equal(getter(back), getter(adata))
    assert vt.get.newick(back) == vt.get.newick(adata)
    vt.pl.diagnostics(back, show=False)
    log.clear()
    vt.tl.tree(back, groupby="type")
    assert "again" not in log.text
    assert_same_tree(back, adata, exact=True)


def test_a_newer_format_is_refused_by_name(fitted):
    fitted.uns["velotree"]["format"] = 3
    for call in (vt.tl.tree, *READERS):
        with pytest.raises(ValueError, match="format 3"):
            call(fitted)


def test_logs_and_bars_obey_verbosity(adata, log, capsys, monkeypatch):
    monkeypatch.setattr(parallel, "BAR_DELAY", 0)
    vt.tl.tree(adata, copy=True)
    assert "transform='none'" in log.text
    assert "%|" in capsys.readouterr().err
    log.clear()
    sc.settings.verbosity = 0
    vt.tl.tree(adata)
    assert not log.text
    assert not capsys.readouterr().err


def test_heavy_libraries_load_only_when_used():
    code = """
import sys, velotree as vt
assert not {"numpy", "anndata"} & set(sys.modules)
import velotree._core.curves.tracing, velotree._core.paper.joining_rules
import velotree._core.method, velotree._core.editing.adding
assert "anndata" not in sys.modules
vt.tl.tree(vt.datasets.simulate(n_cells=100))
assert not {"scanpy", "scvelo", "matplotlib", "networkx"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
