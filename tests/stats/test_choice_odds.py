"""Which side of a fork the cells of each condition take, and against what a loss is measured."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit

import velotree as vt


@pytest.fixture(scope="module")
def large():
    return fit(vt.datasets.simulate(n_cells=3000, n_genes=60), groupby="true_segment")[:, :0].copy()


def knocked_out(adata, lost, seed=0, sample_key="mouse"):
    """Four of eight mice keep a quarter of the cells of the `lost` segments."""
    adata, rng = adata.copy(), np.random.default_rng([1, seed])
    segment, mouse = adata.obs["velotree_segment"], rng.integers(8, size=adata.n_obs)
    chance = rng.uniform(0.7, 1, (8, 5))[mouse, segment.cat.codes]
    chance[(mouse >= 4) & segment.isin(list(lost))] /= 4
    codes = np.where(rng.random(adata.n_obs) < chance, mouse // 4, -1)
    adata.obs = adata.obs.assign(
        mouse=mouse, genotype=pd.Categorical.from_codes(codes, ["WT", "KO"])
    )
    vt.tl.compare(adata, groupby="genotype", sample_key=sample_key)
    return vt.get.comparison(adata)


def test_the_loss_of_one_fate_is_a_choice_and_no_gain_of_the_others(large):
    table = knocked_out(large, "D")
    assert table["log2_odds"][["D", "E"]].tolist() == pytest.approx([-2, 2], abs=0.5)
    assert table["pval_adj_choice"]["D"] < 0.05
    assert table.loc["A", ["log2_odds", "pval_choice"]].isna().all()
    assert table["log2_fold_change"].drop("D").abs().max() < 0.4
    assert set(table["measured_against"]["A"].split(", ")) == set("ABCE")


@pytest.mark.filterwarnings("ignore:No sample_key")
@pytest.mark.parametrize("sample_key", ["mouse", None])
def test_a_block_is_a_loss_of_what_follows_and_no_choice(large, sample_key):
    table = knocked_out(large, "BCDE", sample_key=sample_key)
    assert table["log2_fold_change"].tolist() == pytest.approx([0, -2, -2, -2, -2], abs=0.6)
    assert table["measured_against"]["A"] == "A"
    assert not (table["pval_adj_choice"] < 0.05).any()


def test_the_level_holds(large):
    p = pd.concat(knocked_out(large, "", seed)["pval_choice"][["B", "D"]] for seed in range(40))
    assert (p < 0.05).mean() <= 0.07
