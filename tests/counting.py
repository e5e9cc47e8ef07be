"""Counts without velocity, and a check of what the recipe makes of them."""

import anndata as ad
import numpy as np
from scipy import sparse

import velotree as vt
from velotree._data.blocks import dense

COUNTS = ("spliced", "unspliced")


def counts_only(*tree, **options):
    adata = vt.datasets.simulate(*tree, **options)
    layers = {name: sparse.csr_matrix(adata.layers[name]) for name in COUNTS}
    return ad.AnnData(layers["spliced"], adata.obs, adata.var[[]], uns=adata.uns, layers=layers)


def with_silent_genes(adata, n):
    layers = {
        k: sparse.hstack([adata.layers[k], sparse.csr_matrix((len(adata), n))], "csr")
        for k in COUNTS
    }
    return ad.AnnData(layers["spliced"], adata.obs, uns=adata.uns, layers=layers)


def assert_same_velocity(a, b):
    genes = a.var["velocity_genes"].to_numpy()
    np.testing.assert_array_equal(genes, b.var["velocity_genes"])
    for name in ("Ms", "Mu", "velocity"):
        np.testing.assert_allclose(*(dense(x.layers[name])[:, genes] for x in (a, b)), atol=1e-3)
