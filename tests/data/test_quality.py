"""Shallow cells, broken cells, ambient RNA, low depth and faulty layers."""

import anndata as ad
import dask.array as da
import numpy as np
import pandas as pd
import pytest
from counting import COUNTS, counts_only
from helpers import fit, needs_data, round_trip, shared_file
from scipy import sparse
from sklearn.decomposition import PCA

import velotree as vt
from velotree._data import ambient, poor_cells, quality
from velotree._recipe import neighbours
from velotree._recipe.fitted_counts import FittedCounts, Packed

N_CELLS, N_GENES, N_MITOCHONDRIAL = 800, 300, 5
PASSED = "velotree_qc_pass"
HIT = np.arange(N_CELLS) % 12 == 0
SHALLOW = {"spliced": 0.08, "unspliced": 0.08}
BROKEN = {"spliced": 0.15}

pytestmark = pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")


def lineage(
    *, spliced=1.0, unspliced=1.0, mitochondrial=1.0, ambient=0.0, depth=1.0, lag=0.02, hit=HIT
):
    """One lineage, along which each gene is transcribed for a while, and spliced `lag` later.

    The first three arguments are factors on those counts in the cells `hit`.
    """
    rng = np.random.default_rng(0)
    time, peak = rng.random((N_CELLS, 1)), np.linspace(-0.1, 1.1, N_GENES)
    s, u = (30 * np.exp(-(((time - peak - shift) / 0.12) ** 2)) for shift in (lag, 0))
    s[:, :N_MITOCHONDRIAL], u[:, :N_MITOCHONDRIAL] = 10, 0
    layers = {"Ms": s.copy(), "velocity": u - s}
    s[hit] *= np.where(np.arange(N_GENES) < N_MITOCHONDRIAL, mitochondrial, spliced)
    u[hit] *= unspliced
    size = depth * rng.lognormal(0, 0.3, (N_CELLS, 1))
    means = (1 - ambient) * s + ambient * s.mean(axis=0), u / 4
    for name, mean in zip(COUNTS, means, strict=True):
        layers[name] = sparse.csr_matrix(rng.poisson(size * mean), dtype="f4")
    names = [f"{'MT-' if i < N_MITOCHONDRIAL else 'gene'}{i}" for i in range(N_GENES)]
    return ad.AnnData(var=pd.DataFrame(index=names), layers=layers, X=layers["spliced"])


def raised(adata, **arguments):
    vt.pp.reduce(adata, **arguments)
    return dict(adata.uns["velotree"]["diagnostics"])


def assert_marked(adata):
    marked = ~adata.obs[PASSED].to_numpy()
    assert marked[HIT].mean() > 0.95
    assert marked[~HIT].mean() < 0.01


@pytest.mark.parametrize("lag", [0.02, 0.08])
def test_clean_counts_raise_nothing(lag):
    adata = lineage(lag=lag)
    assert not raised(adata)
    assert PASSED not in adata.obs


@pytest.mark.parametrize("depth", [0.2, 1])
def test_simulated_counts_raise_nothing(depth):
    adata = counts_only(n_cells=500, depth=depth)
    vt.pp.recipe_velocity(adata)
    assert not raised(adata)


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("shallow_cells", SHALLOW | {"mitochondrial": 0.08}),
        ("broken_cells", BROKEN | {"mitochondrial": 0.15}),
        ("broken_cells", {"mitochondrial": 15}),
    ],
)
def test_poor_cells_are_named_and_marked_but_kept(name, damage):
    adata = lineage(**damage)
    with pytest.warns(vt.VelotreeWarning, match=f"mask_obs='{PASSED}'"):
        found = raised(adata)
    assert list(found) == [name]
    assert found[name].startswith(f"{(~adata.obs[PASSED]).sum()} cells")
    assert_marked(adata)
    assert np.isfinite(adata.obsm["X_velotree"]).all()


def test_both_cures_end_the_warning(tmp_path):
    adata = round_trip(fit(lineage(**BROKEN)), tmp_path, "h5ad")
    passed = adata.obs[PASSED].copy()
    filtered = adata[passed].copy()
    assert not raised(filtered)
    assert PASSED not in filtered.obs
    position = fit(adata, mask_obs=PASSED).obsm["X_velotree"]
    assert "broken_cells" not in adata.uns["velotree"]["diagnostics"]
    assert adata.obs["velotree_pseudotime"].notna().equals(passed)
    assert adata.obs[PASSED].equals(passed)
    assert fit(adata, mask_obs=PASSED).obsm["X_velotree"] is position
    assert "broken_cells" in raised(adata)


def test_a_sample_judges_all_cells_of_lazy_counts(monkeypatch):
    adata = lineage(**BROKEN)
    for name in COUNTS:
        adata.layers[name] = da.from_array(adata.layers[name], (300, -1), asarray=False)
    monkeypatch.setattr(quality, "SAMPLE", 200)
    assert list(raised(adata)) == ["broken_cells"]
    assert_marked(adata)


def test_normalised_counts_still_show_their_depth():
    adata = lineage(**SHALLOW, mitochondrial=0.08)
    for name in COUNTS:
        counts = adata.layers[name].toarray()
        adata.layers[name] = 1e6 * counts / counts.sum(axis=1, keepdims=True)
    assert list(raised(adata)) == ["shallow_cells"]
    assert_marked(adata)


@pytest.mark.parametrize("share", [0.15, 0.3])
def test_the_ambient_share_is_estimated(share):
    adata = lineage(ambient=share)
    found = raised(adata)
    assert list(found) == ["ambient_rna"]
    assert "was taken out" in found["ambient_rna"]
    assert adata.uns["velotree"]["quality"]["ambient"] == pytest.approx(share, abs=0.04)


def test_low_depth_is_named():
    adata = lineage(depth=0.05)
    depth = np.median(adata.layers["spliced"].toarray().sum(axis=1))
    assert f"median cell has {depth:.0f} spliced counts" in raised(adata)["low_depth"]


@needs_data
def test_the_pancreas_is_clean_until_ambient_rna_is_added():
    adata = shared_file("unscored/pancreas_counts")[::3].copy()
    vt.pp.recipe_velocity(adata)
    assert not raised(adata)
    s = adata.layers["spliced"].toarray()
    soup = np.outer(s.sum(axis=1), s.sum(axis=0) / s.sum())
    adata.layers["spliced"] = s + np.random.default_rng(0).poisson(soup / 4)
    assert list(raised(adata)) == ["ambient_rna"]


def test_poor_cells_leave_the_tree_of_the_others_as_it_is():
    adata = fit(lineage(**BROKEN))
    passed = adata.obs[PASSED].to_numpy()
    time = adata.obs["velotree_pseudotime"]
    alone = fit(adata[passed].copy()).obs["velotree_pseudotime"]
    np.testing.assert_allclose(time[passed], alone, atol=1e-3)
    true_time = np.random.default_rng(0).random(N_CELLS)
    assert np.corrcoef(time[~passed], true_time[~passed])[0, 1] > 0.98


@pytest.mark.parametrize("nature", [SHALLOW | {"mitochondrial": 0.08}, {"mitochondrial": 15}])
def test_a_type_that_differs_by_nature_is_healthy(nature):
    adata = lineage(**nature, hit=np.random.default_rng(0).random(N_CELLS) > 0.8)
    assert not raised(adata).keys() & {"shallow_cells", "broken_cells"}


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("mt", [True, False]),
        ("gene_symbols", ["mt-Co1", "Mt1"]),
        ("name", ["mt:CoI", "Mtor"]),
        ("id", ["ATMG00010", "AT1G01010"]),
        ("name", ["GRCh38_MT-ND1", "DNMT3A"]),
        ("Chromosome", ["MT", "1"]),
    ],
)
def test_mitochondrial_genes_are_found_as_users_have_them(column, values):
    adata = ad.AnnData(var=pd.DataFrame({column: values}, ["ENSG1", "ENSG2"]))
    assert poor_cells.mitochondrial_genes(adata).tolist() == [True, False]


@pytest.mark.parametrize("source", [slice(None), slice(0, 100)])
def test_the_soup_and_each_cells_share_of_it_are_found(source):
    rng, time = np.random.default_rng(0), np.linspace(0, 1, N_CELLS)[:, None]
    own = 30 * np.exp(-(((time - np.linspace(0, 1, N_GENES)) / 0.12) ** 2))
    soup, share = own[source].sum(axis=0) / own[source].sum(), rng.uniform(0.1, 0.3, (N_CELLS, 1))
    counts = sparse.csr_matrix(rng.poisson((1 - share) * own + share * own.sum(1)[:, None] * soup))
    found = ambient.Soup.of(counts, np.tile(time, 3), np.ones(N_GENES, bool))
    assert np.abs(found.profile - soup).sum() / 2 < 0.1
    estimate = found.molecules(counts, np.tile(time, 3)) / np.ravel(counts.sum(axis=1))
    assert np.abs(estimate - share[:, 0])[N_CELLS // 2 :].mean() < 0.06


def test_a_gene_that_a_few_cells_of_a_state_make_is_not_taken_for_their_soup():
    rng, profile = np.random.default_rng(0), np.full(40, 1 / 40)
    soup = ambient.Soup(profile, np.zeros((1, 3)), np.arange(40)[None] < 20, 0.2)
    counts = rng.poisson(np.where(soup.foreign, 10, 90), (400, 40))  # a fifth is soup
    counts[:200, 0] += 200
    molecules = soup.molecules(sparse.csr_matrix(counts), np.zeros((400, 3)))
    assert [half.mean() for half in np.split(molecules, 2)] == pytest.approx([400, 400], rel=0.05)


def test_a_pseudocount_is_added_to_each_gene_before_its_logarithm():
    rng = np.random.default_rng(0)
    counts = rng.poisson(np.outer(rng.uniform(1, 9, 200), rng.uniform(0, 2, 30))).astype("f4")
    packed = Packed.of(sparse.csr_matrix(counts), np.ones(200, np.float32))
    held = FittedCounts([{"Ms": packed}], [0], np.ones(200, bool), np.arange(30), 1.0)
    pseudocounts = rng.uniform(1, 20, 30)
    found = neighbours.principal_components(held, 1, pseudocounts)
    slow = PCA(1).fit_transform(np.log(counts + pseudocounts))
    np.testing.assert_allclose(np.abs(found), np.abs(slow), atol=1e-3)


@pytest.mark.parametrize("cause", ["swapped", "identical", "empty"])
def test_faulty_layers_are_named(cause):
    adata = lineage()
    s, u = (adata.layers[name].toarray() for name in COUNTS)
    u[:, :60] = 0  # genes without introns
    adata.layers["spliced"], adata.layers["unspliced"] = s / 10, u  # nuclei
    assert "splicing" not in raised(adata)
    layers = {"swapped": (u, s), "identical": (s, s), "empty": (s, 0 * u)}[cause]
    adata.layers.update(zip(COUNTS, layers, strict=True))
    assert cause in raised(adata)["splicing"]
    with pytest.raises(ValueError, match=cause):
        vt.pp.recipe_velocity(adata)
