"""Conditions on one tree."""

import numpy as np
import pandas as pd
import pytest
from experiments import samples
from helpers import fit, round_trip, snapshot
from matplotlib.colors import to_hex
from scipy import stats

import velotree as vt
from velotree._stats import abundance, replicates

DESIGN = {"groupby": "genotype", "sample_key": "sample", "layer": "tested"}


@pytest.fixture(scope="module")
def _changed():
    return fit(samples(cut=0.1, fold=2), groupby="true_segment")


@pytest.fixture
def changed(_changed):
    return _changed.copy()


def test_finds_a_fate_cut_to_a_tenth_and_genes_shifted_twofold(changed, tmp_path):
    vt.tl.compare(changed, **DESIGN)
    table = vt.get.comparison(changed)
    assert table.index[table["pval_adj"] < 0.05].tolist() == ["D"]
    assert table.loc["D", "log2_fold_change"] == pytest.approx(np.log2(0.1), abs=0.8)
    genes = vt.get.comparison(changed, genes=True)
    assert len(genes) == 3 * changed.n_vars
    hits = genes.query("pval_adj < 0.05")
    true = changed.var["shifted"][hits["gene"]].to_numpy() & (hits["lineage"] == "B")
    assert true.sum() >= 9
    assert (~true).sum() <= 2
    assert hits["log2_fold_change"][true].mean() == pytest.approx(1, abs=0.15)
    assert set(hits["segment"][true]) == {"B"}
    back = round_trip(changed, tmp_path, "h5ad")
    pd.testing.assert_frame_equal(vt.get.comparison(back, genes=True), genes)


def test_samples_that_vary_give_no_discoveries():
    p, runs = [], 0
    for seed in range(5):
        adata = fit(samples(n_cells=2500, rng=seed))
        vt.tl.compare(adata, **DESIGN)
        genes = vt.get.comparison(adata, genes=True)
        p, runs = [*p, *genes["pval"]], runs + (genes["pval_adj"] < 0.05).any()
    assert runs <= 1
    assert 0.01 < np.mean(np.array(p) < 0.05) < 0.06


def test_the_test_of_segments_holds_its_rate():
    rng, condition = np.random.default_rng(0), np.repeat([0, 1], 4)
    means = rng.lognormal(0, 0.4, (500, 8, 1)) * rng.lognormal(0, 0.3, (500, 8, 6))
    counts = rng.poisson(means * [400, 200, 100, 50, 20, 5])
    p = np.array([abundance.abundance(c, condition, tested=True)[1] for c in counts])
    assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    assert (stats.false_discovery_control(p, axis=1) < 0.05).any(axis=1).mean() < 0.07


def test_without_moderation_the_test_is_the_analysis_of_variance():
    y, condition = np.random.default_rng(0).normal(size=(9, 5)), np.arange(9) % 3
    got = replicates.moderated_f(y, condition, np.ones(9), np.empty((5, 0)))
    np.testing.assert_allclose(got, stats.f_oneway(y[::3], y[1::3], y[2::3]).pvalue)


def test_a_change_in_the_stages_of_cells_is_no_change_in_genes():
    adata = samples(spread=0.05, rng=1)
    late = (adata.obs["genotype"] == "mutant") & (adata.obs["percentage"] > 0.4)
    adata = fit(adata[~late | (np.arange(adata.n_obs) % 4 == 0)].copy())
    vt.tl.compare(adata, **DESIGN)
    assert (vt.get.comparison(adata, genes=True)["pval_adj"] < 0.05).mean() < 0.01


@pytest.mark.parametrize(
    ("sample_key", "why"), [(None, "No sample_key"), ("genotype", "one sample")]
)
def test_without_replicates_there_are_effects_and_no_p_values(changed, sample_key, why):
    with pytest.warns(vt.VelotreeWarning, match=why):
        vt.tl.compare(changed, **DESIGN | {"sample_key": sample_key})
    table, genes = vt.get.comparison(changed), vt.get.comparison(changed, genes=True)
    assert table.loc["D", "log2_fold_change"] < -2
    assert changed.var["shifted"][genes["gene"][:10]].sum() >= 8
    assert pd.concat([table, genes])[["pval", "pval_adj"]].isna().all(axis=None)


def test_three_conditions_and_another_reference(changed):
    changed.obs["dose"] = (
        changed.obs["sample"].astype(int).map(lambda s: [0, 0, 5, 5, 9, 9, 9, 9][s])
    )
    vt.tl.compare(changed, **DESIGN | {"groupby": "dose"}, reference=5)
    row = vt.get.comparison(changed).loc["D"]
    assert row["condition"] == "9"
    assert row["log2_fold_change_9"] == row["log2_fold_change"] < -2
    assert abs(row["log2_fold_change_0"]) < 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groupby": "genotyp"}, "Did you mean 'genotype'"),
        ({"groupby": "true_time"}, "two or more conditions"),
        ({"sample_key": "true_time"}, "sample of many cells"),
        ({"reference": "wild"}, "Unknown reference"),
        ({"layer": "velocity"}, "scaled"),
        ({"layer": None, "use_raw": True}, "no `.raw`"),
    ],
    ids=str,
)
def test_bad_designs(fitted, arguments, message):
    fitted.obs["genotype"], fitted.obs["sample"] = np.arange(400) % 2, np.arange(400) % 8
    before = snapshot(fitted)
    with pytest.raises((ValueError, KeyError), match=message):
        vt.tl.compare(fitted, **DESIGN | {"layer": None} | arguments)
    assert snapshot(fitted) == before


def test_pictures(changed):
    vt.tl.compare(changed, **DESIGN)
    gene, options = changed.var["shifted"].idxmax(), {"layer": "tested", "show": False}
    ax = vt.pl.trends(changed, gene, lineages="B", groupby="genotype", **options)
    control, mutant = (line.get_ydata() for line in ax.lines)
    assert (mutant - control)[-30:].mean() > 0.3 > abs((mutant - control)[:30].mean())
    assert len(ax.collections) == 3  # the cells, and two bands
    assert len(vt.pl.trends(changed, gene, groupby="genotype", **options)) == 3
    dots = vt.pl.tree(changed, color="velotree_log2_fold_change", show=False).collections[0]
    assert dots.norm.vmin == -dots.norm.vmax < -2
    is_mutant = changed.obs["genotype"] == "mutant"
    for choice in ({"mask_obs": is_mutant}, {"color": "genotype", "groups": "mutant"}):
        colors = vt.pl.tree(changed, show=False, **choice).collections[0].get_facecolors()
        assert sum(to_hex(color) != "#d0d0d0" for color in colors) == is_mutant.sum()
