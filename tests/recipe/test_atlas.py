"""Lazy counts give lazy results, and the command streams them."""

import itertools
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext

import anndata as ad
import h5py
import numpy as np
import pytest
from counting import COUNTS, assert_same_velocity, counts_only, with_silent_genes
from helpers import assert_same_tree, fit, round_trip
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import sparse

import velotree as vt
from velotree._cli import main, samples, stored_matrices, writer
from velotree._core import parallel
from velotree._data import checksums, tasks
from velotree._data.blocks import dense, is_dask, lazy
from velotree._recipe import fitted_counts, layers, moments, steady_state

distributed = pytest.importorskip("distributed")
RESULTS = ("Ms", "Mu", "velocity")


@pytest.fixture
def counts(monkeypatch):
    """A few cells, cut into as many blocks as an atlas."""
    monkeypatch.setattr(fitted_counts, "SHARD", 256)
    monkeypatch.setattr(moments, "ROWS", 128)
    monkeypatch.setattr(stored_matrices, "ROWS", 128)
    monkeypatch.setattr(samples, "STREAM_ABOVE", 100)
    return counts_only("bifurcating", n_cells=700, n_genes=100, depth=2)


def lazily(adata, kind=sparse.csr_matrix):
    out = adata.copy()
    for name in COUNTS:
        out.layers[name] = lazy(kind(adata.layers[name].toarray()), 100)
    return out


@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        (np.asarray, {"mode": "stochastic"}),
        (sparse.csr_matrix, {"n_top_genes": 60, "subset": True}),
        (sparse.csr_array, {"n_top_genes": 60, "batch_key": "half"}),
    ],
)
def test_lazy_equals_memory(counts, monkeypatch, kind, options):
    monkeypatch.setattr(layers, "DENSE_UP_TO", 0)
    monkeypatch.setattr(steady_state, "LAZY_VALUES", 30_000)
    counts = with_silent_genes(counts, 50)
    counts.obs["half"] = np.arange(700) % 2
    counts.layers["spliced"] = sparse.diags(1.0 * (np.arange(700) % 90 > 0)) @ counts.X
    got, want = (
        vt.pp.recipe_velocity(a, copy=True, **options) for a in (lazily(counts, kind), counts)
    )
    assert all(is_dask(got.layers[name]) for name in RESULTS)
    assert got.layers.keys() == want.layers.keys()
    assert_same_velocity(got, want)
    for name in RESULTS:
        np.testing.assert_array_equal(dense(got.layers[name]), dense(want.layers[name]))
    assert not dense(got.layers["Mu"])[::90].any()


def test_the_steady_state_of_a_sample_gives_the_same_tree(counts, monkeypatch):
    monkeypatch.setattr(steady_state, "LAZY_CELLS", 350)
    got, want = (fit(vt.pp.recipe_velocity(a, copy=True)) for a in (lazily(counts), counts))
    ratio = (got.var["velocity_gamma"] / want.var["velocity_gamma"]).dropna()
    assert 0 < np.median(np.abs(ratio - 1)) < 0.02
    assert got.obs["velotree_pseudotime"].corr(want.obs["velotree_pseudotime"]) > 0.99
    assert (got.obs["velotree_segment"] == want.obs["velotree_segment"]).mean() > 0.97


def test_the_users_scheduler_and_n_jobs_are_obeyed(counts):
    from dask import config
    from dask.callbacks import Callback

    def threads(**options):
        seen = set()
        with Callback(posttask=lambda *arguments: seen.add(arguments[-1])):
            vt.pp.recipe_velocity(lazily(counts), **options)
        return seen

    assert len(threads(n_jobs=1)) == 1
    used = threading.Event()
    with ThreadPoolExecutor(1, initializer=used.set) as pool, config.set(scheduler=pool):
        threads()
    assert used.is_set()


@pytest.mark.parametrize("bars", [False, True])
@pytest.mark.parametrize("cluster", [False, True])
def test_long_work_shows_dasks_bar(monkeypatch, capsys, cluster, bars):
    from dask import delayed

    monkeypatch.setattr(parallel, "BAR_DELAY", 0.01)
    options = {
        "host": "127.0.0.1",
        "protocol": "tcp",
        "processes": False,
        "dashboard_address": None,
    }
    scheduler = distributed.Client(**options) if cluster else nullcontext()
    with scheduler, parallel.resources(1, bars=bars):
        assert tasks.run([delayed(time.sleep)(0.5)], "") == [None]
    assert ("Completed" in "".join(capsys.readouterr())) == bars


def test_a_cluster_that_loses_a_worker(counts, tmp_path, monkeypatch):
    round_trip(counts, tmp_path, "zarr")
    adata, moments_of_cells = (
        ad.experimental.read_lazy(tmp_path / "a.zarr"),
        moments.moments_of_cells,
    )
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        distributed.Client(cluster) as client,
    ):

        def after_a_loss(found, *arguments):
            key = found.shards[0].key
            holder = client.who_has()[key][0]
            os.kill(client.run(os.getpid, workers=[holder])[holder], signal.SIGTERM)
            return moments_of_cells(found, *arguments)

        with monkeypatch.context() as patch:
            patch.setattr(steady_state, "moments_of_cells", after_a_loss)
            vt.pp.recipe_velocity(adata)
        with distributed.get_task_stream(client) as stream:
            vt.tl.tree(adata)
        ran = {str(task["key"]).strip("('").split("-")[0] for task in stream.data}
        assert "moments" in ran
        assert "_stack_blocks" not in ran  # the counts are not read again
    vt.pp.recipe_velocity(counts)
    vt.tl.tree(counts)
    assert_same_velocity(adata := adata.to_memory(), counts)  # with the cluster gone
    assert_same_tree(adata, counts)


@pytest.mark.parametrize(
    ("source", "target", "kind"),
    [
        ("zarr", "zarr", sparse.csr_matrix),
        ("h5ad", "zarr", np.asarray),
        ("h5ad", "h5ad", sparse.csc_matrix),
    ],
)
def test_the_command_streams(counts, tmp_path, monkeypatch, source, target, kind):
    for name in COUNTS:
        counts.layers[name] = kind(counts.layers[name].toarray())
    counts.raw = counts
    round_trip(counts, tmp_path, source)
    out, lazy_layers, tree = tmp_path / f"out.{target}", [], vt.tl.tree

    def spy(adata, **arguments):
        lazy_layers.extend(name for name in adata.layers if is_dask(adata.layers[name]))
        tree(adata, **arguments)

    with monkeypatch.context() as patch:
        patch.setattr(vt.tl, "tree", spy)
        assert main([str(tmp_path / f"a.{source}"), "-o", str(out)]) == 0
    assert set(lazy_layers) >= {*COUNTS, *RESULTS}
    got = getattr(ad, f"read_{target}")(out)
    for ours, theirs in ((got, counts), (got.raw, counts.raw)):
        np.testing.assert_array_equal(dense(ours.X), dense(theirs.X))
    np.testing.assert_array_equal(*(dense(a.layers["unspliced"]) for a in (got, counts)))
    vt.pp.recipe_velocity(counts)
    assert_same_velocity(got, counts)
    assert_same_tree(got, fit(counts))
    vt.tl.rank_genes(got)


@given(
    arrays(
        st.sampled_from(["f4", "f8", ">f4", "u2", "i8", "?"]),
        array_shapes(min_dims=2, max_dims=2, max_side=12),
    ),
    st.integers(1, 12),
    st.integers(1, 12),
)
@settings(max_examples=30, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_a_streamed_layer_reads_back_as_anndata_reads_it(tmp_path, monkeypatch, x, written, read):
    monkeypatch.setattr(stored_matrices, "ROWS", read)
    adata = ad.AnnData(shape=x.shape, layers={"a": lazy(x[::-1], written), "b": lazy(x, written)})
    writer.write(adata, path := tmp_path / "a.h5ad")
    for each in (adata, ad.read_h5ad(path)):
        np.testing.assert_array_equal(dense(each.layers["a"]), x[::-1])
        np.testing.assert_array_equal(dense(each.layers["b"]), x)


def test_damage_that_shows_midway(counts, tmp_path, capsys):
    round_trip(counts, tmp_path, "zarr")
    chunks = (path for path in (tmp_path / "a.zarr/layers").rglob("*") if path.is_file())
    chunk = max(chunks, key=lambda path: path.stat().st_size)
    chunk.write_bytes(bytes(chunk.stat().st_size))
    assert main([str(tmp_path / "a.zarr")]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert "a.zarr" in line


@pytest.mark.parametrize("array", ["indices", "indptr"])
def test_a_damaged_index_in_a_streamed_file(counts, tmp_path, capsys, array):
    round_trip(counts, tmp_path, "h5ad")
    with h5py.File(tmp_path / "a.h5ad", "r+") as file:
        file[f"layers/unspliced/{array}"][-300] = 10**8
    assert main([str(tmp_path / "a.h5ad"), "-o", str(tmp_path / "out.h5ad")]) == 1
    assert "layers/unspliced" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["a.h5ad"]


def test_a_lazy_file_is_subset_refitted_and_written(counts, tmp_path):
    round_trip(counts, tmp_path, "h5ad")
    adata = ad.experimental.read_lazy(tmp_path / "a.h5ad")
    for each in (adata, counts):
        vt.pp.recipe_velocity(each, mode="stochastic", n_top_genes=60, subset=True)
        vt.pp.recipe_velocity(each)
    assert "variance_velocity" not in adata.layers
    adata.obs, adata.var, adata.uns = adata.obs.to_memory(), adata.var.to_memory(), {}
    assert_same_velocity(round_trip(adata, tmp_path, "zarr"), counts)


def test_several_samples_stream(counts, tmp_path):
    round_trip(counts[:300], tmp_path, "h5ad"), round_trip(counts[300:, ::-1], tmp_path, "zarr")
    out = tmp_path / "out.zarr"
    assert main([str(tmp_path / "a.h5ad"), str(tmp_path / "a.zarr"), "-o", str(out)]) == 0
    assert_same_velocity(ad.read_zarr(out), vt.pp.recipe_velocity(counts, copy=True))


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_the_old_output(counts, tmp_path, monkeypatch, request, stop):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    round_trip(counts, tmp_path, "h5ad"), round_trip(counts[:30], tmp_path, "zarr")
    write, calls = writer._write_blocks, itertools.count()

    def interrupted(*arguments):
        if next(calls) == 10:  # the first three are the rehearsal's
            signal.raise_signal(stop)
        write(*arguments)

    monkeypatch.setattr(writer, "_write_blocks", interrupted)
    monkeypatch.setattr(writer._check, "threads", lambda _: 2)
    assert main([str(tmp_path / "a.h5ad"), "-o", str(tmp_path / "a.zarr")]) == 130
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.h5ad", "a.zarr"]
    assert ad.read_zarr(tmp_path / "a.zarr").n_obs == 30


def test_a_lazy_velocity_is_checked_once_and_again_when_it_changes(adata, monkeypatch):
    adata.layers["velocity"] = lazy(adata.layers["velocity"], 100)
    kept = np.arange(400)
    before = checksums.gene_sums([adata.layers["velocity"]], kept)
    with monkeypatch.context() as patch:
        patch.setattr(checksums, "row_tasks", None)
        assert (checksums.gene_sums([adata.layers["velocity"]], kept) == before).all()
    adata.layers["velocity"][3, 7] = 99
    changed = (checksums.gene_sums([adata.layers["velocity"]], kept) != before)[0]
    assert np.flatnonzero(changed).tolist() == [7]
