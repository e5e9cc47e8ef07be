"""Conditions on one tree."""

import warnings

import numpy as np
import pandas as pd
import pytest
from experiments import samples
from helpers import fit, needs_data, round_trip, shared_file, snapshot
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.colors import to_hex
from scipy import sparse

import velotree as vt
from velotree._core.vectors import nearest
from velotree._stats import replicates
from velotree._stats.design import Design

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
    assert row["reference"] == "5"
    assert row["shift"] == row[f"shift_{row['shift_condition']}"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"groupby": "genotyp"}, "Did you mean 'genotype'"),
        ({"groupby": "true_time"}, "two or more conditions"),
        ({"sample_key": "true_time"}, "sample of many cells"),
        ({"reference": "wild"}, "Unknown reference"),
        ({"layer": "velocity"}, "scaled"),
        ({"layer": None, "use_raw": True}, "no `.raw`"),
        ({"layer": "averaged"}, "smoothed"),
        ({"covariates": ["sexx"]}, "Did you mean 'sex'"),
        ({"covariates": ["sex", "cage"]}, "'cage' is confounded with 'genotype'"),
        ({"covariates": "genotype"}, "'genotype' is confounded"),
        ({"covariates": ["age"]}, "'age' is missing"),
        ({"covariates": ["site"]}, "'site' is the same in every cell"),
        ({"covariates": ["barcode"]}, "'barcode' has 400 categories"),
        ({"sample_key": "four", "covariates": ["true_time", "percentage"]}, "as many terms"),
        ({"groupby": "four", "sample_key": "genotype"}, "none links '1' to '0'"),
    ],
    ids=str,
)
def test_bad_designs(fitted, arguments, message):
    fitted.obs["genotype"], fitted.obs["sample"] = np.arange(400) % 2, np.arange(400) % 8
    sample, x = fitted.obs["sample"], fitted.obsm["X_velotree"]
    fitted.obs = fitted.obs.assign(sex=sample < 4, four=sample % 4, age=sample.where(sample > 0))
    fitted.obs = fitted.obs.assign(
        cage=(sample % 4).astype(str), site="a", barcode=fitted.obs_names
    )
    fitted.layers["averaged"] = fitted.X[nearest(x, x, 15)].mean(axis=1)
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
    assert dots.colorbar.ax.get_ylabel() == "log2 (mutant / control)"
    is_mutant = changed.obs["genotype"] == "mutant"
    for choice in ({"mask_obs": is_mutant}, {"color": "genotype", "groups": "mutant"}):
        colors = vt.pl.tree(changed, show=False, **choice).collections[0].get_facecolors()
        assert sum(to_hex(color) != "#d0d0d0" for color in colors) == is_mutant.sum()


def found(adata, **arguments):
    """The share of the shifted genes that are discoveries, and the number of other genes."""
    vt.tl.compare(adata, **DESIGN | arguments)
    hits = adata.var_names.isin(vt.get.comparison(adata, genes=True).query("pval_adj < 0.05").gene)
    return hits[adata.var["shifted"]].mean(), hits[~adata.var["shifted"]].sum()


def rescaled(adata, label, spread):
    """Every gene differs between the groups of cells that `label` numbers."""
    rng = np.random.default_rng(0)
    kept = np.exp(rng.normal(-2 * spread, spread, (label.max() + 1, adata.n_vars))).clip(max=1)
    counts = rng.binomial(np.rint(np.expm1(adata.layers["tested"])).astype(int), kept[label])
    adata.layers["tested"] = np.log1p(counts)


def test_donors_are_paired_unasked(changed):
    donor = changed.obs["sample"].cat.codes.to_numpy() % 4
    rescaled(changed, donor, 0.7)
    changed.obs["donor"], changed.obs["sex"] = donor, donor % 2
    assert found(changed)[0] < 0.3
    share, false = found(changed, sample_key="donor")
    assert share >= 0.7
    assert false <= 2
    with pytest.warns(vt.VelotreeWarning, match="'sex' changes nothing"):
        assert found(changed, sample_key="donor", covariates="sex") == (share, false)
    changed.obs["donor"] = np.where(changed.obs["sample"] == 7, 4, donor)  # one pair is broken
    found(changed, sample_key="donor")
    assert changed.var["shifted"][vt.get.comparison(changed, genes=True)["gene"][:5]].all()


@pytest.mark.parametrize("kind", [str, float])
def test_a_covariate_is_adjusted_for(changed, kind):
    batch = np.array([0, 0, 0, 1, 0, 1, 1, 1])[changed.obs["sample"].cat.codes]
    rescaled(changed, batch, 0.7)
    changed.obs["batch"] = batch.astype(kind)
    share, false = found(changed, covariates=["batch"])
    assert share >= 0.7
    assert false <= 2


@pytest.mark.parametrize(("base", "total"), [(2, 1e6), (10, 1e4), (1.5, 1), (None, 10)])
def test_the_scale_of_expression_changes_nothing(changed, base, total):
    counts = np.random.default_rng(0).binomial(
        np.expm1(changed.layers["tested"]).round().astype(int), 0.3
    )
    x = counts * total / counts.sum(axis=1, keepdims=True)
    x = x if base is None else np.log1p(x) / np.log(base)
    tables = []
    for changed.layers["tested"] in (counts, sparse.csr_matrix(x, dtype="float32")):
        vt.tl.compare(changed, **DESIGN)
        tables.append(vt.get.comparison(changed, genes=True).head(8))
    pd.testing.assert_frame_equal(*tables, rtol=0.01)


@pytest.mark.parametrize(("lost", "shifted"), [((0, 0.2), False), ((0.6, 1), True)])
def test_the_strays_of_a_lost_fate_are_no_shift_of_its_sister(lost, shifted):
    """A tree puts the first cells of a fate on either side of the fork."""
    adata = fit(vt.datasets.simulate("bifurcating", n_cells=3000), groupby="true_segment")
    obs, cell = adata.obs, np.arange(3000)
    rank = obs.groupby("velotree_segment", observed=True)["velotree_pseudotime"].rank(pct=True)
    gone = (obs["velotree_segment"] == "B") | (obs["velotree_segment"] == "C") & rank.between(*lost)
    obs["sample"] = cell % 8
    obs["genotype"] = pd.Series(np.where(cell % 8 < 4, "WT", "KO"), obs.index).mask(
        gone & (cell % 8 >= 4) & (cell // 8 % 10 > 0)
    )
    vt.tl.compare(adata, groupby="genotype", sample_key="sample")
    table = vt.get.comparison(adata)
    assert table.loc["B", "pval_adj"] < 0.05
    assert (table.loc["C", "shift_pval_adj"] < 0.05) == shifted


def test_the_strays_that_remain_on_a_lost_fate_are_no_shift_of_it():
    adata = fit(vt.datasets.simulate("bifurcating", n_cells=3000), groupby="true_segment")
    obs, cell = adata.obs, np.arange(3000)
    rank = obs.groupby("velotree_segment", observed=True)["velotree_pseudotime"].rank(pct=True)
    gone = (obs["velotree_segment"] == "B") & (rank > 0.1)
    obs["sample"] = cell % 8
    obs["genotype"] = pd.Series(np.where(cell % 8 < 4, "WT", "KO"), obs.index).mask(
        gone & (cell % 8 >= 4) & (cell // 8 % 5 > 0)
    )
    vt.tl.compare(adata, groupby="genotype", sample_key="sample")
    assert vt.get.comparison(adata).loc["B", "pval_adj"] < 0.05
    assert vt.get.comparison(adata).loc["B", "shift_pval_adj"] > 0.05


def test_an_arrest_is_a_shift_and_is_drawn():
    adata = vt.datasets.simulate("linear", n_cells=800, n_genes=60)
    cell = np.arange(800)
    adata.obs["sample"], adata.obs["genotype"] = cell % 8, np.where(cell % 8 < 4, "WT", "KO")
    late = adata.obs["true_time"] > adata.obs["true_time"].median()
    adata = fit(adata[~late | (cell % 8 < 4) | (cell // 8 % 10 == 0)].copy(), n_tips=1)
    vt.tl.compare(adata, groupby="genotype", sample_key="sample", reference="WT")
    row = vt.get.comparison(adata).iloc[0]
    time = adata.obs.groupby("genotype")["velotree_pseudotime"].mean()
    assert (row["condition"], row["reference"]) == ("KO", "WT")
    assert row["shift"] == pytest.approx(time["KO"] - time["WT"], abs=0.01)
    assert row["shift_pval_adj"] < 0.001
    ax = vt.pl.pseudotime(adata, groupby="genotype", show=False)
    assert len(ax.lines) == 2 + 8
    for line in ax.lines[::5]:
        x, y = line.get_data()
        assert y.sum() * (x[1] - x[0]) == pytest.approx(1)
        assert x @ y / y.sum() == pytest.approx(time[line.get_label()], abs=0.01)


def test_a_programme_that_splits_the_tree_is_noticed_and_the_route_finds_it():
    adata = vt.datasets.simulate("bifurcating", n_cells=1000, n_genes=200, null_genes=0.4)
    adata.obs["sample"] = np.arange(1000) % 8
    mutant = adata.obs["genotype"] = adata.obs["sample"] >= 4
    adata.var["shifted"] = adata.var["null"] & (adata.var["null"].cumsum() <= 30)
    fold = 6 ** np.outer(mutant & (adata.obs["true_segment"] == "B"), adata.var["shifted"])
    adata.X = np.log1p(np.random.default_rng(0).poisson(np.expm1(adata.X) * fold))
    with pytest.warns(vt.VelotreeWarning, match="lie apart.*vt.tl.ingest"):
        found(fit(adata), layer=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vt.VelotreeWarning)
        vt.tl.ingest(adata, fit(adata[~mutant].copy()))
        assert found(adata, layer=None)[0] > 0.9


@needs_data
def test_real_cells_that_are_few_shallow_or_smoothed():
    cells = shared_file("unscored/pancreas_counts")
    adata = fit(shared_file("pancreas/full_dynamical"))
    counts, rng = cells[adata.obs_names, adata.var_names].X.toarray(), np.random.default_rng(1)
    adata.var["shifted"] = False
    for share, depth in ((1 / 40, 1), (1, 1 / 4)):
        sample = rng.choice(8, adata.n_obs, p=np.repeat([1, share], 4) / (4 + 4 * share))
        adata.obs["sample"], adata.obs["genotype"] = sample, sample // 4
        x = rng.binomial(counts.astype(int), np.where(sample < 4, 1, depth)[:, None])
        adata.layers["tested"] = np.log1p(1e4 * x / x.sum(axis=1, keepdims=True))
        vt.tl.compare(adata, **DESIGN)
        assert (vt.get.comparison(adata, genes=True)["pval_adj"] > 0.05).all()
        assert (vt.get.comparison(adata)[["pval_adj", "shift_pval_adj"]] > 0.05).all(axis=None)
    adata.X = np.log1p(adata.layers["Ms"])
    for layer in ("Ms", None):
        with pytest.raises(ValueError, match="smoothed"):
            vt.tl.compare(adata, **DESIGN | {"layer": layer})


def test_a_base_that_nothing_shows_is_doubted_until_it_is_stated(changed):
    counts = np.expm1(changed.layers["tested"])
    changed.layers["tested"] = np.log2(
        1 + counts * np.random.default_rng(0).uniform(0.8, 1, counts.shape)
    )
    with pytest.warns(vt.VelotreeWarning, match="base 2.72"):
        vt.tl.compare(changed[:, :20].copy(), **DESIGN)
    changed.uns["log1p"] = {"base": 2}
    vt.tl.compare(changed, **DESIGN)
    top = vt.get.comparison(changed, genes=True).head(8)
    assert top["log2_fold_change"].mean() == pytest.approx(1, abs=0.15)


def test_a_single_gene(changed):
    vt.tl.compare(one := changed[:, changed.var["shifted"].idxmax()].copy(), **DESIGN)
    assert vt.get.comparison(one, genes=True)["log2_fold_change"][0] == pytest.approx(1, abs=0.5)


@given(st.integers(0, 2**32 - 1), st.integers(2, 7), st.integers(1, 7), st.integers(0, 2))
@settings(max_examples=60)
def test_any_design_equals_a_dense_regression(seed, n_conditions, n_blocks, n_covariates):
    """With either factor the larger, and with missing conditions and confounded covariates."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 25)
    condition, block = rng.integers(n_conditions, size=n), rng.integers(n_blocks, size=n)
    covariates = np.c_[rng.normal(size=n), condition == 1][:, :n_covariates]
    design = Design(condition, block, covariates, n_conditions)
    null = np.c_[np.eye(n_blocks)[block], covariates]
    x, rank = np.c_[null, np.eye(n_conditions)[condition, 1:]], np.linalg.matrix_rank
    assert (design.n_tested, design.n_left) == (rank(x) - rank(null), n - rank(x))
    estimable = [rank(np.delete(x, c, 1)) < rank(x) for c in range(null.shape[1], x.shape[1])]
    y, weight = rng.normal(size=(n, 1)), rng.lognormal(size=(n, 1))
    slopes = np.linalg.lstsq(x * weight**0.5, y * weight**0.5, rcond=1e-10)[0]
    fit = design.fit(y, weight)
    np.testing.assert_allclose(fit.fitted, x @ slopes, atol=1e-5)
    expected = np.where(estimable, slopes[null.shape[1] :, 0], np.nan)
    np.testing.assert_allclose(fit.effects[:, 0], expected, atol=1e-5, rtol=1e-5)


def test_interpolating_the_likelihood_keeps_the_p_values(monkeypatch):
    rng = np.random.default_rng(0)
    design = Design(np.arange(600) % 200, np.arange(600) // 200, np.zeros((600, 0)), 200)
    noise = rng.lognormal(-3, 1, (600, 10))
    y = rng.normal(0, np.sqrt(noise + 0.1))
    quick = replicates.compare_means(design, y, noise)[1]
    monkeypatch.setattr(replicates, "KNOTS", 1000)
    np.testing.assert_allclose(quick, replicates.compare_means(design, y, noise)[1], rtol=0.01)
