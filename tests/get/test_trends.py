"""Trends as numbers, and modules."""

import numpy as np
import pandas as pd
import pytest
from helpers import round_trip, snapshot
from scipy import stats
from sklearn.metrics import adjusted_rand_score

import velotree as vt
from velotree._stats.splines import Basis, trend


def test_a_trend_equals_one_regression(fitted):
    table = vt.get.trends(fitted, "gene3", lineages="S1", df=6)
    assert list(table) == ["lineage", "gene", "pseudotime", "fit", "lower", "upper"]
    cells = fitted[fitted.obs["velotree_segment"] != "S2"]
    time, y = cells.obs["velotree_pseudotime"].to_numpy(), cells.X[:, 3].astype(float)
    x, at = map(Basis.on(time, 6), (time, table["pseudotime"].to_numpy()))
    fine, fine_at = map(Basis.on(time, 12), (time, table["pseudotime"].to_numpy()))
    hat, weights, finer = (a @ np.linalg.pinv(b) for a, b in ((x, x), (at, x), (fine_at, fine)))
    residual, leverage = y - hat @ y, np.square(weights).sum(axis=1)
    each = np.square(residual / (1 - np.diag(hat)))
    variance = weights**2 @ each + leverage**2 * (residual @ residual) / (len(y) - 6)
    bias = (np.square((weights - finer) @ y) - np.square(weights - finer) @ each).clip(0)
    margin = stats.t.ppf(0.975, 1 / leverage - 1) * np.sqrt(variance + bias)
    np.testing.assert_allclose(table["fit"], (weights @ y).clip(0), atol=1e-6)
    np.testing.assert_allclose(table["upper"] - table["lower"], 2 * margin, rtol=1e-5)


@pytest.mark.parametrize(
    "mean",
    [
        lambda t: 0.05 + 8 * np.clip((t - 0.8) / 0.2, 0, None) ** 3,
        lambda t: 0.05 + 8 / (1 + np.exp((0.8 - t) / 0.02)),
        lambda t: 2 + 0 * t,
    ],
    ids=["ramp", "switch", "flat"],
)
def test_the_band_covers_the_mean_before_during_and_after_a_rise(mean):
    rng = np.random.default_rng(0)
    time = rng.random(1500)
    y = rng.poisson(mean(time)[:, None], (1500, 200)).astype(float)
    grid, fit, margin = trend(time, y, np.zeros(1500), 10)
    covered = np.abs(fit - mean(grid)) <= margin
    for stretch in np.split(covered, [70, 88]):
        assert 0.88 < stretch.mean() < 0.99


def test_the_picture_shows_the_table(fitted):
    fitted.obs["dose"], fitted.obs["mouse"] = np.arange(400) % 2, np.arange(400) % 8
    options = {"lineages": "S2", "groupby": "dose", "sample_key": "mouse"}
    table = vt.get.trends(fitted, "gene3", **options)
    ax = vt.pl.trends(fitted, "gene3", **options, show=False)
    for line, band, (name, own) in zip(
        ax.lines, ax.collections[1:], table.groupby("condition"), strict=True
    ):
        assert line.get_label() == name
        np.testing.assert_allclose(line.get_xydata(), own[["pseudotime", "fit"]])
        assert band.get_paths()[0].vertices[:, 1].max() == own["upper"].max()


def test_a_score_works_as_a_gene(fitted):
    fitted.obs["score"] = fitted.X[:, 3]
    fitted.obs["patchy"] = fitted.obs["velotree_pseudotime"].where(np.arange(400) % 3 > 0)
    fitted.raw = fitted
    names, fitted = ["score", "gene3", "patchy"], fitted[:, 5:].copy()
    table = vt.get.trends(fitted, names).set_index("gene")
    np.testing.assert_allclose(table["fit"]["score"], table["fit"]["gene3"])
    np.testing.assert_allclose(table["fit"]["patchy"], table["pseudotime"]["patchy"], atol=1e-5)
    assert len(vt.pl.trends(fitted, names, show=False)) == 3
    ax = vt.pl.heatmap(fitted, names, show=False)
    assert {label.get_text() for label in ax.get_yticklabels()} == set(names)
    with pytest.raises(ValueError, match="not numeric"):
        vt.get.trends(fitted, "true_segment")


@pytest.mark.filterwarnings("ignore:Variable names")
def test_a_name_that_occurs_twice(fitted):
    want = vt.get.trends(fitted, "gene3")["fit"]
    fitted.X[:, 0], fitted.var["symbol"] = 0, fitted.var_names.str.upper()
    fitted.var_names = ["gene3", *fitted.var_names[1:]]
    with pytest.warns(vt.VelotreeWarning, match="2 genes are named 'gene3'"):
        np.testing.assert_allclose(vt.get.trends(fitted, "gene3")["fit"], want)
    with pytest.warns(vt.VelotreeWarning, match="unique"):
        vt.pl.tree(fitted, color="gene3", show=False)
    np.testing.assert_allclose(vt.get.trends(fitted, "GENE3", gene_symbols="symbol")["fit"], want)
    vt.tl.rank_genes(fitted)
    table = vt.get.ranked_genes(fitted, lineage="S1", gene_symbols="symbol").set_index("gene")
    assert table["pval"]["GENE0"] == 1 > table["pval"]["GENE3"]


@pytest.fixture
def planted(fitted):
    """Twenty genes each that fall, that rise on one fate, on the other, and that are noise."""
    time, segment = fitted.obs["velotree_pseudotime"], fitted.obs["velotree_segment"]
    shapes = np.c_[1 - time, time * (segment == "S1"), time * (segment == "S2"), 0 * time]
    rng, adata = np.random.default_rng(0), fitted[:, :80].copy()
    adata.X = rng.poisson((0.1 + shapes[:, np.arange(80) // 20]) * rng.uniform(5, 50, 80)) * 1.0
    return adata


def test_modules_are_found_and_counted(planted, tmp_path):
    vt.tl.modules(planted)
    module = round_trip(planted, tmp_path, "h5ad").var["velotree_module"]
    assert adjusted_rand_score(module.cat.codes, np.arange(80) // 20) == 1
    assert module.iloc[0] == "0"
    assert module.iloc[60:].isna().all()
    assert planted.uns["velotree"]["params"]["n_modules"] == 3
    before = snapshot(planted)
    with pytest.raises(ValueError, match="only 60 trends differ"):
        vt.tl.modules(planted, n_modules=61)
    assert snapshot(planted) == before
    with pytest.warns(vt.VelotreeWarning, match="before this refit"):
        vt.tl.pseudotime(planted, mode="depth")
    assert "velotree_module" not in planted.var
    noise = planted[:, 60:].copy()
    vt.tl.modules(noise)
    assert noise.var["velotree_module"].isna().all()


def test_the_heatmap_orders_and_marks_modules(planted):
    with pytest.raises(KeyError, match=r"Run vt\.tl\.modules"):
        vt.pl.heatmap(planted, "gene1", modules=True)
    vt.tl.modules(planted)
    for genes, want in ((None, np.repeat([0, 1, 2], 5)), (planted.var_names[::-20], [0, 1, 2, -1])):
        ax = vt.pl.heatmap(planted, genes, show=False)
        shown = planted.var["velotree_module"][[t.get_text() for t in ax.get_yticklabels()]]
        np.testing.assert_array_equal(shown.cat.codes, want)
        assert [text.get_text() for text in ax.texts] == ["0", "1", "2", "module"]
    assert not vt.pl.heatmap(planted, "gene1", modules=False, show=False).texts


def test_integer_clusters_that_name_the_branches_get_a_legend(adata):
    adata.obs["cluster"] = pd.factorize(adata.obs["true_segment"])[0]
    vt.tl.tree(adata, groupby="cluster")
    legend = vt.pl.tree(adata, color="cluster", show=False).get_legend()
    assert [text.get_text() for text in legend.texts] == ["0", "1", "2"]
