"""The scaling of the dissimilarity, and the picture of the paper's criteria."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import fit
from scipy.spatial.distance import cdist
from sklearn.manifold import smacof

import velotree as vt
from velotree.pl import _mds


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def published():
    return fit(vt.datasets.simulate("bifurcating", n_cells=150), flavor="paper")


def star(n):
    """Features whose squared distances are the path distances on three arms of `n` edges."""
    return np.kron(np.eye(3), np.tril(np.ones((n, n))))


def stress(xy, features):
    target = cdist(features, features, "sqeuclidean")
    return np.linalg.norm(cdist(xy, xy) - target) / np.linalg.norm(target)


def test_scaling_is_as_good_as_scikit_learns_smacof():
    features = star(30)
    target = cdist(features, features, "sqeuclidean")
    start = _mds.classical_mds(target)
    theirs = smacof(target, init=start, n_init=1, eps=1e-9, normalized_stress=False)[0]
    ours = stress(_mds.metric_mds(features), features)
    assert ours == pytest.approx(stress(theirs, features), rel=0.01)
    assert ours < 0.95 * stress(start, features)


def test_cells_that_are_placed_fit_as_well_as_those_that_are_embedded(monkeypatch):
    features = star(100)
    whole = stress(_mds.metric_mds(features), features)
    monkeypatch.setattr(_mds, "EMBEDDED", 40)
    assert stress(_mds.metric_mds(features), features) < 1.1 * whole


def test_equal_curves_lie_at_one_point():
    assert not _mds.metric_mds(np.ones((30, 1))).any()


def test_the_picture_shows_the_stored_dissimilarity(published):
    dots = vt.pl.dissimilarity(published, kind="mds", show=False).collections[0]
    drawn, stored = cdist(*[dots.get_offsets()] * 2), published.obsp["velotree_dissimilarity"]
    assert np.quantile(drawn, [0.5, 0.9]) == pytest.approx(
        np.quantile(stored, [0.5, 0.9]), rel=0.15
    )


def test_each_of_the_papers_criteria_has_its_chosen_value_marked(published):
    axes = {ax.get_title().split(" = ")[0]: ax for ax in vt.pl.diagnostics(published, show=False)}
    for name in ("t_diff", "radius", "n_neighbors", "margin", "sigma_t"):
        assert axes[name].lines[-1].get_xdata()[0] == published.uns["velotree"]["params"][name]
