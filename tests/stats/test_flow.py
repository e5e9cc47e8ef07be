"""The test of the velocity along each segment."""

from itertools import permutations

import numpy as np
import pytest
from edited import tree
from helpers import fit, round_trip

import velotree as vt
from velotree._stats import flow
from velotree._store.access import read_tree


def test_the_score_under_shuffling_equals_that_of_all_permutations():
    cosine, thirds = np.random.default_rng(0).normal(size=(7, 3)), [[0, 1], [2], [3, 4]]
    every = [
        sum(cosine[list(order)][cells, k].mean() for k, cells in enumerate(thirds))
        for order in permutations(range(7))
    ]
    want = (every[0] - np.mean(every)) / np.std(every)
    assert flow._against_shuffling(cosine, list(map(np.array, thirds))) == pytest.approx(want)


@pytest.mark.parametrize(("sign", "verdict"), [(1, "supports"), (-1, "contradicts")])
def test_the_verdict_follows_the_velocity(adata, sign, verdict, tmp_path):
    adata.layers["velocity"] *= sign
    adata = round_trip(fit(adata, root=adata.obs["true_time"].idxmin()), tmp_path, "h5ad")
    table = vt.get.segments(adata)
    assert (table["velocity"] == verdict).all()
    assert (table["velocity_pval"] < 0.05).all()
    reasons = vt.get.candidates(adata).query("accepted")["reason"]
    assert reasons.str.contains("expression alone").all() == (sign < 0)


@pytest.mark.parametrize("null", ["signs", "shuffled"])
def test_the_level_holds(null):
    adata, rng = tree(), np.random.default_rng(0)
    fitted, x, v = read_tree(adata, "velotree")[1], adata.X, adata.layers["velocity"]
    v = v + 2 * v.mean(axis=0)  # a drift that all cells share
    scrambled = (
        v * rng.choice([-1, 1], v.shape[1]) if null == "signs" else rng.permutation(v)
        for _ in range(600)
    )
    scores = [flow.scores(fitted, np.arange(len(x)), x, each) for each in scrambled]
    assert (flow.p_values(np.array(scores)) < 0.05).mean() < 0.06


def test_an_edit_tests_only_the_segments_that_it_changes():
    before = vt.get.segments(adata := tree())["velocity_pval"]
    vt.tl.edit(adata, merge={"E": "D"})
    after = vt.get.segments(adata)["velocity_pval"]
    assert after["B"] == before["B"]
    assert after["D"] != before["D"]
    adata = tree()
    del adata.layers["velocity"]
    vt.tl.edit(adata, merge={"E": "D"})
    assert vt.get.segments(adata)["velocity"].isna().tolist() == (after.index == "D").tolist()


def test_the_picture_shows_the_verdicts_and_the_support_where_it_makes_sense(fitted):
    def percentages(**options):
        return sum(
            "%" in text.get_text() for text in vt.pl.tree(fitted, show=False, **options).texts
        )

    vt.tl.support(fitted, n_replicates=2)
    vt.tl.fates(fitted)
    assert [percentages(), percentages(support=False)] == [3, 0]
    assert [percentages(color="S1"), percentages(color="S1", support=True)] == [0, 3]
    (caption,) = (a for a in vt.pl.tree(fitted, show=False).artists if hasattr(a, "txt"))
    assert "supports" in caption.txt.get_text()
    assert "refits" in caption.txt.get_text()
