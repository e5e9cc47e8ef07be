"""From counts to velocity."""

import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import anndata as ad
import matplotlib.pyplot as plt
import numba
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
import scvelo as scv
from counting import COUNTS, assert_same_velocity, counts_only, with_silent_genes
from helpers import fit, n_roots, round_trip, snapshot
from hypothesis import given, settings
from hypothesis import strategies as st
from packaging.version import Version
from scipy import sparse
from threadpoolctl import threadpool_info

import velotree as vt
from velotree._recipe import layers as layout
from velotree._recipe import moments, neighbours, steady_state
from velotree._recipe.fitted_counts import Packed

needs_scvelos_tools = pytest.mark.skipif(
    Version(pd.__version__).major >= 3 and Version(scv.__version__) <= Version("0.3.4"),
    reason="scVelo's own dynamical fit, latent_time and phase portraits fail on pandas 3",
)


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


@pytest.mark.parametrize("mode", ["deterministic", "stochastic"])
def test_the_model_asked_for_runs(counts, mode):
    vt.pp.recipe_velocity(counts, mode=mode)
    assert counts.uns["velocity_params"]["mode"] == mode
    assert ("variance_velocity" in counts.layers) == (mode == "stochastic")
    assert (counts.layers["spliced"] != counts.X).nnz == 0
    assert set(counts.obsp) == {"connectivities", "distances"}
    assert assert_right(counts)["branch"] > 0.7


@pytest.mark.parametrize(("cells", "neighbours"), [(100, 10), (400, 16), (800, 30)])
def test_few_cells_are_averaged_over_fewer_neighbours(cells, neighbours):
    adata = recipe(counts_only(n_cells=cells, n_genes=100))
    assert adata.uns["neighbors"]["params"]["n_neighbors"] == neighbours


def test_equals_scvelos_own_lines(counts):
    options = {"n_top_genes": 120, "n_neighbors": 30}
    got, few = (recipe(counts, **options, subset=subset) for subset in (False, True))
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
    assert list(few.var_names) == list(counts.var_names)
    assert_same_velocity(few, counts)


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
def test_gene_by_gene_equals_scvelos_dynamical_fit_of_all(dynamical):
    layers = {name: dynamical.layers[name] for name in (*COUNTS, "Ms", "Mu")}
    want = ad.AnnData(dynamical.X, layers=layers, obsp=dynamical.obsp)
    want.uns["neighbors"] = dynamical.uns["neighbors"]
    for name in COUNTS:
        total = np.ravel(want.layers[name].sum(axis=1))
        want.layers[name] = sparse.diags(np.median(total) / total) @ want.layers[name]
    scv.tl.recover_dynamics(want, show_progress_bar=False)
    scv.tl.velocity(want, mode="dynamical")
    pd.testing.assert_frame_equal(dynamical.var.set_axis(want.var_names), want.var, rtol=1e-3)
    for name in ("fit_t", "velocity"):
        np.testing.assert_allclose(dynamical.layers[name], want.layers[name], atol=1e-3)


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
    counts = with_silent_genes(counts, 200)
    want = recipe(counts, n_top_genes=150)
    monkeypatch.setattr(layout, "DENSE_UP_TO", 0)
    monkeypatch.setattr(steady_state, "PIECE_VALUES", 20_000)
    monkeypatch.setattr(moments, "ROWS", 250)
    with pytest.warns(vt.VelotreeWarning, match="subset=True"):
        got = recipe(counts, n_top_genes=150)
    assert all(sparse.issparse(got.layers[name]) for name in ("Ms", "Mu", "velocity"))
    assert_same_velocity(got, want)
    assert_right(got)
    for dense_too in (recipe(counts, subset=True), recipe(counts[:, :300])):
        assert not any(sparse.issparse(dense_too.layers[name]) for name in ("Ms", "velocity"))


@pytest.mark.parametrize("mode", ["deterministic", "stochastic"])
@pytest.mark.parametrize("n_good", [0, 30])
def test_pieces_give_scvelos_fit_in_one_piece(counts, monkeypatch, mode, n_good):
    """In the other genes the unspliced counts are the same in every cell, so few or none fit."""
    u = counts.layers["unspliced"].toarray()
    u[:, n_good:] = np.random.default_rng(0).poisson(20, (600, 200 - n_good))
    counts.layers["unspliced"] = sparse.csr_matrix(u)
    monkeypatch.setattr(steady_state, "PIECE_VALUES", 1)
    with pytest.warns(vt.VelotreeWarning, match="may be noise") if not n_good else nullcontext():
        got = recipe(counts, mode=mode)
    want = ad.AnnData(got.X, obsp=got.obsp, uns={"neighbors": got.uns["neighbors"]})
    for name in COUNTS:
        total = np.ravel(got.layers[name].sum(axis=1))
        want.layers[name] = sparse.diags(np.median(total) / total) @ got.layers[name]
    scv.pp.moments(want, n_neighbors=None)
    # scVelo 0.3.4 assigns the solution of a 1 x 1 system to a scalar, which NumPy 2.4 refuses.
    monkeypatch.setattr(np.linalg, "pinv", lambda square: 1 / square[0])
    scv.tl.velocity(want, mode=mode)
    assert_same_velocity(got, want)
    assert 2 <= got.var["velocity_genes"].sum() <= (n_good or 40)
    if mode == "stochastic":
        variances = (each.layers["variance_velocity"] for each in (got, want))
        np.testing.assert_allclose(*variances, rtol=1e-3, atol=0.02)


@settings(max_examples=40)
@given(st.integers(0, 2**32), st.sampled_from([1, 300, 10**5, 0.5]), st.integers(1, 30))
def test_moments_equal_a_dense_product(seed, scale, size):
    rng = np.random.default_rng(seed)
    x = (scale * rng.poisson(0.5, (30, 7))).astype(np.float32)
    factor, edges = rng.random(30, np.float32), np.triu(rng.random((30, 30)) < 0.1)
    parts = [slice(start, start + size) for start in range(0, 30, size)]
    shards = [{"Ms": Packed.of(sparse.csr_matrix(x[rows]), factor[rows])} for rows in parts]
    mean = moments.weights(sparse.csr_matrix(edges | edges.T, dtype=np.float32))
    want = [
        (factor[:, None] * x)[row].mean(axis=0) for row in edges | edges.T | np.eye(30, dtype=bool)
    ]
    np.testing.assert_allclose(moments.moments_of_block(mean, *shards)["Ms"], want, rtol=1e-5)


@given(st.integers(0, 2**32), st.sampled_from([255, 256, 510, 3000, 10**7, 0.5]))
def test_packed_counts_unpack_as_they_were(seed, large):
    rng = np.random.default_rng(seed)
    x = np.where(rng.random((20, 30)) < 0.02, large, rng.poisson(0.5, (20, 30))).astype(np.float32)
    x[rng.random(20) < 0.2] = 0
    factor = rng.random(20, np.float32)
    halves = [Packed.of(sparse.csr_matrix(x[rows]), factor[rows]) for rows in np.s_[:9, 9:]]
    found = Packed.stack(halves).normalised(slice(3, 17))
    np.testing.assert_allclose(found.toarray(), (factor[:, None] * x)[3:17], rtol=1e-6)
    assert found.nnz == np.count_nonzero(x[3:17])


def test_the_neighbours_serve_scvelo_and_cellrank(counts):
    counts.obsm["X_umap"] = counts.X[:, :2].toarray()
    vt.pp.recipe_velocity(counts, n_top_genes=120)
    ours = counts.obsp["distances"].copy()
    scv.tl.velocity_graph(counts, show_progress_bar=False, backend="threading")
    scv.tl.velocity_confidence(counts)
    assert (counts.obsp["distances"] != ours).nnz == 0
    assert counts.obs["velocity_confidence"].median() > 0.5
    kernel = pytest.importorskip("cellrank").kernels.ConnectivityKernel(counts)
    np.testing.assert_allclose(kernel.compute_transition_matrix().transition_matrix.sum(1), 1, 1e-4)


def test_only_the_recipes_own_neighbours_are_replaced(counts):
    first = recipe(counts)
    assert recipe(first, n_neighbors=10).uns["neighbors"]["params"]["n_neighbors"] == 10
    again = recipe(first, neighbors_key="neighbors")
    assert (again.obsp["distances"] != first.obsp["distances"]).nnz == 0
    first.uns["neighbors"] = {"params": {"method": "umap"}}
    assert (recipe(first, n_neighbors=10).obsp["distances"] != first.obsp["distances"]).nnz == 0
    first.obsp.clear()
    assert "distances" in recipe(first).obsp


def test_recipes_in_threads_leave_the_process_as_it_was(counts):
    def state():
        pools = [pool["num_threads"] for pool in threadpool_info()]
        return list(warnings.filters), scv.settings.verbosity, pools

    want = recipe(counts, mode="stochastic")
    before = state()
    with ThreadPoolExecutor(3) as pool:
        found = list(pool.map(lambda _: recipe(counts, mode="stochastic"), range(3)))
    assert state() == before
    for each in found:
        assert_same_velocity(each, want)


def test_n_jobs_binds_the_libraries(counts, monkeypatch):
    seen, real = [], sc.pp.highly_variable_genes

    def spy(*arguments, **options):
        seen.extend([numba.get_num_threads(), *(p["num_threads"] for p in threadpool_info())])
        return real(*arguments, **options)

    monkeypatch.setattr(sc.pp, "highly_variable_genes", spy)
    before = numba.get_num_threads()
    recipe(counts, n_top_genes=100, n_jobs=1)
    assert (max(seen), numba.get_num_threads()) == (1, before)


@pytest.mark.parametrize(
    ("layers", "x_name"),
    [
        (("Spliced", "UNSPLICED"), ""),
        ((None, "unspliced"), "spliced"),
        (("spliced", None), "unspliced"),
        ((None, "Nascent"), "mature"),
    ],
    ids=str,
)
def test_counts_under_other_names(counts, layers, x_name):
    named = {name: counts.layers[ours] for name, ours in zip(layers, COUNTS, strict=True)}
    other = ad.AnnData(named.pop(None, counts.X), layers=named, uns={"X_name": x_name})
    assert_same_velocity(recipe(other), recipe(counts))


def test_an_x_of_no_name_must_look_like_spliced_counts(counts):
    want, s = recipe(counts), counts.layers.pop("spliced")
    with pytest.warns(vt.VelotreeWarning, match="X was taken"):
        assert_same_velocity(recipe(counts), want)
    for x, message in ((s.log1p(), "logged"), (s + counts.layers["unspliced"], "sum of all")):
        counts.X = x
        with pytest.raises(ValueError, match=message):
            recipe(counts)


def test_another_tools_velocity_is_not_replaced_in_silence(counts):
    counts.uns, counts.layers["velocity"] = {}, counts.X.toarray()
    with pytest.warns(vt.VelotreeWarning, match="another tool"):
        vt.pp.recipe_velocity(counts)
    vt.pp.recipe_velocity(counts)
    counts.layers["velocity"] *= 3  # as a tool does that runs after scVelo
    with pytest.warns(vt.VelotreeWarning, match="another tool"):
        vt.pp.recipe_velocity(counts)


def test_a_backed_file_keeps_its_genes(counts, tmp_path):
    round_trip(counts, tmp_path, "h5ad")
    backed = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    with pytest.raises(ValueError, match="copy=True"):
        vt.pp.recipe_velocity(backed, subset=True)
    assert recipe(backed, n_top_genes=50, subset=True).shape == (600, 50)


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


@pytest.mark.filterwarnings("ignore:The moments and the velocity are sparse")
@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_samples_run_one_by_one_make_one_tree(kind, monkeypatch):
    counts = counts_only("bifurcating", n_cells=1600, n_genes=300, depth=2)
    counts = with_silent_genes(counts, 200)
    monkeypatch.setattr(layout, "DENSE_UP_TO", 0 if kind == "sparse" else 10**9)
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
        ({"subset": "yes"}, "must be True or False"),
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
