"""Results that earlier releases saved: they read as they did, and can be worked on."""

import json
import math
from functools import cache

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from edited import check_edited
from helpers import check_tree, round_trip, snapshot
from scipy import sparse
from sklearn.metrics import adjusted_rand_score
from store.make_fixtures import FOLDER, keys, load, readings

import velotree as vt

pytestmark = pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")

NAMES = sorted(path.stem for path in FOLDER.glob("*.json"))
TREES = [name for name in NAMES if name.endswith("_trees")]
# These releases bent the curves and compared them widely, which would misplace today's forks.
WIDE_KERNEL = [
    f"{release}_trees" for release in ("d73e438", "5c7a886", "a1353d3", "efa9f24", "59e8df8")
]
FIRST_AND_LAST = ["d73e438_trees", "09daa3c_trees"]
PICTURES = (vt.pl.curves, vt.pl.dissimilarity, vt.pl.diagnostics, vt.pl.heatmap, vt.pl.pseudotime)
SEGMENT, TIME = "velotree_segment", "velotree_pseudotime"

_load = cache(load)


def opened(name):
    return _load(name).copy()


@cache
def untouched(name):
    return snapshot(opened(name))


def noted(name):
    """What the release that saved a file read from it."""
    return json.loads((FOLDER / f"{name}.json").read_text())


def same(found, value):
    """Whether an entry, or a column of them, is what was noted to six digits."""
    if isinstance(found, list) and isinstance(value, list):
        return len(found) == len(value) and all(map(same, found, value))
    if isinstance(found, float) and isinstance(value, float):
        return math.isclose(found, value, rel_tol=2e-5, abs_tol=1e-12)
    return found == value


def assert_reads_as(adata, expected):
    """Columns may have been added since. None may be gone, or hold other values."""
    found = readings(adata)
    differing = [
        f"{place}: {found.get(place)} was {values}"
        for place, values in expected.items()
        if not same(found.get(place), values)
    ]
    assert not differing, "\n".join(differing)


def assert_whole(adata, key="velotree"):
    """The table of segments, the cells' columns and the edges describe one tree."""
    segments, time = vt.get.segments(adata, key=key), adata.obs[f"{key}_pseudotime"].to_numpy()
    sizes = adata.obs[f"{key}_segment"].value_counts()
    assert segments["n_cells"].to_dict() == sizes.to_dict()
    assert segments["n_cells"].sum() == np.isfinite(time).sum()
    weights = adata.obsm[f"{key}_lineages"].dropna()
    assert weights.shape[1] == segments["is_tip"].sum()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    edges = sparse.coo_array(adata.obsp[f"{key}_tree"])
    assert edges.nnz == len(weights) - (~segments["parent"].isin(segments.index)).sum()
    assert (time[edges.col] >= time[edges.row]).all()


def last_of_the_trunk(adata):
    return adata.obs[TIME][adata.obs[SEGMENT] == vt.get.segments(adata).index[0]].idxmax()


def attempt(call, name, **arguments):
    """A fixture after a call; or None if the call asks for `tl.tree`, and changes nothing."""
    adata = opened(name)
    try:
        call(adata, **arguments)
    except (KeyError, ValueError) as error:
        if "tl.tree" not in str(error):
            raise
        assert snapshot(adata) == untouched(name)
        return None
    return adata


def test_every_fixture_has_its_readings():
    assert sorted(path.name.split(".")[0] for path in FOLDER.glob("*.h5ad.xz")) == NAMES
    assert "d73e438_trees" in NAMES


@pytest.mark.parametrize("name", NAMES)
def test_it_reads_as_it_did_and_reading_writes_nothing(name):
    adata = opened(name)
    assert_reads_as(adata, noted(name))
    assert snapshot(adata) == untouched(name)


@pytest.mark.parametrize("name", NAMES)
def test_plotting_writes_nothing(name):
    adata = opened(name)
    vt.pl.tree(adata, show=False)
    if name in FIRST_AND_LAST:
        for key in keys(adata)[1:]:
            vt.pl.tree(adata, key=key, show=False)
        for picture in PICTURES:
            picture(adata, show=False)
    assert snapshot(adata) == untouched(name)


@pytest.mark.parametrize("name", NAMES)
def test_it_reads_the_same_after_a_call_has_written_and_it_is_saved_again(name, tmp_path):
    adata = opened(name)
    for key in keys(adata):
        vt.tl.to_paga(adata, key=key, overwrite=True)
    assert_reads_as(round_trip(adata, tmp_path, "h5ad"), noted(name))


@pytest.mark.parametrize("name", FIRST_AND_LAST)
def test_a_renaming_keeps_all_that_was_derived(name):
    adata = opened(name)
    vt.tl.edit(adata, rename={"Neuron": "Other"})
    assert "Other" in adata.obsm["velotree_lineages"]
    vt.tl.edit(adata, rename={"Other": "Neuron"})
    expected = noted(name)
    assert_reads_as(adata, {place: expected[place] for place in expected if "/edits/" not in place})
    earlier = expected.get("velotree/edits/to", [])
    assert list(adata.uns["velotree"]["edits"]["to"]) == [*earlier, "Other", "Neuron"]


@pytest.mark.parametrize("name", TREES)
def test_branches_can_be_dropped_or_taken_out(name):
    adata = opened(name)
    kept = adata.obs[SEGMENT] != "Neuron"
    dropped = vt.tl.edit(adata, drop="Neuron", copy=True)
    assert_whole(dropped)
    np.testing.assert_array_equal(dropped.obs[TIME], adata.obs[TIME].where(kept))
    part = vt.get.subtree(adata, "Neuron")
    assert_whole(part)
    assert set(adata.obs_names[~kept]) <= set(part.obs_names)


@pytest.mark.parametrize("name", TREES)
def test_a_call_that_needs_an_earlier_step_runs_or_asks_for_a_new_tree(name):
    for call, arguments in (
        (vt.tl.lineages, {"n_tips": 2}),
        (vt.tl.edit, {"add": last_of_the_trunk(opened(name))}),
        (vt.tl.pseudotime, {"mode": "depth"}),
        (vt.tl.support, {"n_replicates": 2}),
        (vt.tl.fates, {}),
    ):
        if (adata := attempt(call, name, **arguments)) is not None:
            assert_whole(adata)


@pytest.mark.parametrize("name", WIDE_KERNEL)
def test_no_fork_is_read_from_the_features_of_an_earlier_method(name):
    saved = opened(name)
    for call, arguments in ((vt.tl.lineages, {}), (vt.tl.edit, {"add": last_of_the_trunk(saved)})):
        if (adata := attempt(call, name, **arguments)) is not None:
            features = adata.obsm["velotree_varifold"]
            assert not np.array_equal(features, saved.obsm["velotree_varifold"])


@pytest.mark.parametrize("name", NAMES)
def test_a_refit_gives_the_tree_of_fresh_data(name):
    adata = opened(name)
    fresh = ad.AnnData(adata.X, adata.obs[[]], layers=dict(adata.layers)).copy()
    vt.tl.tree(adata)
    vt.tl.tree(fresh)
    assert_whole(adata)
    np.testing.assert_allclose(adata.obs[TIME], fresh.obs[TIME], atol=1e-6)
    assert adjusted_rand_score(adata.obs[SEGMENT], fresh.obs[SEGMENT]) == 1
    assert set(adata.uns["velotree"].get("edits", {"action": []})["action"]) <= {"rename"}
    assert "velotree_pseudotime_sd" not in adata.obs


@pytest.mark.parametrize("name", FIRST_AND_LAST)
def test_a_refit_under_another_key_replaces_that_tree_alone(name):
    adata = opened(name)
    vt.tl.tree(adata, flavor="paper", mask_obs=np.arange(adata.n_obs) % 2 == 0, key_added="paper")
    assert_whole(adata, "paper")
    assert adata.obs["paper_pseudotime"].count() == adata.n_obs // 2
    assert snapshot(adata)["uns"]["velotree"] == untouched(name)["uns"]["velotree"]


def first_release():
    """A -> B, C, saved with the labels of its cells and without their segments."""
    return ad.read_h5ad(FOLDER / "format1.h5ad")


def test_the_first_call_that_writes_stores_format_2():
    vt.get.segments(adata := first_release())
    assert adata.uns["velotree"]["format"] == 1
    vt.tl.fates(adata)
    assert adata.uns["velotree"]["format"] == 2
    with pytest.raises(ValueError, match=r"outdated.*Rerun vt\.tl\.tree"):
        vt.tl.lineages(adata)
    vt.tl.tree(adata)
    check_tree(adata)
    vt.tl.lineages(adata, n_tips=1)


@pytest.mark.parametrize("kind", ["category", object])
def test_labels_that_were_swapped_are_paired_by_their_cells(kind):
    adata, names = first_release(), {"A": "C", "B": "z", "C": "B"}
    want = vt.get.segments(adata)[["start", "end", "n_cells"]].rename(index=names)
    adata.obs[SEGMENT] = adata.obs[SEGMENT].astype(object).map(names).astype(kind)
    pd.testing.assert_frame_equal(vt.get.segments(adata)[want.columns], want)


@pytest.mark.parametrize("into", ["A", "B", np.nan])
def test_labels_that_group_the_cells_differently_are_refused(into):
    column = (adata := first_release()).obs[SEGMENT]
    adata.obs[SEGMENT] = column.where(column != "C", into)
    with pytest.raises(ValueError, match=r"velotree_segment.*vt\.tl\.edit"):
        vt.get.segments(adata)


@pytest.mark.parametrize("name", FIRST_AND_LAST)
def test_a_subset_of_its_cells_asks_for_a_new_tree_and_gets_one(name):
    adata = opened(name)[::2].copy()
    with pytest.raises(ValueError, match="subset"):
        vt.get.segments(adata)
    vt.tl.tree(adata)
    assert_whole(adata)


def test_a_tree_without_candidates_lists_its_lineages_and_can_be_edited():
    saved = first_release()
    with pytest.warns(vt.VelotreeWarning, match="saved without its candidates"):
        assert sorted(vt.get.candidates(saved).index) == ["B", "C"]
    check_edited(vt.tl.edit(saved, drop="B", copy=True), saved)
    check_edited(vt.get.subtree(saved, "C", "C"), saved)


def test_candidates_without_a_probability_have_a_reason():
    table = vt.get.candidates(opened("09daa3c_trees"))
    assert table["probability"].isna().all()
    assert table["reason"][table["accepted"]].str.contains("passed every test|You chose").all()
    assert table["reason"][~table["accepted"]].str.contains("failed the test of|no search").all()


def test_it_serves_as_a_reference():
    saved = first_release()
    vt.tl.ingest(query := ad.AnnData(saved.X, var=saved.var[[]]), saved)
    assert pd.Series(query.obs[TIME].to_numpy()).corr(saved.obs[TIME].reset_index(drop=True)) > 0.98


def test_a_paper_tree_whose_velocity_was_denoised_as_the_defaults_is_fitted_afresh():
    adata = opened("59e8df8_trees")
    fresh = ad.AnnData(adata.X, adata.obs[[]], layers=dict(adata.layers)).copy()
    mask = adata.obs["paper_pseudotime"].notna().to_numpy()
    vt.tl.tree(adata, flavor="paper", mask_obs=mask, key_added="paper")
    vt.tl.tree(fresh, flavor="paper", mask_obs=mask, key_added="paper")
    np.testing.assert_array_equal(adata.obs["paper_pseudotime"], fresh.obs["paper_pseudotime"])
