"""Support, genes, tables and metrics."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import velotree as vt


def test_true_branches_are_supported_and_forced_ones_are_not():
    adata = vt.datasets.simulate(n_cells=700, velocity_noise=1)
    vt.tl.tree(adata)
    vt.tl.support(adata, n_replicates=10)
    assert (vt.get.segments(adata)["support"] > 0.9).all()
    assert 0 < adata.obs["velotree_pseudotime_sd"].median() < 0.03
    assert "100%" in [text.get_text() for text in vt.pl.tree(adata, show=False).texts]
    with pytest.warns(vt.VelotreeWarning, match="before this refit"):
        vt.tl.lineages(adata, n_tips=5)
    assert "support" not in vt.get.segments(adata)
    vt.tl.support(adata, n_replicates=10)
    tips = np.sort(vt.get.segments(adata).query("is_tip")["support"])
    assert (tips[:2] < 0.5).all()
    assert (tips[2:] > 0.9).all()


def test_a_given_root_has_no_support(adata):
    vt.tl.tree(adata, root=("true_segment", "A"))
    vt.tl.support(adata, n_replicates=2)
    assert vt.get.segments(adata)["support"].isna().tolist() == [True, False, False]


def test_effects_have_a_size_and_a_sign(fitted):
    late = (fitted.obs["velotree_segment"] == "S1") * (fitted.obs["velotree_pseudotime"] > 0.6)
    fitted.X += np.random.default_rng(0).random(fitted.shape)  # no counts, so no depth
    fitted.X[:, 0], fitted.X[:, 1] = 2 * late, 1.3
    vt.tl.rank_genes(fitted)
    table = vt.get.ranked_genes(fitted).set_index(["gene", "test", "group"]).sort_index()
    np.testing.assert_allclose(table.loc["gene0", "effect"], [2, -2, 2, 0], atol=0.4)
    assert (table.loc["gene1", "pval"] == 1).all()


def test_occupancy(fitted):
    fitted.obs["sample"] = ["a", "b", "b", None] * 100
    want = pd.crosstab(fitted.obs["velotree_segment"], fitted.obs["sample"])
    np.testing.assert_array_equal(vt.get.segments(fitted, groupby="sample"), want)
    shares = vt.get.segments(fitted, groupby="sample", normalize=True)
    np.testing.assert_allclose(shares, want / want.sum())


def test_segments_can_be_renamed(fitted):
    fitted.rename_categories("velotree_segment", ["stem", "left", "right"])
    assert vt.get.segments(fitted)["parent"].tolist()[1:] == ["stem", "stem"]
    assert list(vt.get.tradeseq(fitted)[1]) == ["left", "right"]


@given(st.lists(st.tuples(st.sampled_from([0, 1, 2, 3.5, np.nan]), st.integers(0, 4)), max_size=30))
@settings(max_examples=60)
def test_ordering_accuracy_equals_counting_pairs(pairs):
    got, want = np.array([*pairs, (0, 0), (1, 1)]).T
    marks = [
        0.5 if a == b else float((a - b) * (s - t) > 0)
        for a, s in zip(got, want, strict=True)
        for b, t in zip(got, want, strict=True)
        if s != t
    ]
    assert vt.metrics.ordering_accuracy(got, want) == pytest.approx(100 * np.mean(marks), abs=1e-9)
