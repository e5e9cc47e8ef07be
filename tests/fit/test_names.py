"""Names that fit their cells, and names that users change with pandas."""

import re

import numpy as np
import pandas as pd
import pytest
from edited import SEGMENT, TIME, colors, lineages, tree
from helpers import round_trip

import velotree as vt

NAMES = {"A": "z", "B": "D", "C": "a/b", "D": "B", "E": "E"}
CHANGES = {
    "categories": lambda column: column.cat.rename_categories(NAMES),
    "text": lambda column: column.astype(object).map(NAMES),
    "text with nan": lambda column: column.astype(object).map(NAMES).map(str),
    "sorted": lambda column: column.astype(object).map(NAMES).astype("category"),
    "unused": lambda column: column.cat.rename_categories(NAMES).cat.add_categories("x"),
}


@pytest.mark.parametrize("change", CHANGES)
def test_new_names_keep_the_tree(change):
    adata, columns = tree("masked"), ["parent", "start", "end", "n_cells"]
    want = vt.get.segments(adata)[columns].rename(index=NAMES)
    adata.obs[SEGMENT] = CHANGES[change](adata.obs[SEGMENT])
    got = vt.get.segments(adata)[columns]
    assert got["parent"].dropna().to_dict() == want["parent"].dropna().map(NAMES).to_dict()
    pd.testing.assert_frame_equal(got[columns[1:]], want[columns[1:]])
    vt.tl.to_paga(adata)
    order = list(adata.obs[SEGMENT].cat.categories)
    assert adata.uns["paga"]["connectivities_tree"][order.index("B"), order.index("a/b")] == 1
    assert list(adata.obsm["velotree_lineages"]) == list(
        got.index.intersection([*"BDE"], sort=False)
    )


def test_the_tables_take_new_names_that_can_be_saved(fitted, tmp_path):
    fitted.rename_categories(SEGMENT, ["stem", "a/b", "a_b"])
    vt.tl.fates(fitted)
    back = round_trip(fitted, tmp_path, "h5ad")
    assert (
        list(back.obsm["velotree_lineages"]) == list(back.obsm["velotree_fates"]) == ["a_b", "a_b'"]
    )


@pytest.mark.parametrize("into", ["D", "C", np.nan])
def test_more_than_a_rename_is_refused(into):
    column = (adata := tree()).obs[SEGMENT]
    adata.obs[SEGMENT] = column.where(column != "E", into)
    with pytest.raises(ValueError, match=r"velotree_segment.*vt\.tl\.edit"):
        vt.get.segments(adata)


def test_fates_of_one_label_are_told_apart_by_a_marker():
    adata = tree()
    adata.obs["type"] = adata.obs["true_segment"].astype(object).replace({"D": "N", "E": "N"})
    vt.tl.lineages(adata, groupby="type")
    _, first, second = lineages(adata)
    assert first == "N"
    level = adata.to_df()[re.fullmatch(r"N \((gene\d+)\)", second)[1]]
    assert (
        level[adata.obs[SEGMENT] == second].mean() > level[adata.obs[SEGMENT] == first].mean() + 0.5
    )
    share = vt.get.segments(adata)["label_share"]
    for name in (first, second):
        assert share[name] == (adata.obs["type"][adata.obs[SEGMENT] == name] == "N").mean()
    vt.tl.lineages(bare := adata[:, :0].copy(), groupby="type")
    assert re.fullmatch(r"N \(S\d\)", lineages(bare)[2])


def test_a_segment_without_cells_keeps_its_new_name_in_a_subset(tmp_path):
    cells = vt.datasets.simulate(n_cells=700, n_genes=100)
    vt.tl.ingest(query := cells[cells.obs["true_time"] < 0.3].copy(), tree())
    query.rename_categories(SEGMENT, [*"vwxy", "a/z"])
    back = round_trip(query[:, :5].copy(), tmp_path, "h5ad")
    assert list(vt.get.segments(back).index) == [*"vwxy", "a/z"]


def named_by_fates():
    """A -> B, "to D + E", since the label of C is mostly on A."""
    adata = tree()
    adata.obs["type"] = adata.obs["true_segment"].astype(object).replace({"C": "A"})
    vt.tl.lineages(adata, groupby="type")
    return adata


def fates_in_name(adata, child):
    return set(vt.get.segments(adata)["parent"][child].removeprefix("to ").split(" + "))


def test_a_name_that_lists_fates_follows_their_renaming():
    before = named_by_fates()
    assert fates_in_name(before, "D") == {"D", "E"}
    adata = vt.tl.edit(before, rename={"E": "Neuron"}, copy=True)
    assert fates_in_name(adata, "D") == {"D", "Neuron"}
    assert adata.obs[SEGMENT].cat.codes.equals(before.obs[SEGMENT].cat.codes)
    vt.tl.edit(adata, rename={"Neuron": "N + M"})
    vt.tl.edit(adata, rename={"N + M": "E"})
    assert adata.obs[SEGMENT].equals(before.obs[SEGMENT])


def test_a_name_that_lists_fates_gains_and_loses_them():
    adata = named_by_fates()
    route = vt.get.segments(adata)["parent"]["D"]
    cells = adata.obs[TIME][adata.obs[SEGMENT] == "D"].sort_values().index
    vt.tl.edit(adata, add=cells[len(cells) // 8])
    (new,) = set(lineages(adata)) - {*"BDE"}
    assert fates_in_name(adata, new) == {"D", "E", new}
    vt.tl.edit(adata, merge={new: "D"})
    assert vt.get.segments(adata)["parent"]["D"] == route


@pytest.mark.parametrize("own", ["to D cells", "bipotent"])
def test_a_name_that_the_user_gave_stays(own):
    adata = named_by_fates()
    vt.tl.edit(adata, rename={vt.get.segments(adata)["parent"]["D"]: own})
    vt.tl.edit(adata, rename={"D": "Neuron"})
    assert vt.get.segments(adata)["parent"]["Neuron"] == own


@pytest.mark.parametrize("given", [None, "Mine"])
def test_a_fate_that_loses_the_cells_of_its_name_is_named_after_the_rest(given):
    adata = tree()
    whole, ends = adata.obs[SEGMENT].astype(object), vt.get.candidates(adata)["cell"]
    # The last cells of D have no label, so a lineage that has both ends in the label of E.
    adata.obs["type"] = whole.mask((whole == "D") & (adata.obs[TIME] > 0.8))
    vt.tl.lineages(adata, tips=list(ends[["B", "D"]]), groupby="type")
    assert lineages(adata) == ["B", "E"]
    name = vt.get.candidates(adata).query("cell == @ends.E").index[0]
    color = colors(adata)["E"]
    if given:
        vt.tl.edit(adata, add=name, rename={"E": given})
    else:
        with pytest.warns(vt.VelotreeWarning, match="'E' was named after.* is now 'D'"):
            vt.tl.edit(adata, add=name)
    assert adata.obs[SEGMENT][ends[["D", "E"]]].tolist() == [given or "D", name]
    assert adata.uns["velotree"]["edits"].iloc[-1, 1:4].tolist() == ["rename", "E", given or "D"]
    now = colors(adata)
    assert (now[given or "D"] == color) == bool(given)
