"""No output destroys an input, and each is whole or absent."""

import os
import stat
import subprocess
import sys
from io import BytesIO, TextIOWrapper

import anndata as ad
import pytest
from helpers import round_trip

import velotree as vt
from velotree._cli import main, samples
from velotree._files import replacing

posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes, pipes or limits")


def command(*arguments):
    return main(list(map(str, arguments)))


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    "line",
    [
        "mu.zarr/mod/rna -o mu.zarr --overwrite",
        "link -o mu.zarr",
        "star -o mu.zarr",
        "mu.zarr/mod/rna -o link/obs/out.h5ad",
        "link --plot mu.zarr/mod/rna/tree.png",
        "star -o star/spliced.mtx --overwrite",
        "star -o star/features.tsv",
        "kb -o kb/counts_filtered/adata.h5ad",
        "star -o a.zarr --plot a.zarr/tree.png",
    ],
)
@posix
def test_an_output_never_overlaps_an_input(tmp_path, monkeypatch, capsys, line):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(samples, "load", None)
    for zarr in ("a.zarr", "mu.zarr", "mu.zarr/mod/rna"):
        for table in ("obs", "var"):
            (tmp_path / zarr / table).mkdir(parents=True)
    for name in ("star/spliced.mtx", "kb/counts_filtered/adata.h5ad"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("mine")
    (tmp_path / "link").symlink_to("mu.zarr/mod/rna")
    before = contents(tmp_path)
    assert command(*line.split()) == 1
    assert len(capsys.readouterr().err.splitlines()) == 1
    assert contents(tmp_path) == before


@posix
def test_a_replaced_folder_or_picture_keeps_its_permissions(fitted, tmp_path):
    (folder := tmp_path / "a.zarr").mkdir(0o750)
    (folder / "old").touch()
    with replacing(folder) as draft:
        (draft / "obs").mkdir(parents=True)
        (draft / "obs" / "new").touch()
    (picture := tmp_path / "tree.svg").touch(0o600)
    (tmp_path / "link.svg").symlink_to(picture)
    vt.pl.tree(fitted, save=tmp_path / "link.svg", show=False)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (folder, picture)] == [0o750, 0o600]
    assert [path.name for path in folder.iterdir()] == ["obs"]
    assert "<svg" in picture.read_text()


@posix
@pytest.mark.parametrize("flag", ["-o", "--plot"])
def test_a_pipe_is_refused(tmp_path, capsys, flag):
    os.mkfifo(pipe := tmp_path / "pipe")
    assert command(flag, pipe) == 1
    assert "is a pipe" in capsys.readouterr().err
    assert pipe.is_fifo()


FULL_DISK = """
import resource, sys, pathlib, anndata, numpy
from velotree._cli import writer
from velotree._files import replacing
adata = anndata.AnnData(numpy.random.default_rng(0).random((4000, 1000), "f4"))
resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))
for path in sorted(pathlib.Path(sys.argv[1]).iterdir()):
    try:
        with replacing(path) as draft:
            writer.write(adata, draft)
    except OSError as error:
        print(error)
"""


@posix
def test_a_full_disk_leaves_the_old_output_and_nothing_else(tmp_path):
    (tmp_path / "a.h5ad").write_text("old")
    (tmp_path / "a.zarr" / "obs").mkdir(parents=True)
    before = contents(tmp_path)
    line = [sys.executable, "-Wignore", "-c", FULL_DISK, tmp_path]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert (done.stdout.count("It was not replaced"), done.stderr) == (2, "")
    assert contents(tmp_path) == before


FULL_AT_ANY_POINT = """
import resource, sys, pathlib, scipy.sparse, velotree
from velotree._cli import writer
from velotree._files import replacing
adata = velotree.datasets.simulate(n_cells=300, n_genes=50)
adata.layers["spliced"] = scipy.sparse.csr_matrix(adata.layers["spliced"])
writer.write(adata, path := pathlib.Path(sys.argv[1]))
size = path.stat().st_size
for limit in range(size - 1, 0, -size // 40):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    try:
        with replacing(path) as draft:
            writer.write(adata, draft)
    except OSError as error:
        print(error)
"""


@posix
def test_hdf5_outlives_a_full_disk_at_any_point(tmp_path):
    line = [sys.executable, "-Wignore", "-c", FULL_AT_ANY_POINT, tmp_path / "a.h5ad"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    assert (done.stdout.count("It was not replaced"), done.stderr) == (40, "")
    assert ad.read_h5ad(tmp_path / "a.h5ad").n_obs == 300


def test_a_picture_that_needs_a_missing_program(fitted, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", "")
    with pytest.raises(ValueError, match="needs a program"):
        vt.pl.tree(fitted, save=tmp_path / "tree.pgf", show=False)
    assert not list(tmp_path.iterdir())


def test_odd_labels_stay_text(adata, tmp_path, monkeypatch):
    odd = {"A": "", "B": "\N{GREEK SMALL LETTER BETA}\x1b[2J", "C": "a$^$\nb"}
    adata.obs["type"] = adata.obs["true_segment"].map(odd)
    round_trip(adata, tmp_path, "h5ad")
    monkeypatch.setattr(sys, "stdout", console := TextIOWrapper(BytesIO(), "ascii"))
    assert command(tmp_path / "a.h5ad", "--groupby", "type", "-o", tmp_path / "b.h5ad") == 0
    rows = console.buffer.getvalue().decode().splitlines()[2:]
    assert {row.split()[0] for row in rows} == {"S", r"\u03b2\x1b[2J", r"a$^$\nb"}
    (line,) = vt.get.newick(ad.read_h5ad(tmp_path / "b.h5ad"), level="segments").splitlines()
    assert r"'a$^$\nb':" in line
