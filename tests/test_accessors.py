"""The newest scanpy and anndata: their preset, and their accessors."""

import numpy as np
import pytest
import scanpy as sc
from counting import counts_only
from helpers import assert_same_tree, fit

import velotree as vt


@pytest.mark.skipif(not hasattr(sc, "Preset"), reason="needs scanpy 1.13")
@pytest.mark.filterwarnings("error::FutureWarning:velotree", "error::DeprecationWarning:velotree")
def test_the_readmes_example_is_the_same_under_the_preset():
    results = [counts_only(n_cells=500) for _ in range(2)]
    for adata, preset in zip(results, (sc.Preset.ScanpyV1, sc.Preset.ScanpyV2Preview), strict=True):
        with sc.settings.preset.override(preset):
            vt.pp.recipe_velocity(adata, n_top_genes=100)
            vt.pl.tree(fit(adata), show=False)
    assert_same_tree(*results, exact=True)


def test_an_accessor_stands_for_its_name(fitted):
    a = pytest.importorskip("anndata.acc", reason="needs anndata 0.14").A
    vt.tl.tree(fitted, groupby=a.obs["true_segment"], root=(a.obs["true_segment"], "A"))
    assert fitted.uns["velotree"]["params"]["groupby"] == "true_segment"
    ax = vt.pl.tree(
        fitted, color=a.layers["spliced"][:, "gene1"], basis=a.obsm["X_velotree"], show=False
    )
    assert ax.collections[0].get_array().max() == fitted.layers["spliced"][:, 1].max()
    assert vt.get.trends(fitted, [a.X[:, "gene1"]]).equals(vt.get.trends(fitted, "gene1"))
    with pytest.raises(ValueError, match="no column"):
        vt.pl.tree(fitted, color=a.obsm["X_velotree"][:, 0])


def test_an_embedding_without_its_prefix_is_the_default_basis(fitted):
    fitted.obsm["umap"] = np.random.default_rng(0).random((400, 2)) + 100
    assert vt.pl.velocity(fitted, show=False)[0].get_xlim()[0] > 99
