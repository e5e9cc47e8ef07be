"""The current from the root to a group, against Kirchhoff's laws and on plain shapes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from polygons import TRUNK, along_paths, as_graph

from velotree._core.curves.landmark_graph import LandmarkGraph
from velotree._core.graph.graph import Graph
from velotree._core.graph.populations import connected


@given(st.integers(0, 2**32))
@settings(max_examples=10)
def test_the_current_is_conserved_at_each_node_but_its_source_and_its_sinks(seed):
    graph = as_graph(along_paths([TRUNK, [(5, 0, 0), (8, 3, 0)]], 200, rng=seed))
    network, cells = graph.network, np.argsort(-graph.geodesic)[:5]
    gained = np.zeros(len(network.centre))
    for tail, head, current in zip(*network.edges, network.current(cells), strict=True):
        gained[tail] -= current
        gained[head] += current
    want = np.bincount(network.node[cells], minlength=len(gained)) / 5
    want[network.node[graph.root]] -= 1
    np.testing.assert_allclose(gained, want, atol=1e-3)


def test_no_current_enters_a_dead_end():
    adata = along_paths([[*TRUNK, (10, 0, 0)], [(5, 0, 0), (5, 5, 0)]], 900)
    graph, x, y = as_graph(adata), adata.obs["x"].to_numpy(), adata.obs["y"].to_numpy()
    current = graph.network.current(np.flatnonzero(x > 9.5))
    through = [
        np.abs(current[graph.network.border(np.flatnonzero(cells))]).sum() / 2
        for cells in (y > 4, x < 3)
    ]
    assert through[0] == pytest.approx(0, abs=1e-3)
    assert through[1] >= 0.49  # all of it crosses this border, but only outward


@pytest.mark.parametrize("rng", range(3))
def test_a_route_follows_the_bulk_of_the_cells_and_not_a_thin_shortcut(rng):
    bulk, shortcut = [(0, 0), (2, 0), (5, 2), (8, 0), (10, 0)], [(2, 0), (5, -1.5), (8, 0)]
    adata = along_paths([bulk, shortcut], 1200, weights=[1, 0.08], width=3, rng=rng)
    graph = as_graph(adata)
    line = graph.centre_line(np.flatnonzero(adata.obs["x"] > 9.5))
    to_plane = np.linalg.lstsq(adata.X, adata.obs[["x", "y"]], rcond=None)[0]
    x, y = (line @ to_plane).T
    assert y[np.abs(x - 5) < 0.7].min() > 1


def test_ties_count_the_neighbours_that_the_ends_of_an_edge_share():
    whole = as_graph(along_paths([[(0, 0, 0), (12, 0, 0)]], 300))
    near = whole.near.among(np.flatnonzero(np.arange(300) % 5))  # so that some are listed twice
    graph = Graph.of(connected(near), near.denoised, near.flow)
    ends = zip(graph.tail, graph.head, strict=True)
    want = np.array([max(len(set(near.index[i]) & set(near.index[j])), 1) for i, j in ends])
    ties = LandmarkGraph(near, graph, 0).ties
    np.testing.assert_allclose(ties[graph.tail, graph.head], want * len(graph) / want.sum())
