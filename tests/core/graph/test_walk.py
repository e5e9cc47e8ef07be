"""The mean walk against the average of every path, and what it is made of."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.sparse.csgraph import shortest_path
from scipy.spatial.distance import cdist

from velotree._core.field.neighbourhood import symmetric
from velotree._core.graph import walk
from velotree._core.graph.graph import Graph
from velotree._core.polylines import Curves
from velotree._core.vectors import dot, nearest, unit


def test_mean_walk_equals_the_average_of_every_path():
    rng = np.random.default_rng(1)
    y = np.column_stack([np.arange(7.0), rng.normal(0, 0.4, 7)])
    near = (cdist(y, y) < 3.3) & ~np.eye(7, dtype=bool)
    graph = Graph.of(csr_array(near), y, unit(rng.normal(size=y.shape)))
    geodesic = walk.geodesic_distance(graph, y, 0)
    chance = walk.step_chances(graph, geodesic)
    levels = np.linspace(0, geodesic.max(), walk.CURVE_LEVELS + 1)

    def average(path, p):
        steps = np.flatnonzero((graph.tail == path[0]) & (chance > 0))
        if not len(steps):
            assert path[0] == 0
            return p * np.column_stack([np.interp(levels, geodesic[path], c) for c in y[path].T])
        return sum(average([graph.head[e], *path], p * chance[e]) for e in steps)

    got = walk.Walk.to(0, graph, y, np.full(7, 1e6)).curves
    for i in range(7):
        want = [y[i], *average([i], 1.0)[levels < geodesic[i]][::-1]]
        np.testing.assert_allclose(got[i], want, atol=1e-5)


@given(st.integers(0, 10**6), st.integers(2, 60))
@settings(max_examples=30)
def test_edges_and_paths_equal_the_plain_ones(seed, n):
    rng = np.random.default_rng(seed)
    y, v = rng.normal(size=(2, n, 3))
    near = np.triu(rng.random((n, n)) < 0.1, 1) | np.eye(n, k=1, dtype=bool)
    graph = Graph.of(csr_array(near | near.T), y, unit(v))
    step = y[graph.head] - y[graph.tail]
    along = dot(step, unit(v)[graph.head] + unit(v)[graph.tail]) / 2
    np.testing.assert_allclose(graph.cosine * graph.length, along, atol=1e-9)
    want = shortest_path(csr_array((graph.length, (graph.tail, graph.head))))
    np.testing.assert_allclose(graph.paths(0)[0], want[0])
    sources = np.array([n - 1, 0])
    np.testing.assert_array_equal(graph.nearest_source(sources), want[sources].argmin(axis=0))


@given(st.integers(0, 10**6))
@settings(max_examples=20)
def test_subdividing_cuts_each_long_inner_piece_evenly(seed):
    rng = np.random.default_rng(seed)
    curves = [rng.normal(size=(n, 2)) for n in rng.integers(1, 7, 5)]
    got = Curves.of(curves).subdivided(0.8)
    for i, curve in enumerate(curves):
        parts = [
            np.linspace(a, b, int(np.ceil(np.linalg.norm(b - a) / 0.8)), endpoint=False)
            for a, b in pairwise(curve)
        ]
        parts = [part if 0 < j < len(parts) - 1 else part[:1] for j, part in enumerate(parts)]
        np.testing.assert_allclose(got[i], np.vstack([*parts, curve[-1]]), atol=1e-9)


@pytest.mark.parametrize(("n", "boost"), [(1000, 1), (4000, 1), (8000, 1), (8000, 6)])
def test_a_thin_short_cut_does_not_draw_the_routes_off_the_bulk(n, boost):
    """Half a circle, and a sixteenth of the cells on its diameter, which are `boost` times as
    likely to be landmarks."""
    rng = np.random.default_rng(0)
    angle, thin = rng.uniform(0, np.pi, n), np.arange(n) < n * boost / (15 + boost)
    y = rng.normal(0, 0.04, (n, 8))
    y[:, 0] += np.where(thin, rng.uniform(-1, 1, n), np.cos(angle))
    y[:, 1] += np.where(thin, 0, np.sin(angle))
    index = nearest(y, y, 21)
    graph = Graph.of(symmetric(np.repeat(np.arange(n), 21), index.ravel(), n), y, 0 * y)
    root, end = y[:, 0].argmin(), y[:, 0].argmax()
    mass = np.where(thin, 1, boost)
    curve = walk.Walk.to(int(root), graph, y, np.full(n, 0.1), mass).curves[end]
    assert curve[np.abs(curve[:, 0]).argmin(), 1] > 0.5


def test_every_cell_of_a_crowd_has_a_lower_neighbour_even_among_its_copies():
    n = 2 * walk.DENSE_CELLS
    y = np.c_[np.maximum(np.linspace(-1, 1, n), 0), np.zeros(n)]
    graph = Graph.of(symmetric(np.arange(n - 1), np.arange(1, n), n), y, 0 * y)
    assert (np.diff(walk.geodesic_distance(graph, y, n - 1)) < 0).all()
