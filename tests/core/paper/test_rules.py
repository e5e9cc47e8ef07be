"""Each step and parameter rule of the paper, against a slow and obvious version."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from velotree._core.paper import bandwidths, convergence, denoising, integration, joining_rules
from velotree._core.polylines import Curves


@pytest.fixture(scope="module")
def cloud():
    rng = np.random.default_rng(0)
    return rng.normal(size=(150, 6)) * [3, 2, 1, 0.5, 0.3, 0.1], rng.normal(size=(150, 6))


def test_smoothing_is_one_step_of_the_diffusion_map(cloud):
    x, v = cloud
    kernel = np.exp(-cdist(x, x, "sqeuclidean") / 2.5)
    kernel /= np.outer(kernel.sum(axis=1), kernel.sum(axis=1))
    want = kernel / kernel.sum(axis=1, keepdims=True) @ v
    np.testing.assert_allclose(denoising.smooth(x, v, 2.5), want, atol=1e-10)


@pytest.mark.parametrize(("radius", "k"), [(0.1, 12), (3, 12), (3, 60)])
def test_projection_is_on_the_axes_before_the_largest_gap(cloud, radius, k):
    x, v = cloud
    got, dimension = denoising.project(x, v, radius, k, np.arange(len(x)))
    for i, distance in enumerate(cdist(x, x)):
        others = np.argsort(distance)[1:]
        ball = x[others[: max(k, (distance[others] <= radius).sum())]]
        _, singular, axes = np.linalg.svd(ball - ball.mean(axis=0))
        share = singular**2 / (singular**2).sum()
        d = 1 + max(np.flatnonzero(share[:-1] > 0.05), key=lambda j: share[j] / share[j + 1])
        assert dimension[i] == d
        np.testing.assert_allclose(got[i], v[i] @ axes[:d].T @ axes[:d], atol=1e-8)


def test_the_field_is_a_gaussian_regression_of_a_third_of_the_radius(cloud):
    x, v = cloud
    at = x[:20] + 0.5
    want = np.exp(-cdist(at, x, "sqeuclidean") / (2 * (2.4 / 3) ** 2)) @ v
    direction, away = integration.Field.of(x, v, 2.4)(at)
    np.testing.assert_allclose(direction, want / np.linalg.norm(want, axis=1)[:, None], atol=1e-4)
    np.testing.assert_allclose(away, cdist(at, x).min(axis=1))


def test_the_margin_is_the_first_at_which_the_ends_stop_closing_in():
    assert convergence.large_enough(np.arange(1, 6), np.array([16, 8, 6.1, 6, 5.9])) == 3


def test_sigma_x_is_ten_times_the_distance_between_ends_or_else_between_points():
    def ending_at(heights):
        return Curves.of([np.array([[50.0, 0], [0, height]]) for height in heights])

    assert bandwidths.spatial(ending_at([0, 0, 3, 3])) == pytest.approx(30)
    assert bandwidths.spatial(ending_at([0, 0, 0, 0])) == pytest.approx(5)


def test_the_root_is_the_leaf_with_the_shortest_curve_that_converges():
    parent, length = np.array([-1, 0, 1, 1]), np.array([3, 1, 2, 4])
    assert joining_rules.root(parent, length, np.zeros(4, bool)) == 2
    assert joining_rules.root(parent, length, np.arange(4) == 2) == 0


def test_outliers_upstream_of_the_root_do_not_hide_it():
    parent, length = np.array([-1, 0, 1, 2]), np.array([0.5, 1, 2, 3])
    assert joining_rules.root(parent, length, np.arange(4) == 0) == 1
