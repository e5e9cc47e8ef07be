"""Trees to edit, and the checks that an edited tree must pass."""

from functools import cache

import numpy as np
from helpers import fit
from polygons import MERGE, along_paths
from scipy import sparse

import velotree as vt
from velotree._core import forests
from velotree._store.access import read_tree
from velotree._store.colors import segment_colors

SEGMENT, TIME = "velotree_segment", "velotree_pseudotime"
FOREST = [("r", "A", 1), ("A", "B", 1), ("A", "C", 1), ("s", "D", 1), ("D", "E", 1), ("D", "F", 1)]
KINDS = ("plain", "bushy", "masked", "forest", "paper", "merging", "empty")


@cache
def _tree(kind):
    if kind == "merging":
        return fit(along_paths(MERGE, 1200, weights=[1, 0.7]))
    shape = {"bushy": 5, "forest": FOREST}.get(kind, "double_bifurcating")
    adata = vt.datasets.simulate(shape, n_cells=400 if kind == "paper" else 700, n_genes=100)
    if kind == "empty":
        adata.X[:9] = 0
        adata.layers["spliced"][:9] = 0
    arguments = {
        "bushy": {"groupby": None},
        "masked": {"mask_obs": np.arange(700) % 7 > 0, "n_landmarks": 300},
        "paper": {"flavor": "paper"},
    }
    return fit(adata, **{"groupby": "true_segment"} | arguments.get(kind, {}))


def tree(kind="plain"):
    """A fitted tree. The plain one is A -> B, C and C -> D, E."""
    return _tree(kind).copy()


def lineages(adata):
    return sorted(adata.obsm["velotree_lineages"])


def colors(adata):
    return segment_colors(*read_tree(adata, "velotree"))


def cells_of(adata, name):
    return set(adata.obs_names[adata.obs[SEGMENT] == name])


def check_edited(adata, before):
    """The tree is whole, agrees with its segments, and has the times of the tree `before`."""
    table, time = vt.get.segments(adata), adata.obs[TIME].to_numpy()
    kept = ~np.isnan(time)
    np.testing.assert_array_equal(time[kept], before.obs[TIME][adata.obs_names[kept]])
    assert (adata.obs[SEGMENT].notna().to_numpy() == kept).all()
    assert (np.isfinite(adata.obsm["X_velotree"][:, 0]) == kept).all()
    assert list(adata.obs[SEGMENT].cat.categories) == list(table.index)
    assert (table["n_cells"] > 0).all()
    assert (table["end"] >= table["start"]).all()
    parent = table.index.get_indexer(table["parent"])
    assert (parent < np.arange(len(table))).all()
    children = np.bincount(parent + 1, minlength=len(table) + 1)[1:]
    assert np.where(table["is_tip"], children == 0, children >= 2).all()
    assert (table["start"].to_numpy() == table["end"].to_numpy()[parent])[parent >= 0].all()

    edges, leads = sparse.coo_matrix(adata.obsp["velotree_tree"]), forests.ancestry(parent)
    segment = adata.obs[SEGMENT].cat.codes.to_numpy()
    n_trees = sparse.csgraph.connected_components(edges, directed=False)[0] - (~kept).sum()
    assert n_trees == (parent < 0).sum() == kept.sum() - edges.nnz
    assert len(set(edges.col)) == edges.nnz
    assert (edges.data > 0).all()
    assert (time[edges.col] >= time[edges.row]).all()
    assert leads[segment[edges.row], segment[edges.col]].all()

    weights = adata.obsm["velotree_lineages"]
    assert list(weights) == list(table.index[table["is_tip"]])
    assert weights[~kept].isna().all(axis=None)
    np.testing.assert_allclose(weights[kept].sum(axis=1), 1)
    assert ((weights[kept] > 0) <= leads[:, table["is_tip"]][segment[kept]]).all(axis=None)
    candidates = vt.get.candidates(adata)
    assert candidates.index.is_unique
    assert set(candidates.index[candidates["accepted"]]) == set(weights) - {"no counts"}
    assert adata.obs[TIME][candidates["cell"]].tolist() == candidates["pseudotime"].tolist()
