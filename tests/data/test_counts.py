"""Counts in other units, depths that scVelo noted, and moments over poor neighbours."""

import anndata as ad
import numpy as np
import pytest
from counting import COUNTS, assert_same_velocity, counts_only
from helpers import assert_same_tree, fit, n_tips, snapshot
from sklearn.neighbors import kneighbors_graph

import velotree as vt
from velotree._data.units import Units


@pytest.fixture(scope="module")
def molecules():
    return counts_only("bifurcating", n_cells=600, n_genes=150, depth=0.3)


def per_total(counts, total):
    return total * counts / counts.sum(axis=1, keepdims=True)


def converted(adata, convert):
    layers = {name: convert(adata.layers[name].toarray().astype(float)) for name in COUNTS}
    return ad.AnnData(layers["spliced"], adata.obs, layers=layers)


def from_counts(adata):
    # With 24 neighbours, two are tied for the last place of one cell, and rounding decides.
    return fit(vt.pp.recipe_velocity(adata, n_neighbors=30, copy=True))


@pytest.mark.parametrize(
    "convert", [lambda x: 100 * x, lambda x: per_total(x, 1e6)], ids=["reads", "per million"]
)
def test_the_units_do_not_change_the_tree(molecules, convert):
    want, found = from_counts(molecules), from_counts(converted(molecules, convert))
    assert n_tips(found) == 2
    assert_same_tree(found, want)


def test_moments_in_other_units_get_a_pseudocount_of_one_molecule(molecules):
    want = from_counts(molecules)
    found = ad.AnnData(obs=molecules.obs, var=want.var)
    for name in ("spliced", "Ms", "velocity"):
        found.layers[name] = 1000 * want.layers[name]
    assert fit(found).uns["velotree"]["params"]["pseudocount"] == pytest.approx(1000, rel=0.05)
    assert found.obs["velotree_pseudotime"].corr(want.obs["velotree_pseudotime"]) > 0.999


def test_the_reads_of_a_molecule_may_vary():
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(-1, 1.5, 300), (60, 300))
    assert Units.of(counts).size == 1
    assert Units.of(rng.poisson(rng.gamma(4 * counts, 10))).size == pytest.approx(40, rel=0.3)


@pytest.mark.parametrize("normalised", [False, True])
def test_depths_from_before_genes_were_dropped_are_kept(molecules, normalised):
    totals = {name: np.ravel(molecules.layers[name].sum(axis=1)) for name in COUNTS}
    adata = converted(molecules, lambda x: per_total(x, 300) if normalised else x)[:, :30].copy()
    for name in COUNTS:
        adata.obs[f"initial_size_{name}"] = totals[name]
    vt.pp.recipe_velocity(adata, min_shared_counts=0)
    near = (adata.obsp["connectivities"].toarray() > 0) | np.eye(adata.n_obs, dtype=bool)
    for name, moment in zip(COUNTS, ("Ms", "Mu"), strict=True):
        want = near @ (molecules.layers[name][:, :30].toarray() / totals[name][:, None])
        ratio = adata.layers[moment].sum(axis=1) / (want.sum(axis=1) / near.sum(axis=1))
        np.testing.assert_allclose(ratio, ratio.mean(), rtol=1e-3)


def test_a_noted_depth_of_other_counts_is_ignored(molecules):
    adata = molecules.copy()
    adata.obs["initial_size_spliced"] = np.arange(adata.n_obs) % 7
    assert_same_velocity(*(vt.pp.recipe_velocity(a, copy=True) for a in (adata, molecules)))


@pytest.mark.parametrize("logged", [False, True])
def test_moments_are_taken_again_if_abundant_genes_chose_their_neighbours(logged):
    adata = vt.datasets.simulate("bifurcating", n_cells=600, n_genes=300)
    counts, rng = np.array(adata.layers["spliced"], float), np.random.default_rng(0)
    counts[:, :5] = rng.poisson(rng.lognormal(4.5, 0.8, (600, 5)))  # as hormones are
    x = np.log1p(counts) if logged else counts
    x = x - x.mean(axis=0)
    x = x @ np.linalg.svd(x, full_matrices=False)[2][:30].T
    moments = kneighbors_graph(x, 30, include_self=True) @ counts / 30
    adata.layers.update(spliced=counts, Ms=moments)
    before = snapshot(adata)["layers"]
    params = fit(adata).uns["velotree"]["params"]
    assert params.get("moments_retaken") == (None if logged else "unlogged counts")
    assert n_tips(adata) == 2
    assert vt.metrics.evaluate(adata)["order"] > 90
    assert snapshot(adata)["layers"] == before
