"""New cells on a reference's tree."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import fit, needs_data, round_trip, shared_file, snapshot
from polygons import MERGE, along_paths
from scipy import sparse
from sklearn.metrics import roc_auc_score
from sklearn.preprocessing import normalize, scale

import velotree as vt
from velotree._data.gene_matching import partners


@pytest.fixture(scope="module")
def split():
    cells = vt.datasets.simulate(n_cells=1500, velocity_noise=1)
    joint = fit(cells.copy(), groupby="true_segment").obs["velotree_segment"][1200:]
    return fit(cells[:1200].copy(), groupby="true_segment"), cells[1200:].copy(), joint


@pytest.fixture
def reference(split):
    return split[0].copy()


@pytest.fixture
def query(split):
    return split[1].copy()


def bare(adata, x):
    return ad.AnnData(x, adata.obs, adata.var)


def shifted(counts):
    return counts * np.random.default_rng(0).lognormal(0, 0.6, counts.shape[1])


FORMS = {
    "as it is": lambda a: a,
    "no velocity": lambda a: bare(a, a.X),
    "sparse counts": lambda a: bare(a, sparse.csr_matrix(a.layers["spliced"])),
    "deeper": lambda a: bare(a, np.log1p(7.3 * a.layers["spliced"])),
    "log2 per million": lambda a: bare(a, np.log2(1 + 1e6 * normalize(a.layers["spliced"], "l1"))),
    "in capitals": lambda a: ad.AnnData(a.X, a.obs, a.var.rename(index=str.upper)),
    "padded with zeros": lambda a: bare(a, a.X * (np.arange(a.n_vars) % 3 > 0)),
    "padded with NaN": lambda a: bare(a, np.where(np.arange(a.n_vars) % 3, a.X, np.nan)),
    "another batch": lambda a: bare(a, shifted(a.layers["spliced"])),
    "half the genes, reversed": lambda a: a[:, ::-2].copy(),
}


@pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)
def test_places_cells(reference, query, form, split):
    query, before = form(query), snapshot(reference)
    vt.tl.ingest(query, reference)
    assert snapshot(reference) == before
    obs = query.obs
    assert obs["velotree_pseudotime"].corr(obs["true_time"]) > 0.98
    assert (obs["velotree_segment"] == split[2]).mean() > 0.9
    assert list(query.obsm["velotree_lineages"]) == list(reference.obsm["velotree_lineages"])
    np.testing.assert_allclose(query.obsm["velotree_lineages"].sum(axis=1), 1)
    assert obs["velotree_novelty"].quantile(0.99) < 2


def test_a_type_that_the_reference_lacks_is_novel(reference, query):
    reference = fit(reference[reference.obs["true_segment"] != "B"].copy())
    with pytest.warns(vt.VelotreeWarning, match="unlike any"):
        vt.tl.ingest(query, reference)
    new = (query.obs["true_segment"] == "B") & (query.obs["percentage"] > 0.5)
    novelty = query.obs["velotree_novelty"]
    assert novelty[new].min() > 2 > novelty[query.obs["true_segment"] != "B"].max()


@pytest.mark.parametrize("cells", [slice(None), slice(1)], ids=["all", "one"])
def test_what_reads_a_tree_works_on_the_query(reference, query, tmp_path, cells):
    query = query[query.obs["true_segment"] != "D"][cells].copy()
    vt.tl.ingest(query, reference)
    query = round_trip(query, tmp_path, "h5ad")
    shape = ["parent", "start", "end", "is_fate"]
    pd.testing.assert_frame_equal(*(vt.get.segments(a)[shape] for a in (query, reference)))
    assert {t.get_text() for t in vt.pl.tree(query, show=False).texts} - {""} == {"B", "D", "E"}
    vt.pl.tree(query, basis="velotree", color="velotree_novelty", show=False).figure.canvas.draw()
    if query.n_obs > 1:
        vt.tl.rank_genes(query)
        for picture in (
            vt.pl.trends,
            vt.pl.heatmap,
            vt.pl.curves,
            vt.pl.velocity,
            vt.pl.dissimilarity,
            vt.pl.diagnostics,
        ):
            picture(query, show=False)
        assert query.obs["velotree_agreement"].median() > 0.3
    for call in (vt.get.newick, vt.tl.support, vt.tl.lineages):
        with pytest.raises(KeyError, match="placed on a reference"):
            call(query)


def test_the_query_can_get_a_tree_of_its_own(reference, query):
    own = fit(query.copy())
    vt.tl.ingest(query, reference)
    pd.testing.assert_frame_equal(fit(query).obs, own.obs, check_like=True)


def test_links_carry_over():
    cells = along_paths(MERGE, 1200)
    reference, query = fit(cells[:1000].copy()), cells[1000:].copy()
    vt.tl.ingest(query, reference)
    pd.testing.assert_frame_equal(vt.get.links(query), vt.get.links(reference))
    assert vt.get.segments(query)["is_fate"].sum() == 1
    vt.pl.tree(query, show=False)


@pytest.mark.parametrize("kept", [0, 8, 30])
def test_too_few_shared_genes(reference, query, kept):
    query.var_names = [*query.var_names[:kept], *(query.var_names[kept:] + ".1")]
    before = snapshot(query)
    with pytest.raises(ValueError, match=f"Too few shared genes: the query has {kept} "):
        vt.tl.ingest(query, reference)
    assert snapshot(query) == before


@needs_data
@pytest.mark.parametrize("name", ["endocrine_steady", "endocrine_dynamical", "full_dynamical"])
def test_a_fifth_of_the_pancreas(name):
    cells = shared_file(f"pancreas/{name}")
    whole = fit(cells.copy()).obs
    joint = whole["velotree_segment"].astype(str)
    times, segments = [], []
    for fifth in range(5):
        held = np.arange(cells.n_obs) % 5 == fifth
        reference = fit(cells[~held].copy())
        match = pd.crosstab(joint[~held], reference.obs["velotree_segment"]).idxmax(axis=1)
        for query in (cells[held].copy(), bare(cells[held], cells.X[held])):
            obs = vt.tl.ingest(query, reference, copy=True).obs
            times.append(obs["velotree_pseudotime"].corr(whole["velotree_pseudotime"]))
            segments.append((joint[held].map(match) == obs["velotree_segment"].astype(str)).mean())
    assert np.mean(times) > 0.97
    assert np.mean(segments) > 0.9


@needs_data
@pytest.mark.filterwarnings("ignore:.*unlike any")
def test_alpha_cells_are_novel_to_a_pancreas_without_them():
    cells = shared_file("pancreas/endocrine_steady")
    held, alpha = np.arange(cells.n_obs) % 5 == 0, cells.obs["clusters"] == "Alpha"
    query = vt.tl.ingest(cells[held], fit(cells[~held & ~alpha].copy()), copy=True)
    assert roc_auc_score(alpha[held], query.obs["velotree_novelty"]) > 0.9


@needs_data
@pytest.mark.filterwarnings("ignore:.*unlike any")
def test_novelty_on_the_pancreas_is_each_cells_own():
    cells = shared_file("pancreas/full_dynamical")
    reference, query = cells[::2], cells[1::2]
    reference = fit(reference[reference.obs["clusters"] != "Alpha"].copy())
    alpha = (query.obs["clusters"] == "Alpha").to_numpy()

    def novelty(x, rows=slice(None)):
        placed = vt.tl.ingest(bare(query[rows], x[rows]), reference, copy=True)
        return placed.obs["velotree_novelty"].to_numpy()

    x = query.X.toarray()
    whole = novelty(x)
    for each, least in ((whole, 0.7), (novelty(shifted(np.expm1(x))), 0.5)):
        assert (each[alpha] > 2).mean() > least
        assert (each[~alpha] > 2).mean() < 0.05
    for rows in (alpha, slice(50), slice(1)):
        np.testing.assert_allclose(novelty(x, rows), whole[rows], rtol=1e-3)


@pytest.mark.filterwarnings("ignore:.*unlike any")
def test_a_batch_is_removed_and_a_new_type_is_not(reference, query):
    reference = fit(reference[reference.obs["true_segment"] != "B"].copy())
    on_b = query.obs["true_segment"] == "B"
    new, query = (
        on_b & (query.obs["percentage"] > 0.5),
        bare(query, shifted(query.layers["spliced"])),
    )
    vt.tl.ingest(query, reference)
    assert query.uns["velotree"]["quality"]["batch_shift"] == pytest.approx(0.6 / np.log(2), 0.2)
    assert (query.obs["velotree_novelty"][~on_b] > 2).mean() < 0.05
    assert query.obs["velotree_confidence"][new].max() < 0.5
    for cells in (query, vt.tl.ingest(query[new], reference, copy=True)):
        assert cells.obs["velotree_novelty"][new].min() > 2


def test_genes_that_a_whole_batch_has_make_no_cell_novel(reference, query):
    counts = query.layers["spliced"].astype(float)
    counts[:, np.argsort(counts.mean(axis=0))[:4]] += np.quantile(counts, 0.8)
    placed = vt.tl.ingest(bare(query, counts), reference, copy=True)
    assert (placed.obs["velotree_novelty"] > 2).mean() < 0.05


def test_labels_and_embeddings_are_carried_over(reference, query, tmp_path):
    truth, query = query.obs, ad.AnnData(query.X, query.obs[[]], query.var[[]])
    reference.obs["code"] = reference.obs["true_segment"].cat.codes
    reference.obsm["X_map"] = reference.obs[["true_time", "code"]].to_numpy()
    reference.uns["true_segment_colors"] = list("rgbcm")
    vt.tl.ingest(query, reference, obs=["true_segment", "true_time", "code"], basis="map")
    obs = round_trip(query, tmp_path, "h5ad").obs
    right = obs["true_segment"] == truth["true_segment"]
    assert right.mean() > 0.9
    assert roc_auc_score(right, obs["velotree_confidence"]) > 0.85
    assert obs["velotree_confidence"].between(0, 1).all()
    assert obs["true_time"].corr(truth["true_time"]) > 0.98
    assert obs["code"].equals(obs["true_segment"].cat.codes)
    assert np.corrcoef(query.obsm["X_map"][:, 0], truth["true_time"])[0, 1] > 0.98
    assert query.uns["true_segment_colors"] == list("rgbcm")


def test_a_cell_without_counts_is_novel(reference, query):
    query.X[0] = 0
    vt.tl.ingest(query, reference)
    assert query.obs["velotree_novelty"].iloc[0] > 2
    assert query.obs["velotree_confidence"].iloc[0] < 0.01


def test_symbols_on_either_side(reference, query):
    want = vt.tl.ingest(query, reference, copy=True).obs["velotree_pseudotime"]
    for renamed in (query, reference):
        renamed.var["symbol"], renamed.var_names = (
            renamed.var_names,
            renamed.var_names + str(renamed.n_obs),
        )
        got = vt.tl.ingest(query, reference, gene_symbols="symbol", copy=True)
        pd.testing.assert_series_equal(got.obs["velotree_pseudotime"], want)


def test_names_that_occur_twice_match_nothing():
    found = partners(np.array(["a", "B", "c", "c", "d", "E", "e"]), np.array(list("ebddAc")))
    assert found.tolist() == [4, 1, -1, -1, -1, -1, 0]


@pytest.mark.parametrize("centred", [True, False])
def test_a_query_that_was_scaled_on_its_own(reference, query, centred):
    query = query[query.obs["true_segment"] == "A"].copy()
    for each in (reference, query):
        each.X = scale(each.X.astype(float), with_mean=centred)
    assert (vt.tl.ingest(query, reference, copy=True).obs["velotree_segment"] == "A").mean() > 0.9
    with pytest.raises(ValueError, match="scaled"):
        vt.tl.ingest(bare(query, query.X), reference)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"obs": "true_segmen"}, "Did you mean"),
        ({"obs": "velotree_segment"}, "velotree's own"),
        ({"basis": "umap"}, "Unknown obsm key"),
        ({"gene_symbols": "symbol"}, "Unknown var column"),
    ],
    ids=str,
)
def test_bad_arguments(reference, query, arguments, message):
    before = snapshot(query)
    with pytest.raises((KeyError, ValueError), match=message):
        vt.tl.ingest(query, reference, **arguments)
    assert snapshot(query) == before


def test_the_querys_own_column_and_embedding_stay(fitted, adata):
    fitted.obs["kind"], fitted.obsm["X_umap"] = (
        fitted.obs["true_segment"],
        fitted.obsm["X_velotree"][:, :2],
    )
    adata.obs["true_segment"], adata.obsm["X_umap"] = "mine", np.zeros((400, 2))
    for _ in range(2):  # what an earlier call carried over is replaced
        with pytest.warns(vt.VelotreeWarning, match="has its own"):
            vt.tl.ingest(adata, fitted, obs=["true_segment", "kind"], basis="umap")
    assert (adata.obs["true_segment"] == "mine").all()
    assert not adata.obsm["X_umap"].any()
    assert adata.obs["velotree_ingested_true_segment"].equals(adata.obs["kind"])
    assert adata.obsm["X_velotree_ingested_umap"].any()
    assert "velotree_ingested_kind" not in adata.obs
