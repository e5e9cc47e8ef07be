"""The numerical routines before the distance, each against a slow and obvious one."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

import velotree as vt
from velotree._core import diffusion, flow, geometry, landmarks, pca, tangent, walk
from velotree._core.graph import Graph


@pytest.fixture
def cloud():
    rng = np.random.default_rng(0)
    s = np.sort(rng.uniform(0, 10, 150))
    x = np.column_stack([s, np.sin(s), 0 * s]) + rng.normal(0, 0.1, (150, 3))
    return x, rng.normal(size=x.shape)


def markov(x, t):
    kernel = np.exp(-cdist(x, x, "sqeuclidean") / t)
    kernel /= np.outer(kernel.sum(axis=1), kernel.sum(axis=1))
    return kernel / kernel.sum(axis=1, keepdims=True)


@given(st.integers(0, 10**6), st.integers(1, 12))
@settings(max_examples=20)
def test_nearest_equals_sorting(seed, k):
    a, b = np.random.default_rng(seed).normal(size=(2, 40, 3))
    np.testing.assert_array_equal(geometry.nearest(a, b, k), cdist(a, b).argsort(axis=1)[:, :k])


@pytest.mark.parametrize("width", [20, 300])
def test_components_equal_the_svd(width):
    x = np.random.default_rng(0).normal(size=(500, width)) * np.geomspace(10, 0.1, width)
    x -= x.mean(axis=0)
    loadings, values = pca.components(x.T @ x, len(x), 5)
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


@pytest.mark.parametrize("t", [0.01, 2.0])
def test_smoothing_applies_the_markov_matrix_once(cloud, t):
    x, v = cloud
    np.testing.assert_allclose(diffusion.smooth(x, v, t), markov(x, t) @ v, atol=1e-4)


def test_semigroup_error_is_the_operator_norm(cloud):
    def symmetric(t):
        p = markov(cloud[0], t)
        return np.sqrt(p * p.T)

    times, errors = diffusion.semigroup_errors(cloud[0])
    want = [np.linalg.norm(symmetric(t) @ symmetric(t) - symmetric(2 * t), 2) for t in times]
    np.testing.assert_allclose(errors, want, rtol=0.1, atol=1e-4)


def test_best_time_is_the_first_deep_minimum_and_not_an_end():
    errors = np.array([0.01, 0.2, 0.4, 0.38, 0.39, 0.2, 0.1, 0.15, 0.05, 0.001])
    assert diffusion.best_time(np.arange(10.0), errors) == 6


@pytest.mark.parametrize(("radius", "k"), [(0.05, 8), (1.0, 3)])
def test_projection_equals_one_pca_a_cell(cloud, radius, k):
    x, v = cloud
    got, dimension = tangent.project(x, v, np.arange(len(x)), radius, k)
    for i, row in enumerate(cdist(x, x)):
        near = np.argsort(row)[1 : 1 + max(k, (row <= radius).sum() - 1)]
        _, singular, axes = np.linalg.svd(x[near] - x[near].mean(axis=0))
        share = singular**2 / np.sum(singular**2)
        d = 1 + max(range(2), key=lambda c: share[c] / share[c + 1] * (share[c] > 0.05))
        assert dimension[i] == d
        np.testing.assert_allclose(got[i], axes[:d].T @ axes[:d] @ v[i], atol=5e-3)


def grid_field(matrix):
    x = np.stack(np.meshgrid(*[np.linspace(-3, 3, 41)] * 2), axis=-1).reshape(-1, 2)
    return flow.Field(x, x @ np.array(matrix, float).T, 0.45)


def test_integrator_follows_a_known_flow_and_stops_at_its_source():
    """Backward along (x, 2y), a curve keeps y / x^2 and ends at the origin."""
    curve = flow.integrate(grid_field([[1, 0], [0, 2]]), np.array([[2.0, 2]]), 0.005, 1, 5)[0]
    np.testing.assert_allclose(curve[:, 1], curve[:, 0] ** 2 / 2, atol=0.01)
    assert np.linalg.norm(curve[-1]) < 0.03
    np.testing.assert_allclose(
        np.linalg.norm(np.diff(curve[:-1], axis=0), axis=1), 0.025, rtol=0.01
    )


def test_integrator_stops_on_a_loop_and_at_the_margin():
    circle = flow.integrate(grid_field([[0, -1], [1, 0]]), np.array([[1.0, 0]]), 0.002, 1, 25)
    assert 2 * np.pi < circle.lengths()[0] < 3 * 2 * np.pi
    away = flow.integrate(grid_field([[-1, 0], [0, -1]]), np.array([[1.0, 0]]), 0.01, 0.5, 5)
    assert away.ends[0, 0] == pytest.approx(3.5, abs=0.08)


def test_mean_walk_equals_the_average_of_every_path():
    rng = np.random.default_rng(1)
    y = np.column_stack([np.arange(7.0), rng.normal(0, 0.4, 7)])
    near = (cdist(y, y) < 3.3) & ~np.eye(7, dtype=bool)
    graph = Graph.of(csr_array(near), y, rng.normal(size=y.shape))
    height = walk.routes(graph, y, 0)[0]
    chance = walk.step_chances(graph, height)
    levels = np.linspace(0, height.max(), 6)

    def average(path, p):
        steps = np.flatnonzero((graph.tail == path[0]) & (chance > 0))
        if not len(steps):
            assert path[0] == 0
            return p * np.column_stack([np.interp(levels, height[path], c) for c in y[path].T])
        return sum(average([graph.head[e], *path], p * chance[e]) for e in steps)

    got = walk.walk(graph, y, height, chance, 5).position
    np.testing.assert_allclose(got, [average([i], 1.0) for i in range(7)], atol=1e-9)


def test_landmarks_favour_a_rare_state():
    rng = np.random.default_rng(0)
    x = rng.normal(0, 0.2, (20_000, 5)).astype("float32")
    x[100:, 0] += rng.uniform(0, 10, 19_900)
    x[:100, 1] += rng.uniform(2, 6, 100)
    chosen, anchor = landmarks.select(x, np.ones_like(x), 1000, rng)
    assert (chosen < 100).sum() >= 20  # a uniform draw would take 5
    np.testing.assert_array_equal(anchor[:50], cdist(x[:50], x[chosen]).argmin(axis=1))
