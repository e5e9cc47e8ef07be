"""Generators and checks that several test modules use."""

import importlib.util
import os
import pickle
import string
import sys
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import velotree as vt
from velotree._core import forests
from velotree._core.field.landmarks import Landmarks
from velotree._core.tree import Tree

SHARED = Path(os.environ.get("VELOTREE_SHARED", Path(__file__).parents[2] / "shared"))
needs_data = pytest.mark.skipif(
    not (SHARED / "score.py").exists(), reason="needs the scored data in ../shared"
)


def scorer():
    """The scoring script that lies beside the data."""
    if "score" not in sys.modules:
        spec = importlib.util.spec_from_file_location("score", SHARED / "score.py")
        sys.modules["score"] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules["score"])
    return sys.modules["score"]


def shared_file(name):
    return ad.read_h5ad(SHARED / "data" / f"{name}.h5ad")


def fit(adata, **arguments):
    """`tl.tree` with its doubts kept quiet."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vt.VelotreeWarning)
        vt.tl.tree(adata, **arguments)
    return adata


def check_tree(adata, stem="velotree"):
    """Every promise that a result makes, whatever the data."""
    time = adata.obs[f"{stem}_pseudotime"].to_numpy(float)
    kept = ~np.isnan(time)
    edges = sparse.coo_matrix(adata.obsp[f"{stem}_tree"])
    parents = np.bincount(edges.col, minlength=adata.n_obs)
    roots = kept & (parents == 0)
    assert (edges.data > 0).all()
    assert np.isfinite(edges.data).all()
    assert parents.max() == 1
    assert kept[edges.row].all()
    assert kept[edges.col].all()
    n_trees = sparse.csgraph.connected_components(edges, directed=False)[0] - (~kept).sum()
    assert n_trees == roots.sum() >= 1
    assert (time[roots] == 0).all()
    assert time[kept].max() == 1
    assert (time[edges.col] >= time[edges.row]).all()
    weights = adata.obsm[f"{stem}_lineages"].to_numpy()
    assert (weights[kept] >= 0).all()
    np.testing.assert_allclose(weights[kept].sum(axis=1), 1)
    assert np.isnan(weights[~kept]).all()
    assert (adata.obs[f"{stem}_segment"].notna().to_numpy() == kept).all()
    assert np.isfinite(adata.obs[f"{stem}_agreement"].to_numpy()[kept]).all()
    segment = adata.obs[f"{stem}_segment"].cat.codes.to_numpy()
    leads = forests.ancestry(adata.uns[stem]["segments"]["parent"])
    assert leads[segment[edges.row], segment[edges.col]].all()


def hand_made(parent, of_cell, time):
    """A `Tree` with segments A, B and so on, in which each cell is a landmark and has no edge."""
    parent, of_cell, time = np.array(parent), np.array(of_cell), np.array(time, float)
    last, every = np.setdiff1d(np.arange(len(parent)), parent), np.arange(len(time))
    through = forests.ancestry(parent)[:, last][of_cell]
    return Tree(
        names=list(string.ascii_uppercase[: len(parent)]),
        parent=parent,
        last=last,
        tips=np.array([np.where(of_cell == s, time, -1).argmax() for s in last]),
        tip_probability=np.ones(len(last)),
        tip_evidence=np.full(len(last), 2.0),
        of_cell=of_cell,
        time=time,
        weights=through / through.sum(axis=1, keepdims=True),
        landmarks=Landmarks(every, every),
    )


def assert_same_tree(a, b, exact=False):
    """The same times and segments, to rounding error or to the bit."""
    time = [x.obs["velotree_pseudotime"].to_numpy(float) for x in (a, b)]
    np.testing.assert_allclose(*time, rtol=0, atol=0 if exact else 2e-3)
    segment = [x.obs["velotree_segment"].astype(object).map(str).to_numpy() for x in (a, b)]
    assert (segment[0] == segment[1]).mean() >= (1 if exact else 0.99)
    if exact:
        assert (a.obsp["velotree_tree"] != b.obsp["velotree_tree"]).nnz == 0


def snapshot(adata):
    """Something that compares equal only if nothing in `adata` has changed."""

    def freeze(value):
        if isinstance(value, pd.DataFrame):
            return value.to_csv(), str(value.dtypes)
        if hasattr(value, "items"):
            return {key: freeze(item) for key, item in value.items()}
        return pickle.dumps(value.toarray() if sparse.issparse(value) else value)

    slots = ("X", "obs", "var", "obsm", "obsp", "varm", "layers", "uns")
    return {slot: freeze(getattr(adata, slot)) for slot in slots}


def round_trip(adata, folder, kind):
    with ad.settings.override(allow_write_nullable_strings=True):
        getattr(adata.copy(), f"write_{kind}")(folder / f"a.{kind}")
    return getattr(ad, f"read_{kind}")(folder / f"a.{kind}")


def n_roots(adata):
    return int((adata.obs["velotree_pseudotime"] == 0).sum())


def n_tips(adata):
    return adata.obsm["velotree_lineages"].shape[1]
