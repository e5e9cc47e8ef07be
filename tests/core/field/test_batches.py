"""Batches are corrected, and time is not."""

import numpy as np
import pytest
from experiments import with_batch_effect, with_days
from helpers import assert_same_tree, fit, n_roots

import velotree as vt


@pytest.fixture
def cells():
    return vt.datasets.simulate(n_cells=1500, velocity_noise=1)


def assert_right(adata):
    scores = vt.metrics.evaluate(adata)
    assert (n_roots(adata), scores["tips"]) == (1, 3)
    assert scores["order"] > 98


def test_samples_that_are_shifted(cells):
    cells.obs["sample"] = np.arange(1500) % 3
    assert n_roots(fit(with_batch_effect(cells, "sample", 0.6))) > 1
    assert_right(fit(cells, batch_key="sample"))
    shuffled = fit(cells[np.random.default_rng(0).permutation(1500)].copy(), batch_key="sample")
    assert_same_tree(shuffled[cells.obs_names], cells)


@pytest.mark.parametrize(("noise", "effect"), [(0, 0), (0.3, 0), (0.3, 0.5)])
def test_batches_that_are_days(cells, noise, effect):
    assert_right(fit(with_batch_effect(with_days(cells, 4, noise), "day", effect), batch_key="day"))


def test_a_fate_that_one_sample_lacks(cells):
    cells.obs["sample"] = (np.arange(1500) % 2) * (cells.obs["true_segment"] != "D")
    assert_right(fit(with_batch_effect(cells, "sample", 0.5), batch_key="sample"))


def test_new_batches_are_noticed(fitted):
    fitted.obs["sample"] = "one"
    before = fit(fitted, batch_key="sample").obsm["X_velotree"]
    fitted.obs["sample"] = np.arange(400) % 2
    assert (fit(fitted, batch_key="sample").obsm["X_velotree"] != before).any()
