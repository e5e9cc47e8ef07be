"""The table of candidates, their markers, and the arguments that choose among them."""

import numpy as np
import pytest
from edited import SEGMENT, TIME, lineages, tree
from helpers import assert_same_tree, fit, snapshot

import velotree as vt
from velotree._core.fates.measures import RANGES
from velotree._fit import listing, markers
from velotree._store.result import Result


def test_the_table():
    before = snapshot(adata := tree())
    table = vt.get.candidates(adata)
    assert snapshot(adata) == before
    assert table["accepted"].tolist()[:6] == [True] * 3 + [False] * 3
    assert table["evidence"].is_monotonic_decreasing
    assert table["reason"].str.endswith(".").all()
    assert table["reason"].str.contains(rf"\((?:{'|'.join(RANGES)})\)|no search proposed").all()
    assert (table["accepted"] == (table["probability"] >= 0.5)).all()
    np.testing.assert_allclose(table["evidence"], table["probability"] / 0.5)
    segments = vt.get.segments(adata)
    assert segments["probability"].dropna().to_dict() == table["probability"][:3].to_dict()
    for name in lineages(adata):
        genes = table["markers"][name].split(", ")
        assert len(genes) == 5
        assert not adata.var["null"][genes].any()
        assert adata.obs[SEGMENT][table["cell"][name]] == name


def test_each_measure_has_its_sentences():
    assert set(listing.MEANINGS) == set(RANGES)


def test_probabilities_follow_an_edit_a_subtree_and_a_query():
    chance = vt.get.candidates(adata := tree())["probability"]
    vt.tl.ingest(query := vt.datasets.simulate(n_cells=200, n_genes=100), adata)
    assert vt.get.segments(query)["probability"]["D"] == chance["D"]
    assert vt.get.segments(vt.get.subtree(adata, ["D", "E"]))["probability"]["D"] == chance["D"]
    vt.tl.edit(adata, drop=["B"], rename={"D": "Neuron"})
    assert vt.get.segments(adata)["probability"]["Neuron"] == chance["D"]


def test_the_picture_marks_an_unsure_fate_alone():
    def marked(adata, **options):
        lines = vt.pl.tree(adata, show=False, **options).lines
        return [line.get_xydata()[0] for line in lines if line.get_marker() == "$?$"]

    adata = tree()
    assert not marked(adata)
    adata.uns["velotree"]["lineages"]["probability"][0] = 0.7
    (place,) = marked(adata)
    assert place[0] == pytest.approx(
        vt.get.segments(adata).query("probability < 0.8")["end"].item()
    )
    assert len(marked(adata, basis="velotree")) == 1


def test_markers_against_a_plain_loop(fitted):
    groups = [np.flatnonzero(fitted.obs["true_segment"] == name)[:80] for name in "BC"]
    result = Result(fitted, "velotree")
    found = markers.Markers.of(result, groups, markers.source(result))
    x = np.asarray(fitted.to_df(), float)
    steady = np.quantile(x.var(axis=0), markers.STEADY)
    effect = {
        gene: (b.mean() - c.mean()) / np.sqrt((b.var() + c.var()) / 2 + steady)
        for gene, b, c in zip(fitted.var_names, x[groups[0]].T, x[groups[1]].T, strict=True)
    }
    assert found.top(0, 1)[:10] == sorted(effect, key=effect.get, reverse=True)[:10]


def test_markers_by_symbol_from_counts_or_from_no_genes(fitted):
    fitted.var["symbol"] = fitted.var_names.str.upper()
    table = vt.get.candidates(fitted, layer="spliced", gene_symbols="symbol")
    assert table["markers"].str.startswith("GENE").all()
    assert (vt.get.candidates(fitted[:, :0].copy())["markers"] == "").all()


@pytest.mark.parametrize("kind", ["plain", "forest"])
def test_n_tips_follows_the_table(kind):
    table = vt.get.candidates(adata := tree(kind))
    for count in (table["accepted"].sum() - 1, table["accepted"].sum() + 2):
        vt.tl.lineages(adata, n_tips=int(count))
        now = vt.get.candidates(adata)
        assert now["cell"][now["accepted"]].tolist() == table["cell"].tolist()[:count]


def test_the_root_that_was_found_changes_nothing_else():
    adata = tree()
    assert_same_tree(
        fit(adata, root=adata.obs[TIME].idxmin(), groupby="true_segment"), tree(), True
    )


def test_the_picture_names_those_that_were_turned_down():
    vt.tl.lineages(adata := tree(), n_tips=8, groupby="true_segment")
    vt.tl.edit(adata, merge=dict.fromkeys(vt.get.candidates(adata).index[3:8], "A"))
    table = vt.get.candidates(adata).sort_values("probability", ascending=False, kind="stable")
    free = list(table.index[~table["accepted"]])
    assert len(free) > 5
    for given, names in ((True, free[:5]), (free, free), (free[0], free[:1]), (False, [])):
        ax = vt.pl.tree(adata, basis="velotree", candidates=given, show=False)
        assert {text.get_text() for text in ax.texts} - {""} == {*lineages(adata), *names}
    with pytest.raises(KeyError, match="Unknown candidate"):
        vt.pl.tree(adata, candidates=["Z"], show=False)
