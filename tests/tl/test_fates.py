"""Fate probabilities."""

import anndata as ad
import numpy as np
import pytest
from helpers import fit, hand_made, needs_data, round_trip, shared_file
from hypothesis import given, settings
from hypothesis import strategies as st
from polygons import MERGE, along_paths
from scipy.stats import entropy

import velotree as vt
from velotree._stats import absorption


@pytest.fixture(scope="module")
def _uneven():
    """The fate C has a quarter of the cells of B."""
    adata = vt.datasets.simulate("bifurcating", n_cells=1200, n_genes=100)
    kept = (adata.obs["true_segment"] != "C") | (np.arange(1200) % 4 == 0)
    return fit(adata[kept].copy(), groupby="true_segment")


@pytest.fixture
def uneven(_uneven):
    return _uneven.copy()


@given(st.integers(0, 2**32 - 1))
@settings(max_examples=20)
def test_one_pass_equals_solving_the_chain_and_the_tilt_balances_it(seed):
    rng, every = np.random.default_rng(seed), np.arange(150)
    time, side = rng.random(150), rng.integers(2, size=150)
    x = np.c_[time, np.maximum(time - 0.4, 0) * (side - 0.5)] + rng.normal(0, 0.02, (150, 2))
    segment = (time > 0.4) * (1 + side)
    tree = hand_made([-1, 0, 0], segment, time)
    walk = absorption.ForwardWalk(tree, x, rng.normal([1, 0], 0.3, x.shape))
    (index, chance), step = walk.steps(), np.zeros((150, 150))
    np.add.at(step, (every[:, None], index), chance)
    for s in (1, 2):
        step[(segment == s) & (time >= np.median(time[segment == s]))] = 0
    step *= 1 - absorption.LEAK
    ends = np.array([[0.5, 0.5], [1, 0], [0, 1]])[segment] * (1 - step.sum(axis=1, keepdims=True))
    np.testing.assert_allclose(
        walk.absorbed(), np.linalg.solve(np.eye(150) - step, ends), atol=1e-9
    )
    found = walk.fates()
    np.testing.assert_allclose(found[time <= np.quantile(time, 0.05)].mean(0), found.mean(0), 0.01)


def test_a_small_fate_is_unlikely_until_it_is_chosen(uneven, tmp_path):
    lineages = uneven.obsm["velotree_lineages"].copy()
    vt.tl.fates(uneven)
    uneven = round_trip(uneven, tmp_path, "zarr")
    found, obs = uneven.obsm["velotree_fates"], uneven.obs
    np.testing.assert_allclose(found.sum(axis=1), 1)
    np.testing.assert_allclose(obs["velotree_entropy"], entropy(found, axis=1), atol=1e-9)
    assert found["C"][obs["true_segment"] == "A"].median() == pytest.approx(0.2, abs=0.06)
    assert found["C"][(obs["true_segment"] == "C") & (obs["percentage"] > 0.4)].min() > 0.95
    assert uneven.obsm["velotree_lineages"].equals(lineages)
    with pytest.warns(vt.VelotreeWarning, match="before this refit"):
        vt.tl.lineages(uneven, n_tips=1)
    assert "velotree_fates" not in uneven.obsm


def test_masks_landmarks_and_forests(uneven):
    other = vt.datasets.simulate("linear", n_cells=300, n_genes=100, rng=5)
    adata = ad.concat([uneven, other], label="tissue", index_unique="-")
    kept, apart = np.arange(adata.n_obs) % 9 > 0, (adata.obs["tissue"] == "1").to_numpy()
    vt.tl.fates(fit(adata, mask_obs=kept, n_landmarks=600))
    found = adata.obsm["velotree_fates"]
    assert found[~kept].isna().all(axis=None)
    np.testing.assert_allclose(found[kept].sum(axis=1), 1)
    assert not (found[kept & apart].any() & found[kept & ~apart].any()).any()


def test_a_route_that_merges_is_no_fate():
    adata = fit(along_paths(MERGE, 1000))
    vt.tl.fates(adata)
    segments = vt.get.segments(adata)
    assert list(adata.obsm["velotree_fates"]) == list(segments.index[segments["is_fate"]])
    np.testing.assert_allclose(adata.obsm["velotree_fates"], 1)
    with pytest.raises(ValueError, match="merges"):
        vt.pl.tree(adata, color=segments.query("is_tip and not is_fate").index[0])


def test_progenitors_that_are_placed_alone_have_the_references_chances(uneven):
    early = uneven[(uneven.obs["true_segment"] == "A") & (uneven.obs["percentage"] < 0.6)]
    query = vt.tl.ingest(ad.AnnData(early.X, var=early.var), uneven, copy=True)
    vt.tl.fates(query)
    assert query.obsm["velotree_fates"]["C"].mean() == pytest.approx(0.2, abs=0.06)
    del query.obsm["velotree_fates"]
    with pytest.warns(vt.VelotreeWarning, match="Rerun vt.tl.ingest"):
        vt.tl.fates(query)


def test_the_tree_is_coloured_by_a_fate(uneven):
    with pytest.raises(KeyError, match=r"run vt\.tl\.fates"):
        vt.pl.tree(uneven, color="C")
    vt.tl.fates(uneven)
    uneven.obs["velotree_segment"] = uneven.obs["velotree_segment"].cat.rename_categories(
        {"C": "x"}
    )
    dots = vt.pl.tree(uneven, color="x", show=False).collections[0]
    np.testing.assert_allclose(
        np.sort(dots.get_array()), np.sort(uneven.obsm["velotree_fates"]["C"])
    )
    axes = vt.pl.tree(uneven, color="velotree_fates", show=False)
    assert {ax.get_title() for ax in axes} == {"chance of B", "chance of x"}


@needs_data
def test_fates_and_modules_of_the_pancreas():
    adata = fit(shared_file("pancreas/full_dynamical"), groupby="clusters")
    vt.tl.fates(adata)
    found, label = adata.obsm["velotree_fates"], adata.obs["clusters"].astype(str)
    assert (found.idxmax(axis=1) == label)[label.isin(found.columns)].mean() > 0.95
    ductal = found[label == "Ductal"].mean()
    assert min(ductal["Alpha"], ductal["Beta"]) > 2 * ductal["Delta"]
    vt.tl.modules(adata)
    module = adata.var["velotree_module"]
    assert module["Ins1"] == module["Ins2"]
    assert module[["Ins2", "Gcg", "Neurog3", "Spp1"]].nunique() == 4
