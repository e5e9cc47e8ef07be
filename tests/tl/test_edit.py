"""What each edit does, what it refuses, and what becomes of derived results."""

import numpy as np
import pandas as pd
import pytest
from edited import SEGMENT, TIME, cells_of, check_edited, colors, lineages, tree
from helpers import assert_same_tree, check_tree, fit, round_trip, snapshot

import velotree as vt


def test_drop_masks_the_cells_and_joins_the_segments_at_a_vanished_fork():
    before = tree()
    adata = vt.tl.edit(before, drop="E", copy=True)
    assert list(vt.get.segments(adata).index.sort_values()) == ["A", "B", "D"]
    assert cells_of(adata, "D") == cells_of(before, "C") | cells_of(before, "D")
    gone = adata[before.obs[SEGMENT] == "E"]
    assert gone.obs[[TIME, SEGMENT, "velotree_agreement"]].isna().all(axis=None)
    assert all(np.isnan(np.asarray(value)).all() for value in gone.obsm.values())
    rest = adata[adata.obs[TIME].notna()].copy()
    check_edited(rest, before)
    vt.tl.to_cellrank(rest)


def test_a_segment_that_leads_only_to_dropped_fates_goes_with_them():
    both, first = (vt.tl.edit(tree(), drop=names, copy=True) for names in (["D", "E"], "C"))
    assert lineages(both) == ["B"]
    assert_same_tree(both, first, exact=True)


def test_fates_that_are_merged_into_their_parent_make_it_a_fate():
    vt.tl.edit(adata := tree(), merge={"D": "C", "E": "C"})
    check_edited(adata, tree())
    assert lineages(adata) == ["B", "C"]


def test_merging_into_an_inner_segment_moves_no_fork():
    before = tree()
    vt.tl.edit(before, add=before.obs_names[(before.obs[TIME] - 0.2).abs().argmin()])
    adata = vt.tl.edit(before, merge={"B": "C"}, copy=True)
    starts = [vt.get.segments(each)["start"][["D", "E"]] for each in (adata, before)]
    pd.testing.assert_series_equal(*starts)
    vt.tl.pseudotime(adata)
    np.testing.assert_allclose(vt.get.segments(adata)["start"][["D", "E"]], starts[0], atol=1e-6)


@pytest.mark.parametrize("tip", ["name", "cell", "group"])
def test_add_restores_a_fate_that_was_left_out(tip):
    whole, adata = tree(), tree()
    vt.tl.lineages(adata, tips=["B", "D"], groupby="true_segment")
    before, row = adata.copy(), vt.get.candidates(adata).loc["E"]
    assert "left it out" in row["reason"]
    vt.tl.edit(adata, add={"name": "E", "cell": [row["cell"]], "group": ("true_segment", "E")}[tip])
    check_edited(adata, before)
    assert cells_of(adata, "B") == cells_of(before, "B")
    ours, theirs = cells_of(adata, "E"), cells_of(whole, "E")
    assert len(ours & theirs) > 0.9 * len(ours | theirs)
    starts = [vt.get.segments(each)["start"]["E"] for each in (adata, whole)]
    assert starts[0] == pytest.approx(starts[1], abs=0.03)


def test_names_are_those_from_before_the_call():
    vt.tl.edit(adata := tree(), merge={"E": "D"}, rename={"D": "B", "B": "E"})
    assert cells_of(adata, "E") == cells_of(tree(), "B")
    assert cells_of(adata, "B") >= cells_of(tree(), "D") | cells_of(tree(), "E")


def test_edits_are_recorded_and_follow_each_other_through_a_file(tmp_path):
    sizes = vt.get.segments(adata := tree("masked"))["n_cells"]
    free = vt.get.candidates(adata).query("~accepted").index
    vt.tl.edit(adata, merge={"E": "B"}, rename={"D": "x/y"})
    adata = round_trip(adata, tmp_path, "zarr")
    assert set(free) < set(vt.get.candidates(adata).index)
    vt.tl.edit(adata, drop="B")
    adata = round_trip(adata, tmp_path, "h5ad")
    check_edited(adata, tree("masked"))
    assert adata.uns["velotree"]["edits"].to_numpy().tolist() == [
        [1, "merge", "E", "B", sizes["E"]],
        [1, "rename", "D", "x_y", sizes["C"] + sizes["D"]],
        [2, "drop", "B", "", sizes["B"] + sizes["E"]],
    ]


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"drop": ["b"]}, KeyError, "'b'. Choose from 'A', .*'E'"),
        ({"add": ["Z"]}, KeyError, "Unknown candidate 'Z'. Choose from '"),
        ({"add": ["B"]}, ValueError, "already the end of 'B'"),
        ({"add": ("true_segment", "B")}, ValueError, "already the end of 'B'"),
        ({"merge": {"C": "B"}}, KeyError, "Unknown lineage 'C'"),
        ({"merge": {"D": "Z"}}, KeyError, "Unknown segment 'Z'"),
        ({"merge": {"D": "E", "E": "D"}}, ValueError, "back to itself"),
        ({"merge": ["D", "E"]}, ValueError, "dictionary"),
        ({"merge": {"D": "E"}, "drop": "E"}, ValueError, "Name it once"),
        ({"drop": "A"}, ValueError, "every lineage"),
        ({"drop": "E", "rename": {"C": "x"}}, ValueError, "rename that one"),
        ({"rename": {"D": "E"}}, ValueError, "merge="),
        ({"rename": {"D": ""}}, ValueError, "dictionary"),
        ({"rename": {"Z": "x"}}, KeyError, "Choose from"),
        ({}, ValueError, "nothing to edit"),
    ],
)
def test_a_wrong_edit_changes_nothing(arguments, error, text):
    before = snapshot(adata := tree()[:, :5].copy())
    with pytest.raises(error, match=text):
        vt.tl.edit(adata, **arguments)
    assert snapshot(adata) == before


def test_derived_results_follow_a_new_name_and_no_other_edit():
    adata = tree()
    for call in (vt.tl.fates, vt.tl.rank_genes, vt.tl.to_paga):
        call(adata)
    given = dict(
        zip(adata.obs[SEGMENT].cat.categories, adata.uns[f"{SEGMENT}_colors"], strict=True)
    )
    chance, genes = adata.obsm["velotree_fates"]["B"], vt.get.ranked_genes(adata, lineage="B")
    vt.tl.edit(adata, rename={"B": "Neuron"})
    assert adata.obsm["velotree_fates"]["Neuron"].equals(chance)
    assert vt.get.ranked_genes(adata, lineage="Neuron")["gene"].equals(genes["gene"])
    vt.tl.to_cellrank(adata)
    with pytest.warns(vt.VelotreeWarning) as caught:
        vt.tl.edit(adata, merge={"E": "D"})
    assert "vt.tl.rank_genes, vt.tl.fates, vt.tl.to_paga" in str(caught[0].message)
    assert "to_cellrank(adata, overwrite=True)" in str(caught[1].message)
    assert not {"velotree_fates", "velotree_entropy", "paga"} & {
        *adata.obsm,
        *adata.obs,
        *adata.uns,
    }
    with pytest.raises(KeyError, match="rank_genes"):
        vt.get.ranked_genes(adata)
    now = dict(zip(adata.obs[SEGMENT].cat.categories, adata.uns[f"{SEGMENT}_colors"], strict=True))
    assert now == {"A": given["A"], "Neuron": given["B"], "D": given["D"]}


@pytest.mark.parametrize(
    ("arguments", "rerun"),
    [({"drop": "E"}, vt.tl.tree), ({"merge": {"E": "B"}}, vt.tl.lineages)],
)
def test_a_rerun_warns_before_it_discards_the_edits(arguments, rerun):
    vt.tl.edit(adata := tree(), **arguments)
    with pytest.raises(vt.VelotreeWarning, match="discards the edits"):
        rerun(adata)
    assert lineages(adata) == ["B", "D"]
    with pytest.warns(vt.VelotreeWarning, match="discards the edits"):
        rerun(adata, groupby="true_segment")
    assert_same_tree(adata, tree(), exact=True)
    assert "edits" not in adata.uns["velotree"]


def test_dropped_cells_stay_out_until_the_tree_is_fitted_again(adata):
    vt.pp.reduce(adata, mask_obs=(mask := np.arange(400) > 20))
    vt.tl.edit(fit(adata, groupby="true_segment"), drop="B")
    vt.tl.lineages(adata, n_tips=1)
    assert adata.uns["velotree"]["edits"]["name"].tolist() == ["B"]
    check_tree(fit(adata))
    assert (adata.obs[TIME].notna() == mask).all()


def test_an_edit_leaves_another_tree_alone(fitted):
    vt.tl.tree(fitted, key_added="other")
    before = fitted.copy()
    vt.tl.edit(fitted, drop="S1", key_added="other")
    assert list(vt.get.segments(fitted, key="other").index) == ["S2"]
    assert list(vt.get.segments(vt.get.subtree(before, "S1", key="other"), key="other").index) == [
        "S1"
    ]
    assert_same_tree(fitted, before, exact=True)


def test_a_link_lasts_as_long_as_its_route():
    source, target = vt.get.links(tree("merging")).loc[0, ["source", "target"]]
    vt.tl.edit(adata := tree("merging"), add=[vt.get.candidates(adata).index[-1]])
    assert vt.get.links(adata)["source"].tolist() == [source]
    for arguments in ({"drop": source}, {"merge": {source: target}}):
        vt.tl.edit(adata := tree("merging"), **arguments)
        assert vt.get.links(adata).empty
        assert vt.get.segments(adata)["is_fate"].tolist() == [True]


def test_segments_keep_their_colours():
    before = colors(adata := tree())
    first, second, *_ = lineages(adata)
    vt.tl.edit(adata, drop=first, rename={second: "new"})
    vt.tl.edit(adata, add=vt.get.candidates(adata).index[-1])
    after, before["new"] = colors(adata), before[second]
    assert len(set(after.values())) == len(after)
    assert "new" in after
    assert all(before[name] == after[name] for name in after.keys() & before)


def test_the_group_that_makes_up_a_segment_renames_it_whatever_its_name():
    adata = vt.tl.edit(tree(), rename={"B": "Neuron"}, copy=True)
    cells = cells_of(adata, "Neuron")
    with pytest.raises(ValueError, match="renames the segment 'Neuron' twice"):
        vt.tl.edit(adata, rename={"Neuron": "Glia", "B": "Skin"})
    vt.tl.edit(adata, rename={"B": "Glia"})
    assert cells_of(adata, "Glia") == cells


def test_a_group_that_is_a_small_part_of_a_segment_does_not_rename_it():
    adata = vt.datasets.simulate(n_cells=600)
    adata.obs["kind"] = np.where(np.arange(600) < 20, "rare", adata.obs["true_segment"])
    vt.tl.tree(adata, groupby="kind")
    with pytest.raises(KeyError, match="Unknown segment 'rare'"):
        vt.tl.edit(adata, rename={"rare": "x"})
