"""Nearest neighbours and cheapest paths, against slower ways to find them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial.distance import cdist

from velotree._core import vectors
from velotree._core.field import cells_nearby
from velotree._core.field.neighbourhood import symmetric
from velotree._core.graph.graph import Graph
from velotree._recipe import neighbours


@given(st.integers(0, 10**6), st.integers(1, 50))
@settings(max_examples=20)
def test_nearest_equals_sorting(seed, k):
    a, b = np.random.default_rng(seed).normal(size=(2, 40, 3))
    np.testing.assert_array_equal(vectors.nearest(a, b, k), cdist(a, b).argsort(axis=1)[:, :k])


@given(st.integers(0, 10**6), st.integers(1, 150), st.integers(1, 40))
@settings(max_examples=30)
def test_the_smallest_values_equal_sorting_and_leave_out_the_infinite(seed, width, k):
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((5, width)) < rng.random(), np.inf, rng.normal(size=(5, width)))
    for row, found in zip(values, vectors.smallest(values, k), strict=True):
        finite = np.argsort(row)[: np.isfinite(row).sum()]
        assert found.tolist() == [*finite, *[-1] * k][:k]


@given(st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 5))
@settings(max_examples=30)
def test_the_order_by_position_equals_sorting_by_three_columns(seed, n, width):
    x = np.random.default_rng(seed).integers(-3, [20, 3, 3, 3, 3][:width], (n, width)) / 2
    np.testing.assert_array_equal(vectors.by_position(x), np.lexsort(x.T[2::-1]))


@pytest.mark.parametrize("order", ["C", "F"])
def test_the_quick_exponential_equals_numpys(order):
    exponent = np.r_[-np.inf, np.linspace(-100, 1, 99_999)].astype(np.float32).reshape(100, -1)
    want = np.exp(np.clip(exponent.astype(float), vectors.UNDERFLOW, 0))
    np.testing.assert_allclose(vectors.decay(exponent.copy(order)), want, rtol=5e-6)
    assert vectors.decay(np.zeros(1, np.float32)) == 1


def test_the_search_nearby_finds_nearly_all_neighbours():
    x = np.random.default_rng(0).normal(size=(3000, 6)) * [8, 4, 2, 1, 1, 1]
    exact = vectors.nearest(x, x, 10)
    np.testing.assert_array_equal(vectors.nearest_nearby(x, x, 10, 3000), exact)
    assert (vectors.nearest_nearby(x, x, 10, 500)[:, None] == exact[:, :, None]).any(
        axis=2
    ).mean() > 0.97


@pytest.mark.parametrize("lazy", [False, True])
def test_the_search_in_parts_finds_nearly_all_neighbours(lazy, monkeypatch):
    x = np.random.default_rng(0).normal(size=(6000, 6)) * [8, 4, 2, 1, 1, 1]
    exact = neighbours.search(x, 15)
    monkeypatch.setattr(neighbours, "EXACT_UP_TO", 0)
    monkeypatch.setattr(cells_nearby, "PART_CELLS", 32)
    found = neighbours.search(x, 15, lazy=lazy)
    assert found.multiply(exact).nnz / exact.nnz > 0.98
    assert abs(found.multiply(exact > 0) - exact.multiply(found > 0)).max() < 1e-5


@given(st.integers(0, 10**6), st.integers(1, 4))
@settings(max_examples=20)
def test_the_cheapest_paths_equal_scipys(seed, n_sources):
    rng = np.random.default_rng(seed)
    x, sources = rng.normal(size=(60, 2)), rng.choice(60, n_sources, replace=False)
    graph = Graph.of(
        symmetric(*np.c_[rng.integers(60, size=(2, 80)), [range(59), range(1, 60)]], 60), x, x
    )
    lengths = csr_array((graph.length, (graph.tail, graph.head)))
    want = dijkstra(lengths, indices=sources)
    np.testing.assert_allclose(graph.paths(sources[0])[0], want[0])
    np.testing.assert_array_equal(graph.nearest_source(sources), want.argmin(axis=0))
