"""When two lineages part."""

import numpy as np
import pytest
from helpers import fit
from sklearn.metrics import adjusted_rand_score

import velotree as vt
from velotree._core.lineages import parting


@pytest.mark.parametrize("shift", [0, 3])
def test_scatter_alone_makes_no_gap_between_two_samples(shift):
    samples = np.random.default_rng(0).normal(size=(300, 2, 5, 30))
    samples[:, 0, :, 0] += shift
    plain = np.linalg.norm(samples[:, 0].mean(axis=1) - samples[:, 1].mean(axis=1), axis=1)
    corrected = [parting._between_means(*pair) for pair in samples]
    assert np.median(corrected) == pytest.approx(shift, abs=1)
    assert np.median(plain) > shift + 1


@pytest.mark.parametrize("rng", range(3))
def test_the_forks_are_lost_with_the_features(rng):
    adata = vt.datasets.simulate(n_cells=1000, rng=rng)
    usual = fit(adata.copy()).obs["velotree_segment"]
    vt.tl.dissimilarity(adata)
    features = adata.obsm["velotree_varifold"]
    adata.obsm["velotree_varifold"] = np.random.default_rng(rng).permutation(features)
    assert adjusted_rand_score(usual, fit(adata).obs["velotree_segment"]) < 0.5
