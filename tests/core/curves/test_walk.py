"""The mean walk, against the average of every path."""

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from velotree._core.curves import walk
from velotree._core.curves.graph import Graph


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
