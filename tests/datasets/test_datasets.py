"""The simulator, and the loader of the pancreas."""

from urllib.error import URLError

import numpy as np
import pytest
from helpers import round_trip, snapshot

import velotree as vt


def test_seeded():
    a, b, c = (snapshot(vt.datasets.simulate(4, n_cells=50, rng=rng)) for rng in (1, 1, 2))
    assert a == b != c


def test_velocity_is_the_rate_of_change_of_expression():
    adata = vt.datasets.simulate("linear", n_cells=4000, n_genes=30, depth=200)
    adata = adata[np.argsort(adata.obs["true_time"].to_numpy())]
    step = np.diff(adata.obs["true_time"])[:, None]
    change = adata.X[-40:].mean(axis=0) - adata.X[:5].mean(axis=0)
    np.testing.assert_allclose((adata.layers["velocity"][1:] * step).sum(axis=0), change, atol=0.2)
    assert np.abs(change).max() > 1.5
    assert np.abs(change[adata.var["null"]]).max() < 0.2


def test_the_answer_joins_edges_without_a_fork():
    edges = [("b", "c", 1), ("a", "b", 2), ("c", "d", 1), ("c", "e", 1, 0.1)]
    obs = vt.datasets.simulate(edges, n_cells=2000, n_genes=5).obs
    assert obs.groupby("to", observed=True)["true_segment"].first().tolist() == list("ccde")
    assert obs.query("to == 'd'")["true_time"].between(3, 4).all()
    assert (obs["to"] == "e").mean() == pytest.approx(0.1 / 4.1, abs=0.01)


@pytest.mark.parametrize(
    "tree", ["bifurcation", 0, [], [("a", "b", -1)], [("a", "b", 1), ("b", "a", 1)]], ids=str
)
def test_bad_trees(tree):
    with pytest.raises((ValueError, KeyError), match=r"tree|length|cycle"):
        vt.datasets.simulate(tree)


def test_pancreas_from_a_path_a_variable_or_nowhere(adata, tmp_path, monkeypatch):
    import scvelo

    def offline():
        raise URLError("no network")

    monkeypatch.setattr(scvelo.datasets, "pancreas", offline)
    monkeypatch.delenv("VELOTREE_PANCREAS", raising=False)
    with pytest.raises(FileNotFoundError, match="path=, or set VELOTREE_PANCREAS"):
        vt.datasets.pancreas()
    round_trip(adata, tmp_path, "h5ad")
    assert vt.datasets.pancreas(tmp_path / "a.h5ad").shape == adata.shape
    monkeypatch.setenv("VELOTREE_PANCREAS", str(tmp_path / "a.h5ad"))
    assert vt.datasets.pancreas().shape == adata.shape
