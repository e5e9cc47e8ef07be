"""The distance, against its definition and against the paper's theory."""

from itertools import combinations, pairwise
from math import erf

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import velotree as vt
from velotree._core import varifold
from velotree._core.paper import bandwidths
from velotree._core.polylines import Curves


def inner(a, b, sigma_x, sigma_t):
    total = 0.0
    for p, q in pairwise(a):
        for r, s in pairwise(b):
            m, n = np.linalg.norm(q - p), np.linalg.norm(s - r)
            apart = np.sum(((p + q) / 2 - (r + s) / 2) ** 2) / sigma_x**2
            turned = np.sum(((q - p) / m - (s - r) / n) ** 2) / sigma_t**2
            total += np.exp(-apart - turned) * m * n
    return total


def plain(a, b, *sigmas):
    return inner(a, a, *sigmas) + inner(b, b, *sigmas) - 2 * inner(a, b, *sigmas)


def distances(curves, sigma_x=1.0, sigma_t=1.0):
    return varifold.distances(varifold.exact_features(Curves.of(curves), sigma_x, sigma_t))


def arc(n, turn=2.0):
    angle = np.linspace(0, turn, n)
    return np.column_stack([np.cos(angle), np.sin(angle), angle / 3])


@given(st.integers(0, 10**6), st.floats(0.3, 5), st.floats(0.3, 3))
@settings(max_examples=25)
def test_equals_the_plain_double_sum(seed, sigma_x, sigma_t):
    rng = np.random.default_rng(seed)
    curves = [rng.normal(size=(n, 3)).cumsum(axis=0) for n in rng.integers(1, 7, 4)]
    want = [[plain(a, b, sigma_x, sigma_t) for b in curves] for a in curves]
    np.testing.assert_allclose(distances(curves, sigma_x, sigma_t), want, atol=1e-8)


@given(st.integers(0, 10**6))
@settings(max_examples=10)
def test_distances_on_demand_equal_the_plain_ones(seed):
    rng = np.random.default_rng(seed)
    features, (some, others) = 1000 + rng.normal(size=(30, 8)), rng.integers(30, size=(2, 12))
    want = np.square(features[some, None] - features[others]).sum(axis=2)
    np.testing.assert_allclose(varifold.on_demand(features)(some, others), want, atol=1e-4)


def test_closed_form_of_a_straight_line_and_a_point_is_the_zero_varifold():
    length, sigma = 3.0, 0.8
    line = np.linspace([0, 0], [length, 0], 600)
    r = length / sigma
    want = sigma**2 * (np.sqrt(np.pi) * r * erf(r) + np.exp(-(r**2)) - 1)
    got = distances([line, np.array([[5.0, 5]]), np.array([[-1.0, 0]])], sigma)
    assert got[0, 1] == pytest.approx(want, rel=1e-4)
    assert got[1, 2] == 0


def test_indifferent_to_resampling():
    got = distances([arc(80), arc(333), arc(80, 1.5)])
    assert got[0, 1] < 1e-5 * got[0, 2]


def test_indifferent_to_rigid_motion():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    curves = [arc(20), arc(30, 4), arc(9, -1)]
    moved = [curve @ rotation + 7 for curve in curves]
    np.testing.assert_allclose(distances(moved), distances(curves), atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_rounding_does_not_choose_the_pivots(seed):
    rng, found = np.random.default_rng(seed), []
    points = rng.normal(size=(200, 12, 10)).cumsum(axis=1)
    for _ in range(4):
        curves = Curves.of(list(points + 1e-12 * rng.normal(size=points.shape)))
        features, _ = varifold.features(curves, 20, 2, 0.1, np.random.default_rng(0))
        found.append(varifold.distances(features))
    assert np.ptp(found, axis=0).max() < 1e-5 * np.max(found)


def test_depends_on_orientation():
    line = np.linspace([0, 0], [2, 0], 20)
    got = distances([line, line[::-1], line[:1]])
    assert got[0, 1] == pytest.approx(2 * got[0, 2] * (1 - np.exp(-4)))


def test_becomes_a_tree_metric_as_the_sigmas_shrink():
    """Proposition 1 and the four-point condition, on a tree whose branches curve apart."""
    s = np.linspace(0, 1, 121)[1:, None]
    trunk = np.vstack([[0, 0], s * [1, 0]])
    up, down = (np.vstack([trunk, np.hstack([1 + 2 * s, c * 4 * s**2])]) for c in (1, -1))
    nodes = [trunk[:1], trunk[:61], trunk, up[:181], up, down[:181], down]
    paths = [[0, 1, 2, 3, 4], [4, 3, 2, 5, 6], [1, 2, 5]]
    errors = []
    for sigma in (1.0, 0.3, 0.1, 0.03):
        d = distances(nodes, sigma, sigma)
        additive = max(
            abs(sum(d[a, b] for a, b in pairwise(p)) / d[p[0], p[-1]] - 1) for p in paths
        )
        sums = [
            sorted([d[i, j] + d[k, m], d[i, k] + d[j, m], d[i, m] + d[j, k]])
            for i, j, k, m in combinations(range(7), 4)
        ]
        errors.append((additive, max(c - b for _, b, c in sums) / d.max()))
    assert (np.diff(errors, axis=0) < 0).all()
    assert max(errors[-1]) < 0.03


@pytest.mark.parametrize("flavor", ["robust", "paper"])
@pytest.mark.parametrize("tol", [None, 1e-5])
def test_low_rank_meets_its_tolerance(adata, flavor, tol):
    vt.tl.curves(adata, flavor=flavor, step=0.2 if flavor == "paper" else None)
    exact = vt.tl.dissimilarity(adata, exact=True, copy=True).obsp["velotree_dissimilarity"]
    vt.tl.dissimilarity(adata, tol=tol)
    got, features = adata.obsp["velotree_dissimilarity"], adata.obsm["velotree_varifold"]
    stated = adata.uns["velotree"]["params"]["tol"]
    assert stated <= (tol or {"robust": 0.15, "paper": 1e-3}[flavor])
    assert np.linalg.norm(got - exact) <= stated * np.linalg.norm(exact)
    np.testing.assert_allclose(np.square(features - features[3]).sum(axis=1), got[3], rtol=1e-4)
    assert (got == got.T).all()
    assert not got.diagonal().any()
    curves, params = vt.get.curves(adata), adata.uns["velotree"]["params"]
    pair = (curves[i].astype(float) for i in (0, 1))
    assert exact[0, 1] == pytest.approx(
        plain(*pair, params["sigma_x"], params["sigma_t"]), rel=1e-5
    )


@pytest.mark.parametrize("seed", range(3))
def test_one_odd_curve_does_not_spoil_the_tolerance(seed):
    rng = np.random.default_rng(seed)
    ahead = np.eye(8)[0]
    curves = [np.outer(np.linspace(0, rng.uniform(1, 9), 30), ahead) for _ in range(400)]
    curves[7] = rng.normal(0, 0.06, (30, 8)).cumsum(axis=0)
    exact = distances(curves, 9, 0.7)
    found = varifold.distances(varifold.features(Curves.of(curves), 9, 0.7, 3e-4, rng)[0])
    assert np.linalg.norm(found - exact) <= 3e-4 * np.linalg.norm(exact)


def test_sigma_t_maximises_the_gap_between_the_two_kernel_values():
    grid = np.linspace(0.2, 3, 2801)
    gap = np.exp(-(0.5**2) / grid**2) - np.exp(-(1.5**2) / grid**2)
    got = bandwidths.angular(np.array([0.4, 0.6, 1.5]), np.array([False, False, True]))
    assert got == pytest.approx(grid[gap.argmax()], abs=2e-3)
    assert bandwidths.angular(np.array([0.4]), np.array([False])) == 1


def test_a_piece_whose_length_underflows_is_left_out():
    curves = Curves.of([np.array([[0.0], [1e-30], [1.0], [2.0]]), np.array([[0.0], [1.0]])])
    features, _ = varifold.features(curves, 1, 1, 0.05, np.random.default_rng(0))
    assert np.isfinite(features).all()


def test_a_long_factorisation_shows_its_progress(adata, capsys, monkeypatch):
    vt.tl.curves(adata)
    monkeypatch.setattr("velotree._core.parallel.BAR_DELAY", 0)
    vt.tl.dissimilarity(adata, tol=1e-4)
    assert "pivots" in capsys.readouterr().err
