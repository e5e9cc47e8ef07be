"""The command."""

import anndata as ad
import h5py
import matplotlib.pyplot as plt
import pytest
from helpers import check_tree, round_trip

from velotree._cli import main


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
        raise OSError("No space left on device")

    monkeypatch.setattr(ad.AnnData, "write_h5ad", half)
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
    del adata.layers["velocity"]
    round_trip(adata, source.parent, "h5ad")
    assert "recipe_velocity" in fails(capsys, source)
