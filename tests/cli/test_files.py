"""The files of each counter, as the command reads them."""

import gzip
import zipfile

import anndata as ad
import h5py
import numpy as np
import pytest
from counting import COUNTS, counts_only
from helpers import check_tree, round_trip
from scipy import io

import velotree as vt
from velotree._cli import files, main, samples
from velotree._data import blocks, scales


@pytest.fixture
def counts():
    return counts_only("bifurcating", n_cells=400, n_genes=100, depth=2)


def starsolo(folder, adata, *, zipped=False):
    folder.mkdir(parents=True)
    for name, ours in zip((*COUNTS, "ambiguous"), (*COUNTS, "unspliced"), strict=True):
        io.mmwrite(folder / f"{name}.mtx", adata.layers[ours].T.astype(int))
    (folder / "barcodes.tsv").write_text("".join(f"{name}\n" for name in adata.obs_names))
    features = (f"ID{name}\t{name}\tGene Expression\n" for name in adata.var_names)
    (folder / "features.tsv").write_text("".join(features))
    for path in list(folder.iterdir()) if zipped else ():
        path.with_name(f"{path.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    return folder


def assert_same_counts(got, want):
    assert (list(got.obs_names), list(got.var_names)) == (
        list(want.obs_names),
        list(want.var_names),
    )
    for name in COUNTS:
        assert (got.layers[name] != want.layers[name]).nnz == 0


@pytest.mark.parametrize("zipped", [False, True])
def test_starsolo_from_any_level(counts, tmp_path, zipped):
    counts.var_names = ["NA", "7", *counts.var_names[2:]]
    cells = starsolo(tmp_path / "x_Solo.out" / "Velocyto" / "filtered", counts, zipped=zipped)
    starsolo(cells.with_name("raw"), counts[:50])
    for path in (cells, *cells.parents[:3]):
        assert_same_counts(files.read(path), counts)


def test_starsolos_tables_as_windows_saves_them(counts, tmp_path):
    for path in starsolo(tmp_path / "filtered", counts).glob("*.tsv"):
        path.write_text(path.read_text(), "utf-8-sig", newline="\r\n")
    assert_same_counts(files.read(tmp_path), counts)


def test_starsolos_empty_droplets(counts, tmp_path):
    starsolo(tmp_path / "Velocyto" / "raw", counts)
    with pytest.warns(vt.VelotreeWarning, match="Filter them"):
        assert_same_counts(files.read(tmp_path), counts)
    starsolo(tmp_path / "Gene" / "filtered", counts[::2])
    with pytest.warns(vt.VelotreeWarning, match="Took the 200 cells"):
        assert_same_counts(files.read(tmp_path / "Velocyto"), counts[::2])


def test_starsolo_with_a_part_wrong_or_missing(counts, tmp_path):
    folder = starsolo(tmp_path / "filtered", counts)
    (folder / "barcodes.tsv").write_text("A\nB\n")
    with pytest.raises(OSError, match=r"barcodes\.tsv: it has 2 rows.*needs 400"):
        files.read(folder)
    (folder / "features.tsv").unlink()
    with pytest.raises(OSError, match=r"lacks features\.tsv"):
        files.read(folder)


def test_several_samples(counts, tmp_path):
    paths = [tmp_path / day / "Solo.out" for day in ("D14", "D2")]
    for path, cells in zip(paths, (counts[::2].copy(), counts[1::2].copy()), strict=True):
        cells.obs_names = counts.obs_names[:200]
        starsolo(path / "Velocyto" / "filtered", cells)
    out = tmp_path / "out.h5ad"
    assert main([str(paths[0]), "--batch-key", "sample", str(paths[1]), "-o", str(out)]) == 0
    check_tree(result := ad.read_h5ad(out))
    assert list(result.obs["sample"]) == ["D14"] * 200 + ["D2"] * 200
    assert result.obs_names.is_unique
    assert result.obsm["velotree_lineages"].shape[1] == 2


def test_samples_of_different_counters(counts, tmp_path):
    first, second = counts[:200].copy(), counts[200:, :4:-1].copy()
    second.layers["mature"], second.layers["nascent"] = map(second.layers.pop, COUNTS)
    first.obs["sample"], second.obs["sample"] = 1, "two"
    round_trip(first, tmp_path, "h5ad"), round_trip(second, tmp_path, "zarr")
    with pytest.warns(vt.VelotreeWarning) as doubts:
        joined = samples.load([tmp_path / "a.h5ad", tmp_path / "a.zarr"])
    assert_same_counts(joined[:, counts.var_names[5:]], counts[:, 5:])
    for text in ("95 genes", "'velotree_sample' names", "mature, nascent"):
        assert any(text in str(doubt.message) for doubt in doubts)
    assert set(round_trip(joined, tmp_path, "h5ad").obs["sample"]) == {"1", "two"}
    with pytest.raises(ValueError, match="named twice"):
        samples.load([tmp_path / "a.h5ad"] * 2)


def test_kb_pythons_loom(counts, tmp_path):
    with h5py.File(path := tmp_path / "adata.loom", "w") as file:
        file["matrix"] = counts.X.T.toarray()
        for name in COUNTS:
            file[f"layers/{name}"] = counts.layers[name].T.toarray()
        file["row_attrs/target_name"] = np.array(list(counts.var_names), "S")
        file["col_attrs/barcode"] = np.array(list(counts.obs_names), "S")
        file["col_attrs/type"] = np.array(["&#946; cell &para"] * 400, "S")
    assert_same_counts(got := files.read(path), counts)
    assert set(got.obs["type"]) == {"\N{GREEK SMALL LETTER BETA} cell &para"}


def test_seuratdisks_h5ad_is_written_back(adata, tmp_path):
    adata.raw = adata
    round_trip(adata, tmp_path, "h5ad")
    with h5py.File(tmp_path / "a.h5ad", "r+") as file:
        del file["raw/var"]
        for group in (file, file["raw"]):
            group.attrs.clear()
        var = file["raw"].create_group("var")
        var.create_dataset("_index", data=list(adata.var_names), dtype=h5py.string_dtype())
        var.attrs["_index"] = "_index"
    assert main([str(tmp_path / "a.h5ad"), "-o", str(tmp_path / "out.h5ad")]) == 0
    assert list(ad.read_h5ad(tmp_path / "out.h5ad").raw.var_names) == list(adata.var_names)


def hdf5(*groups):
    def write(path):
        with h5py.File(path, "w") as file:
            for group in groups:
                file.create_group(group)

    return write


def folder_of(name):
    return lambda path: (path / name).mkdir(parents=True)


@pytest.mark.parametrize(
    ("name", "write", "kind"),
    [
        ("a.h5mu", hdf5("mod", "obs"), "MuData"),
        ("a.h5ad", hdf5("assays"), "h5Seurat"),
        ("a.h5", hdf5("matrix"), "Cell Ranger"),
        ("a.h5", hdf5("other"), "not known"),
        ("a.loom.gz", lambda path: path.write_bytes(gzip.compress(b"\x89HDF")), "gzip"),
        ("a.rds", lambda path: path.write_bytes(gzip.compress(b"X\n\0\0")), "R object"),
        ("a.bam", lambda path: path.write_bytes(gzip.compress(b"BAM\1")), "aligned reads"),
        ("a.zip", lambda path: zipfile.ZipFile(path, "w").writestr("a", "b"), "archive"),
        ("a.mtx", lambda path: io.mmwrite(path, np.eye(2)), "Matrix Market"),
        ("a.csv", lambda path: path.write_text("gene,cell\n"), "table"),
        ("a.zarr", folder_of("mod"), "MuData"),
        ("kb", folder_of("counts_unfiltered"), "kb-python's output"),
        ("outs", folder_of("filtered_feature_bc_matrix"), "no spliced"),
    ],
)
def test_other_kinds_are_named(tmp_path, name, write, kind):
    write(tmp_path / name)
    with pytest.raises(OSError, match=f" is .*{kind}.*velotree reads"):
        files.read(tmp_path / name)


@pytest.mark.parametrize("compression", [None, "gzip"])
@pytest.mark.parametrize("layer", ["spliced", "dense"])
def test_a_few_rows_of_a_streamed_file_equal_those_of_a_whole_pass(
    counts, tmp_path, monkeypatch, layer, compression
):
    counts.layers["dense"] = whole = counts.layers["spliced"].toarray()
    counts.write_h5ad(tmp_path / "a.h5ad", compression=compression)
    matrix = files.read(tmp_path / "a.h5ad", stream=True).layers[layer]
    rows, genes = np.array([0, 7, 8, 200, 399]), np.array([1, 50, 99])
    with monkeypatch.context() as patch:
        patch.setattr(blocks, "row_tasks", None)  # which a whole pass needs
        found = scales.sample(matrix, rows, genes)
    np.testing.assert_array_equal(found, whole[np.ix_(rows, genes)])
    np.testing.assert_array_equal(scales.sample(matrix + matrix, rows), 2 * whole[rows])
