"""From counts to velocity."""

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scvelo as scv
from helpers import fit, n_roots, round_trip, snapshot
from packaging.version import Version
from scipy import sparse

import velotree as vt
from velotree._io.blocks import dense
from velotree._recipe import models, neighbours, output

COUNTS = ("spliced", "unspliced")
needs_scvelos_tools = pytest.mark.skipif(
    Version(pd.__version__).major >= 3 and Version(scv.__version__) <= Version("0.3.4"),
    reason="scVelo's latent_time and phase portraits fail on pandas 3, whatever the data",
)


def counts_only(*tree, **options):
    adata = vt.datasets.simulate(*tree, **options)
    layers = {name: sparse.csr_matrix(adata.layers[name]) for name in COUNTS}
    return ad.AnnData(layers["spliced"], adata.obs, adata.var[[]], uns=adata.uns, layers=layers)


@pytest.fixture
def counts():
    return counts_only("bifurcating", n_cells=600, depth=2)


def recipe(adata, **options):
    return vt.pp.recipe_velocity(adata, copy=True, **options)


def assert_right(adata, **arguments):
    scores = vt.metrics.evaluate(fit(adata, **arguments))
    assert (n_roots(adata), scores["tips"], scores["root"] < 0.1) == (1, 2, True)
    assert scores["order"] > 94
    return scores


def assert_same_velocity(a, b):
    genes = a.var["velocity_genes"].to_numpy()
    np.testing.assert_array_equal(genes, b.var["velocity_genes"])
    for name in ("Ms", "Mu", "velocity"):
        np.testing.assert_allclose(*(dense(x.layers[name])[:, genes] for x in (a, b)), atol=1e-3)


@pytest.mark.parametrize("mode", ["deterministic", "stochastic"])
def test_the_model_asked_for_runs(counts, mode):
    vt.pp.recipe_velocity(counts, mode=mode)
    assert counts.uns["velocity_params"]["mode"] == mode
    assert ("variance_velocity" in counts.layers) == (mode == "stochastic")
    assert (counts.layers["spliced"] != counts.X).nnz == 0
    assert not counts.obsp
    assert scv.tools.optimization.np is np
    assert assert_right(counts)["branch"] > 0.7


def test_equals_scvelos_own_lines(counts):
    got = recipe(counts, n_top_genes=120)
    counts.X = counts.X.copy()
    scv.pp.filter_genes(counts, min_shared_counts=20)
    scv.pp.normalize_per_cell(counts)
    sc.pp.log1p(counts)
    sc.pp.highly_variable_genes(counts, n_top_genes=120, subset=True)
    sc.pp.pca(counts, n_comps=30)
    sc.pp.neighbors(counts, n_neighbors=30, use_rep="X_pca")
    scv.pp.moments(counts, n_neighbors=None)
    scv.tl.velocity(counts, mode="deterministic")
    assert_same_velocity(got[:, counts.var_names], counts)
    assert np.isnan(got.layers["velocity"]).all(axis=0).sum() == 80


@pytest.fixture(scope="module")
def _dynamical():
    adata = counts_only("linear", n_cells=200, n_genes=12, depth=3)
    adata.obsm["X_umap"] = adata.X[:, :2].toarray()
    return recipe(adata, mode="dynamical", n_neighbors=10)


@pytest.fixture
def dynamical(_dynamical, tmp_path):
    return round_trip(_dynamical, tmp_path, "h5ad")


def test_the_dynamical_model_and_a_rerun(dynamical):
    assert dynamical.uns["velocity_params"]["mode"] == "dynamical"
    assert "fit_likelihood" in dynamical.var
    assert np.isfinite(dynamical.layers["velocity"][:, dynamical.var["velocity_genes"]]).all()
    scv.tl.velocity_graph(dynamical, show_progress_bar=False)
    dynamical.obs["latent_time"] = dynamical.obs["root_cells"] = 0.5
    adata = recipe(dynamical, n_neighbors=10)
    left = [*adata.var, *adata.obs, *adata.uns, *adata.varm, *map(str, adata.layers)]
    assert not [name for name in left if name.startswith(("fit_", "latent", "recover", "loss"))]
    assert not {"velocity_graph", "velocity_u", "root_cells"} & set(left)


@needs_scvelos_tools
def test_latent_time_and_portraits_of_the_dynamical_model(dynamical):
    scv.tl.velocity_graph(dynamical, show_progress_bar=False)
    scv.tl.latent_time(dynamical)
    assert dynamical.obs["latent_time"].agg(["min", "max", "count"]).tolist() == pytest.approx(
        [0, 1, 200]
    )
    scv.pl.velocity(dynamical, dynamical.var["fit_likelihood"].idxmax(), basis="umap", show=False)


@needs_scvelos_tools
@pytest.mark.parametrize("mode", ["deterministic", "stochastic"])
def test_phase_portraits(counts, mode):
    counts.obsm["X_umap"] = counts.X[:, :2].toarray()
    vt.pp.recipe_velocity(counts, mode=mode)
    scv.pl.velocity(counts, counts.var["velocity_r2"].idxmax(), basis="umap", show=False)
    assert plt.gcf().axes[0].lines  # the steady state


def test_large_data_get_sparse_layers_in_pieces(counts, monkeypatch):
    want = recipe(counts, n_top_genes=150)
    monkeypatch.setattr(output, "DENSE_UP_TO", 0)
    monkeypatch.setattr(models, "PIECE_VALUES", 20_000)
    got = recipe(counts, n_top_genes=150)
    assert all(sparse.issparse(got.layers[name]) for name in ("Ms", "Mu", "velocity"))
    assert_same_velocity(got, want)
    assert_right(got)


def test_fractional_counts_are_normalised(counts):
    size = np.random.default_rng(0).lognormal(0, 1, 600)
    for name in COUNTS:
        counts.layers[name] = sparse.diags(size) @ counts.layers[name]
    total = recipe(counts).layers["Ms"].sum(axis=1)
    np.testing.assert_allclose(total, total[0], rtol=1e-3)


def test_kb_pythons_layers(counts):
    want = recipe(counts)
    spliced = want.layers["spliced"]
    layers = {
        "mature": spliced * 0.25,
        "ambiguous": spliced * 0.75,
        "nascent": want.layers["unspliced"],
    }
    assert_same_velocity(recipe(ad.AnnData(spliced, layers=layers)), want)


def test_cells_without_counts(counts):
    want = recipe(counts[50:])
    for name in COUNTS:
        counts.layers[name] = sparse.diags(1.0 * (np.arange(600) >= 50)) @ counts.layers[name]
    with pytest.warns(vt.VelotreeWarning, match="no spliced counts in 50 of"):
        vt.pp.recipe_velocity(counts)
    assert_same_velocity(counts[50:], want)
    assert (fit(counts).obs["velotree_segment"] == "no counts").sum() == 50


def test_data_in_which_every_gene_fits(counts):
    good = recipe(counts).var["velocity_r2"].nlargest(20).index
    assert recipe(counts[:, good]).var["velocity_genes"].all()


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_samples_run_one_by_one_make_one_tree(kind, monkeypatch):
    counts = counts_only("bifurcating", n_cells=1600, n_genes=300, depth=2)
    monkeypatch.setattr(output, "DENSE_UP_TO", 0 if kind == "sparse" else 10**9)
    halves = [counts[i::2].copy() for i in (0, 1)]
    for name in COUNTS:
        halves[1].layers[name] = halves[1].layers[name] * 3
    halves = [recipe(half, n_top_genes=n) for half, n in zip(halves, (150, 200), strict=True)]
    assert_right(ad.concat(halves, uns_merge="first"))


def test_genes_that_a_sample_lacks_are_known_by_their_gaps(counts):
    halves = [recipe(counts[i::2], n_top_genes=n) for i, n in enumerate((100, 150))]
    joined = ad.concat(halves)
    del joined.obs["velotree_recipe_run"]
    both = np.all([half.layers["Ms"].any(axis=0) for half in halves], axis=0)
    assert fit(joined).uns["velotree"]["params"]["n_velocity_genes"] == both.sum() < 100
    assert n_roots(joined) == 1


@pytest.mark.parametrize("route", ["batch_key", "use_rep", "neighbors_key"])
def test_batches_are_corrected_before_the_moments(route):
    counts = counts_only("bifurcating", n_cells=1200, depth=2)
    counts.obsm["X_clean"] = sc.pp.pca(counts.X.log1p().toarray(), n_comps=20)
    counts.obsp["mine"] = neighbours.search(counts.obsm["X_clean"], 30)
    counts.obs["sample"] = np.arange(1200) % 2
    fold = np.random.default_rng(0).lognormal(0, 0.5, (2, 200))[counts.obs["sample"]]
    for name in COUNTS:
        counts.layers[name] = sparse.csr_matrix(counts.layers[name].multiply(fold))

    def gap(adata):
        first, second = (adata.layers["Ms"][i::2].mean(axis=0) for i in (0, 1))
        return np.abs(np.log(first / second)).mean()

    key = {"batch_key": "sample", "use_rep": "X_clean", "neighbors_key": "mine"}[route]
    corrected = recipe(counts, **{route: key})
    assert gap(corrected) < gap(recipe(counts)) / 4
    assert_right(corrected, batch_key="sample")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"batch_key": "sampl"}, "Unknown obs column"),
        ({"batch_key": "true_time"}, "does not name batches"),
        ({"use_rep": "X_scVI"}, "Unknown obsm key"),
        ({"neighbors_key": "neighbors"}, "Unknown neighbors_key"),
        ({"neighbors_key": "n", "use_rep": "x"}, "gives the neighbours"),
    ],
    ids=str,
)
def test_bad_arguments(counts, arguments, message):
    before = snapshot(counts)
    with pytest.raises((ValueError, KeyError), match=message):
        vt.pp.recipe_velocity(counts, **arguments)
    assert snapshot(counts) == before
