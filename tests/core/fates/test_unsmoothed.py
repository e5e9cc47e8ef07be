"""What the counts show that the moments hide."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_tree, check_tree, fit, n_roots, n_tips
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.neighbors import kneighbors_graph

import velotree as vt
from velotree._core.field import unsmoothed


def averaged(adata, space):
    """With moments over 30 neighbours in a space of our choice."""
    mean = kneighbors_graph(np.asarray(space), 30, include_self=True) / 30
    counts = adata.layers["spliced"]
    moments = mean @ counts + counts / 1000  # so that no two cells are alike
    layers = {"Ms": moments, "velocity": adata.layers["velocity"] * (1 + moments)}
    return ad.AnnData(sparse.csr_matrix(counts), adata.obs, layers=layers)


def blind_to_the_fork(**options):
    adata = vt.datasets.simulate(n_cells=1500, velocity_noise=0.5, **options)
    return averaged(adata, adata.obs[["true_time"]])


def test_a_fork_that_the_moments_hide_is_found_in_the_counts():
    adata = fit(blind_to_the_fork(tree="bifurcating"))
    check_tree(adata)
    late = adata.obs.query("true_time > 1.6").groupby("true_segment", observed=True)
    shares = [cells["velotree_segment"].value_counts(normalize=True) for _, cells in late]
    assert n_tips(adata) == len({share.index[0] for share in shares}) == 2
    assert min(share.iloc[0] for share in shares) > 0.9
    vt.tl.support(adata, n_replicates=3)
    assert vt.get.segments(adata)["support"].min() > 0.6


@pytest.mark.parametrize("rng", [0, 4, 9])
def test_the_counts_choose_the_side_of_a_cell_whose_curve_fits_both(rng):
    adata = fit(blind_to_the_fork(tree="bifurcating", rng=rng))
    sides = adata.obs.query("velotree_segment != 'S0' and true_segment != 'A'")
    table = pd.crosstab(sides["velotree_segment"], sides["true_segment"])
    assert table.max(axis=1).sum() > 0.94 * len(sides)


@pytest.mark.parametrize("x", [None, "Ms", "scaled"])
def test_without_counts_the_moments_alone_decide(x):
    adata = blind_to_the_fork(tree="bifurcating")
    logged = np.log1p(adata.X.toarray())
    adata.X = {None: None, "Ms": adata.layers["Ms"], "scaled": logged - logged.mean(axis=0)}[x]
    assert n_tips(fit(adata)) == 1


def test_the_layer_of_counts_may_be_in_any_letter_case():
    adata = blind_to_the_fork(tree="bifurcating")
    adata.layers["Spliced"], adata.X = adata.X, None
    assert n_tips(fit(adata)) == 2


def test_a_gradient_that_the_moments_hide_is_no_fork():
    assert n_tips(fit(blind_to_the_fork(tree="linear", width=1.5))) == 1


def test_the_form_of_the_counts_and_the_order_of_cells_and_genes_do_not_matter():
    adata, rng = fit(blind_to_the_fork(tree="bifurcating")), np.random.default_rng(0)
    other = blind_to_the_fork(tree="bifurcating")
    other.X = np.log2(1 + other.X.toarray() * rng.uniform(0.5, 2, (1500, 1)))
    other = fit(other[rng.permutation(1500)][:, rng.permutation(200)].copy())
    assert_same_tree(other[adata.obs_names], adata)


def test_a_gap_counts_only_if_the_counts_have_it():
    adata = vt.datasets.simulate("linear", n_cells=1000)
    adata.layers["velocity"][np.abs(adata.obs["true_time"] - 1) < 0.3] = 0
    adata = averaged(adata, adata.obs[["true_time"]])
    adata.layers["Ms"][adata.obs["true_time"] > 1, :50] *= 4
    layers = {name: adata.layers[name] for name in ("Ms", "velocity")}
    assert n_roots(fit(ad.AnnData(layers=layers, shape=adata.shape))) == 2
    assert n_roots(fit(adata)) == 1


def test_unrelated_types_stay_apart_in_the_counts_too():
    adata = vt.datasets.simulate([("p", "P", 1), ("q", "Q", 1)], n_cells=1000)
    assert n_roots(fit(averaged(adata, adata.X))) == 2


def test_values_that_are_no_counts_serve_if_the_moments_are_their_means():
    adata = blind_to_the_fork(tree="bifurcating")
    logged = np.log1p(adata.X.toarray())
    mean = kneighbors_graph(adata.obs[["true_time"]], 30, include_self=True) / 30
    layers = {
        "Ms": mean @ logged + logged / 1000,
        "velocity": adata.layers["velocity"] / (1 + adata.layers["Ms"]),
    }
    for scale, tips in [(1, 2), (100, 1)]:
        scaled = ad.AnnData(scale * logged, layers=layers.copy())  # anndata adds `X` to the dict
        assert n_tips(fit(scaled, transform="none")) == tips


def cells(x):
    every, x = np.arange(len(x)), x.astype("float32")
    return unsmoothed.UnsmoothedCounts.of(x, x, every, 0 * every, x[:, :3].astype(float))


@given(st.integers(0, 2**32), st.integers(5, 60), st.floats(0, 4))
@settings(max_examples=30)
def test_crossing_equals_a_plain_count_of_neighbours(seed, few, shift):
    x = np.random.default_rng(seed).normal(size=(200, 10))
    x[:few] += shift
    neighbours = np.argsort(cdist(x, x), axis=1)[few:, :31]
    want = (neighbours < few).any(axis=1).sum()
    assert cells(x).crossing(np.arange(few), np.arange(few, 200)) == pytest.approx(want, abs=1)


@pytest.mark.parametrize("rank", [0, 1, 3])
def test_local_components_are_those_of_the_signal(rank):
    rng = np.random.default_rng(0)
    signal = rng.normal(size=(600, rank))
    x = 0.3 * signal @ rng.normal(size=(rank, 200)) + rng.normal(size=(600, 200))
    found = cells(x).components(np.arange(600))[0]
    assert found.shape[1] == rank
    assert (np.linalg.lstsq(found, signal, rcond=None)[1] < 0.15 * 600).all()
