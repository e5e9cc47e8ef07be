"""Components, their weights and landmarks."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import velotree as vt
from velotree._core.field import landmarks, pca, signal


@pytest.mark.parametrize("width", [20, 300])
def test_components_equal_the_svd(width):
    x = np.random.default_rng(0).normal(size=(500, width)) * np.geomspace(10, 0.1, width)
    x -= x.mean(axis=0)
    loadings, values = pca.components(x.T @ x, 5)
    _, singular, axes = np.linalg.svd(x, full_matrices=False)
    np.testing.assert_allclose(values[:5], singular[:5] ** 2)
    np.testing.assert_allclose(np.abs(axes[:5] @ loadings), np.eye(5), atol=1e-6)


def test_reduce_centres_positions_and_never_velocities(adata):
    adata.layers["Ms"], adata.layers["velocity"] = adata.layers["spliced"], adata.X + 1
    adata.var["velocity_genes"] = np.arange(adata.n_vars) % 2 == 0
    vt.pp.reduce(adata, n_comps=3)
    x = np.log1p(adata.layers["Ms"].astype(float))
    v = adata.layers["velocity"] / (1 + adata.layers["Ms"]) * adata.var["velocity_genes"].to_numpy()
    x -= x.mean(axis=0)
    axes = np.linalg.svd(x, full_matrices=False)[2][:3].T
    axes *= np.sign((x @ axes * adata.obsm["X_velotree"]).sum(axis=0))
    np.testing.assert_allclose(adata.obsm["X_velotree"], x @ axes, atol=1e-4)
    np.testing.assert_allclose(adata.obsm["velotree_velocity"], v @ axes, atol=1e-4)


def test_landmarks_favour_a_rare_state():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.2, (20_000, 5)).astype("float32")
    x[100:, 0] += rng.uniform(0, 10, 19_900)
    x[:100, 1] += rng.uniform(2, 6, 100)
    chosen, anchor = landmarks.select(x, np.ones_like(x), np.ones(5), 1000, rng)
    assert (chosen < 100).sum() >= 20  # a uniform draw would take 5
    np.testing.assert_array_equal(anchor[:50], cdist(x[:50], x[chosen]).argmin(axis=1))


def test_the_search_for_anchors_nearly_always_finds_the_nearest_landmark():
    rng = np.random.default_rng(0)
    x = (rng.normal(size=(12_000, 6)) * [8, 4, 1, 1, 1, 1]).astype("float32")
    chosen, anchor = landmarks.select(x, np.zeros_like(x), np.ones(6), 5000, rng)
    assert (anchor[:2000] == cdist(x[:2000], x[chosen]).argmin(axis=1)).mean() > 0.995


@given(st.integers(0, 10**6), st.integers(40, 90))
@settings(max_examples=10)
def test_many_columns_of_noise_weigh_little(seed, n_noisy):
    rng = np.random.default_rng(seed)
    along = rng.uniform(0, 6, 1000)
    x = rng.normal(0, 0.2, (1000, 3 + n_noisy))
    x[:, :3] += np.column_stack([along, 2 * np.sin(along), np.cos(2 * along)])
    weights = signal.signal_weights(x)
    assert weights[:3].min() > 0.9
    assert np.square(weights[3:]).mean() < 0.1


def test_components_and_landmarks_grow_with_the_tree():
    few, many = (vt.datasets.simulate(tips, n_cells=14_000, n_genes=400) for tips in (2, 25))
    for adata in (few, many):
        vt.pp.reduce(adata)
    few, many = few.uns["velotree"], many.uns["velotree"]
    assert few["weights"].sum() < 15 < 45 < many["weights"].sum()
    assert len(few["landmarks"]) == 4000 < len(many["landmarks"])


def test_a_landmark_stands_for_other_cells_and_not_for_its_copies():
    marks = landmarks.Landmarks(np.array([0, 3]), np.array([0, 0, 0, 1, 1, 1]))
    x = np.array([[0.0], [0.0], [0.1], [5.0], [5.1], [5.2]])
    assert marks.mass(x).tolist() == [2, 3]
