"""The command."""

import errno
import subprocess
import sys
import warnings

import anndata as ad
import h5py
import matplotlib.pyplot as plt
import numba
import numpy as np
import pytest
from experiments import with_days
from helpers import check_tree, round_trip
from scipy import sparse

import velotree as vt
from velotree._cli import main, samples, writer
from velotree._core import parallel
from velotree._core.graph import graph


@pytest.fixture
def source(adata, tmp_path):
    round_trip(adata, tmp_path, "h5ad")
    return tmp_path / "a.h5ad"


def fails(capsys, *arguments):
    assert main(list(map(str, arguments))) == 1
    (line,) = capsys.readouterr().err.splitlines()
    return line


def test_demo(tmp_path, capsys):
    assert main(["-o", str(tmp_path / "out.h5ad"), "--plot", str(tmp_path / "tree.png")]) == 0
    check_tree(ad.read_h5ad(tmp_path / "out.h5ad"))
    assert plt.imread(tmp_path / "tree.png").std() > 0.05
    assert "n_cells" in capsys.readouterr().out
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.h5ad", "tree.png"]


def test_the_input_is_replaced_only_when_told(source, capsys):
    before = source.read_bytes()
    assert "--overwrite" in fails(
        capsys, source, "-o", source.parent / ".." / source.parent.name / source.name
    )
    assert source.read_bytes() == before
    assert main([str(source), "-o", str(source), "--overwrite", "--root", "true_segment=A"]) == 0
    check_tree(ad.read_h5ad(source))


def test_a_failed_write_leaves_the_old_output(source, capsys, monkeypatch):
    def half(_, path):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(writer, "_write_annotations", half)
    out = source.with_name("out.h5ad")
    out.write_text("old")
    assert "No space" in fails(capsys, source, "-o", out)
    assert out.read_text() == "old"
    assert len(list(source.parent.iterdir())) == 2


def test_bad_files_get_one_line(source, adata, capsys):
    assert "no file" in fails(capsys, source.with_name("missing.h5ad"))
    assert "Cannot write" in fails(capsys, source, "-o", source.parent / "no" / "out.h5ad")
    source.write_bytes(source.read_bytes()[:5000])
    assert "not a whole h5ad" in fails(capsys, source)
    source.write_text("gene,cell\n")
    assert "not a whole h5ad" in fails(capsys, source)
    with h5py.File(source, "w") as foreign:
        foreign["matrix"] = [1, 2]
    assert "h5ad" in fails(capsys, source)
    del adata.layers["velocity"], adata.layers["unspliced"]
    round_trip(adata, source.parent, "h5ad")
    assert "--vkey" in fails(capsys, source)


@pytest.mark.parametrize("kind", ["h5ad", "zarr", "loom"])
def test_counts_in_any_file(kind, tmp_path):
    cells = vt.datasets.simulate("bifurcating", n_cells=600, depth=2)
    del cells.layers["velocity"]
    source, out = tmp_path / f"a.{kind}", tmp_path / "out.zarr"
    if kind == "loom":
        layers = {name: cells.layers[name].T for name in ("spliced", "unspliced")}
        names = {
            "CellID": np.array(cells.obs_names),
            "true_segment": np.array(cells.obs["true_segment"]),
        }
        loompy = pytest.importorskip("loompy")
        loompy.create(
            str(source), {"": cells.X.T, **layers}, {"Gene": np.array(cells.var_names)}, names
        )
    else:
        round_trip(cells, tmp_path, kind)
    for _ in range(2):
        assert main([str(source), "-o", str(out), "--groupby", "true_segment"]) == 0
    result = ad.read_zarr(out)
    assert sorted(result.obsm["velotree_lineages"]) == ["B", "C"]
    assert list(result.obs_names) == list(cells.obs_names)


def test_what_the_user_knows(adata, tmp_path, capsys):
    with_days(adata, 3, 0.2).obs["sample"] = np.arange(400) % 2
    adata.layers["velocity"] *= -1
    round_trip(adata, tmp_path, "h5ad")
    common = [str(tmp_path / "a.h5ad"), "-o", str(tmp_path / "out.h5ad"), "--batch-key", "sample"]
    for flags in ("--time-key day --n-tips 2", "--root day=0,1 --tips true_segment=B,C"):
        assert main([*common, *flags.split()]) == 0
        assert vt.metrics.evaluate(ad.read_h5ad(tmp_path / "out.h5ad"))["order"] > 95
        assert "warning" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--root nobody", "nobody"),
        ("--n-tips 0", "`n_tips` must be"),
        ("--velocity-rep v", "`velocity_rep` needs `use_rep`"),
        ("--batch-key true_time", "does not name batches"),
        ("--mask-obs true_time", "`mask_obs` must be"),
        ("--mode stochastic --min-shared-counts 9999999", "Lower min_shared_counts"),
        ("-o out.loom", "Give -o"),
        ("--plot tree.docx", "Unknown format of picture"),
    ],
)
def test_a_wrong_flag_gets_one_line(source, capsys, flags, message):
    assert message in fails(capsys, source, *flags.split())


def test_the_help_says_how_messages_name_flags(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    assert "connect=False is --no" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    "flags",
    [
        "--groupby nothing",
        "--time-key true_segment",
        "--mask-var nothing",
        "--covariates true_time,nothing",
        "--covariates true_segment",
        "--root true_segment=Z",
        "--root nobody",
        "--tips Z --groupby true_segment",
        "--n-tips 2 --tips cell1",
        "--xkey nothing",
        "--basis nothing --plot {}/tree.png",
        "--plot {}/tree.docx",
        "-o {}/same.png --plot {}/same.png",
    ],
)
def test_mistakes_are_found_before_the_long_work(source, capsys, monkeypatch, flags):
    monkeypatch.setattr(vt.pp, "recipe_velocity", None)
    fails(capsys, source, "--mode", "stochastic", *flags.replace("{}", str(source.parent)).split())


def test_what_cannot_be_written_is_found_before_the_long_work(adata, tmp_path, capsys, monkeypatch):
    adata.uns["mine"] = object()
    monkeypatch.setattr(vt.datasets, "simulate", lambda **_: adata)
    monkeypatch.setattr(vt.tl, "tree", None)
    assert "mine" in fails(capsys, "-o", tmp_path / "out.h5ad")
    assert not list(tmp_path.iterdir())


def test_numbered_groups_get_a_legend_and_stay_numbers(adata, tmp_path):
    adata.obs["Clusters"] = adata.obs["true_segment"].cat.codes.astype(int)
    round_trip(adata, tmp_path, "h5ad")
    out, flags = tmp_path / "OUT.ZARR", ["--groupby", "Clusters", "--plot", str(tmp_path / "t.png")]
    assert main([str(tmp_path / "a.h5ad"), "-o", str(out), *flags]) == 0
    assert [text.get_text() for text in plt.gcf().axes[0].get_legend().texts] == ["0", "1", "2"]
    assert ad.read_zarr(out).obs["Clusters"].dtype == int


def test_an_unknown_velocity_beside_counts_is_named(adata, tmp_path, capsys):
    adata.layers["newvelo"] = adata.layers.pop("velocity")
    round_trip(adata, tmp_path, "h5ad")
    assert main([str(tmp_path / "a.h5ad")]) == 0
    assert "also 'newvelo'. Choose with vkey=" in capsys.readouterr().err


def test_covariates_and_masked_genes_reach_the_recipe_and_the_tree(adata, tmp_path):
    adata.obs["a"], adata.obs["b"] = np.random.default_rng(0).random((2, 400))
    adata.var["keep"] = np.arange(100) < 80
    round_trip(adata, tmp_path, "h5ad")
    flags = ["--mode", "deterministic", "--covariates", "a,b", "--mask-var", "keep", "-o"]
    assert main([str(tmp_path / "a.h5ad"), *flags, str(tmp_path / "out.h5ad")]) == 0
    got = ad.read_h5ad(tmp_path / "out.h5ad")
    with warnings.catch_warnings(action="ignore"):
        vt.pp.recipe_velocity(adata, covariates=["a", "b"], mask_var="keep")
    np.testing.assert_allclose(got.layers["Ms"], adata.layers["Ms"], rtol=1e-5)
    assert list(got.uns["velotree"]["params"]["covariates"]) == ["a", "b"]
    assert len(got.uns["velotree"]["input"]["left_out"]) == 20


def test_flags_that_do_nothing_say_so(source, capsys):
    assert main([str(source), "--subset", "--basis", "umap"]) == 0
    assert len(capsys.readouterr().err.splitlines()) == 2


@pytest.mark.parametrize(
    ("options", "heard"),
    [
        (["ignore"], False),
        (["default", "i::UserWarning"], False),
        (["ignore", "default"], True),
        (["ignore::FutureWarning"], True),
    ],
    ids=str,
)
def test_pythons_flag_silences_the_command(source, capsys, monkeypatch, options, heard):
    monkeypatch.setattr(sys, "warnoptions", options)
    assert main([str(source), "--subset"]) == 0
    assert bool(capsys.readouterr().err) == heard


def test_pythons_flag_holds_after_scvelo_is_imported():
    code = "import scvelo, velotree._report as r; r.warn('a doubt')"
    done = subprocess.run([sys.executable, "-Wignore", "-c", code], capture_output=True, check=True)
    assert b"a doubt" not in done.stderr


@pytest.mark.parametrize("name", ["out.csv", "out"])
def test_an_ending_that_is_not_written_is_refused_first(capsys, tmp_path, name):
    assert ".h5ad or .zarr" in fails(capsys, tmp_path / "absent.h5ad", "-o", tmp_path / name)


def test_its_own_output_keeps_its_names(source, tmp_path):
    out = tmp_path / "b.h5ad"
    assert main([str(source), "--groupby", "true_segment", "-o", str(out)]) == 0
    vt.tl.edit(adata := ad.read_h5ad(out), rename={"B": "Neuron"})
    round_trip(adata, tmp_path, "h5ad")
    assert main([str(source), "-o", str(out)]) == 0
    assert set(ad.read_h5ad(out).obs["velotree_segment"]) == {"A", "Neuron", "C"}


@pytest.mark.parametrize("part", ["data", "indices"])
def test_a_sparse_matrix_that_has_lost_a_chunk_is_refused(adata, capsys, tmp_path, part):
    adata.X = sparse.csr_matrix(adata.X)
    round_trip(adata, tmp_path, "zarr")
    next(p for p in (tmp_path / "a.zarr/X" / part).rglob("0") if p.is_file()).unlink()
    assert "has lost 1 of" in fails(capsys, tmp_path / "a.zarr")
    if part == "indices":
        with pytest.raises(ValueError, match="chunk"):
            vt.tl.tree(ad.read_zarr(tmp_path / "a.zarr"))


def test_beside_zarr_2_a_large_input_is_read_into_memory(adata, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(samples, "STREAM_ABOVE", 100)
    monkeypatch.setattr(samples, "version", lambda _: "2.18.7")
    round_trip(adata, tmp_path, "zarr")
    assert main([str(tmp_path / "a.zarr")]) == 0
    assert "zarr 3" in capsys.readouterr().err


def test_compiling_is_announced_once(capsys, monkeypatch):
    monkeypatch.setattr(parallel.NOTICE, "is_given", False)
    with parallel.resources(1, bars=True):
        for _ in range(2):  # each time without the cache
            numba.njit(graph._rise.py_func)(np.arange(2), np.arange(2), np.ones(2), 1)
    assert capsys.readouterr().err.count("compiling") == 1
