"""Landmarks, threads and Dask."""

import anndata as ad
import numpy as np
import pytest
from helpers import assert_same_tree, check_tree, round_trip
from scipy import sparse

import velotree as vt


@pytest.fixture(scope="module")
def many():
    return vt.datasets.simulate(n_cells=12_000, n_genes=100, velocity_noise=1)


def test_landmarks_lose_no_accuracy(many):
    small = vt.metrics.evaluate(vt.tl.tree(many[:5000].copy(), copy=True))
    large = vt.tl.tree(many, copy=True)
    check_tree(large)
    scores = vt.metrics.evaluate(large)
    assert scores["tips"] == small["tips"] == 3
    assert scores["order"] > small["order"] - 0.5
    assert scores["branch"] > small["branch"] - 0.03
    assert list(large.obsp) == ["velotree_tree"]
    starts = [curve[0] for curve in vt.get.curves(large)]
    np.testing.assert_array_equal(starts, large.obsm["X_velotree"])


@pytest.mark.parametrize("flavor", ["robust", "paper"])
def test_a_root_that_is_no_landmark(adata, flavor):
    vt.pp.reduce(adata, n_landmarks=150)
    others = adata.obs.drop(adata.obs_names[adata.uns["velotree"]["landmarks"]])
    vt.tl.tree(adata, root=others["true_time"].idxmin(), flavor=flavor)
    check_tree(adata)
    assert adata.obs["velotree_pseudotime"].idxmin() == others["true_time"].idxmin()


def test_threads_do_not_change_the_tree(many):
    one, two = (vt.tl.tree(many, n_landmarks=1500, n_jobs=n, copy=True) for n in (1, 2))
    assert_same_tree(one, two, exact=True)


def test_the_double_sum_is_refused_at_once():
    huge = ad.AnnData(sparse.csr_matrix((100_000, 5)))
    with pytest.raises(ValueError, match=r"74\.5 GiB.*tol="):
        vt.tl.tree(huge, exact=True)


def test_a_sparse_matrix_is_never_dense_as_a_whole(adata, monkeypatch):
    adata.X, adata.layers["velocity"] = map(sparse.csr_matrix, (adata.X, adata.layers["velocity"]))
    shapes, real = [], sparse.csr_matrix.toarray
    monkeypatch.setattr(sparse.csr_matrix, "toarray", lambda m: shapes.append(m.shape) or real(m))
    vt.tl.tree(adata)
    vt.tl.rank_genes(adata)
    assert shapes
    assert adata.shape not in shapes


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", processes=True, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
def test_lazy_zarr_on_a_cluster_equals_memory(client, tmp_path, kind):
    from distributed import get_task_stream

    adata = vt.datasets.simulate(n_cells=2500, n_genes=100, velocity_noise=1)
    adata.X, adata.layers["velocity"] = kind(adata.X), kind(adata.layers["velocity"])
    adata.var["velocity_genes"] = np.arange(100) > 5
    round_trip(adata, tmp_path, "zarr")
    lazy = ad.experimental.read_lazy(tmp_path / "a.zarr")
    arguments = {"n_landmarks": 600, "groupby": "true_segment"}
    with get_task_stream(client) as stream:
        vt.tl.tree(lazy, **arguments)
    assert sum("_call" in str(task["key"]) for task in stream.data) >= 3  # one for each pass
    assert len(client.nthreads()) == 2
    assert hasattr(lazy.X, "dask")
    vt.tl.tree(adata, **arguments)
    for each in (lazy, adata):
        vt.tl.rank_genes(each)
    np.testing.assert_allclose(
        *(vt.get.ranked_genes(a)["score"] for a in (lazy, adata)), rtol=0.02, atol=0.02
    )
    vt.pl.tree(lazy, color=["gene1", "true_segment"], show=False)
    with pytest.warns(vt.VelotreeWarning, match="before this refit"):
        vt.tl.tree(lazy, n_comps=5)
    vt.tl.tree(lazy, **arguments)
    assert_same_tree(lazy.to_memory(), adata)
