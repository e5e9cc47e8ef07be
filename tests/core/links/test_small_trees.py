"""Loops in trees that are smaller than a neighbourhood's pool."""

import numpy as np

from velotree._core.field.neighbourhood import neighbourhood
from velotree._core.links import merges


def test_mean_shift_in_a_tree_of_few_cells_ends_at_their_mean():
    x, v = np.random.default_rng(0).normal(size=(2, 200, 3))
    near = neighbourhood(x, v).among(np.arange(12))
    assert near.pool.shape[1] > 12
    np.testing.assert_allclose(merges._on_bulk(x[:1], near)[0], near.denoised.mean(axis=0))
