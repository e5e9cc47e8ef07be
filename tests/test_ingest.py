"""New cells on a reference's tree."""

from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import fit, needs_data, round_trip, shared_file, snapshot
from polygons import MERGE, along_paths
from scipy import sparse
from sklearn.metrics import roc_auc_score

import velotree as vt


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


FORMS = {
    "as it is": lambda a: a,
    "no velocity": lambda a: bare(a, a.X),
    "sparse counts": lambda a: bare(a, sparse.csr_matrix(a.layers["spliced"])),
    "deeper": lambda a: bare(a, np.log1p(7.3 * a.layers["spliced"])),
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
    assert {t.get_text() for t in vt.pl.tree(query, show=False).texts} == {"B", "D", "E"}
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


def test_a_reference_of_format_1():
    saved = ad.read_h5ad(Path(__file__).parent / "format1.h5ad")
    query = ad.AnnData(saved.X, var=saved.var[[]])
    vt.tl.ingest(query, saved)
    time = [a.obs["velotree_pseudotime"].to_numpy() for a in (query, saved)]
    assert pd.Series(time[0]).corr(pd.Series(time[1])) > 0.98


@pytest.mark.parametrize("kept", [0, 8, 30])
def test_too_few_shared_genes(reference, query, kept):
    query.var_names = [*query.var_names[:kept], *query.var_names[kept:].str.upper()]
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
    for fifth in range(3):
        held = np.arange(cells.n_obs) % 5 == fifth
        reference = fit(cells[~held].copy())
        match = pd.crosstab(joint[~held], reference.obs["velotree_segment"]).idxmax(axis=1)
        for query in (cells[held].copy(), bare(cells[held], cells.X[held])):
            obs = vt.tl.ingest(query, reference, copy=True).obs
            assert obs["velotree_pseudotime"].corr(whole["velotree_pseudotime"]) > 0.97
            assert (joint[held].map(match) == obs["velotree_segment"].astype(str)).mean() > 0.9


@needs_data
@pytest.mark.filterwarnings("ignore:.*unlike any")
def test_alpha_cells_are_novel_to_a_pancreas_without_them():
    cells = shared_file("pancreas/endocrine_steady")
    held, alpha = np.arange(cells.n_obs) % 5 == 0, cells.obs["clusters"] == "Alpha"
    query = vt.tl.ingest(cells[held], fit(cells[~held & ~alpha].copy()), copy=True)
    assert roc_auc_score(alpha[held], query.obs["velotree_novelty"]) > 0.9
