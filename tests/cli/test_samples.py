"""Several samples are joined faithfully, and what is left out is named."""

import shutil
import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import round_trip

from velotree._cli import concatenation, samples, writer

X = np.arange(60, dtype="f4").reshape(12, 5)
IDS = [f"ENSG0{i}" for i in range(5)]
pytestmark = pytest.mark.filterwarnings("ignore:Variable names are not unique")


def halves(names="abcde"):
    """The second has its genes in reverse."""
    obs = pd.DataFrame(index=[f"c{i}" for i in range(12)])
    whole = ad.AnnData(X, obs, pd.DataFrame(index=list(names)))
    return whole[:6].copy(), whole[6:, ::-1].copy()


def join(first, second):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return concatenation.join_samples({"a": first, "b": second}), " ".join(
            str(w.message) for w in said
        )


@pytest.mark.parametrize("how", ["column", "index", "versions"])
def test_genes_are_matched_by_identifier(how):
    first, second = halves("aacde")
    first.var["gene_ids"] = IDS
    if how == "index":
        second.var_names = IDS[::-1]
    else:
        second.var["Accession"] = [i + ".7" * (how == "versions") for i in IDS[::-1]]
        second.var_names = list("Edcaa")
    first.raw, second.raw = first.copy(), second.copy()
    adata, _ = join(first, second)
    assert list(adata.var_names) == ["a", "a-1", "c", "d", "e"]
    np.testing.assert_array_equal(adata.X, X)
    np.testing.assert_array_equal(adata.raw.X, X)


@pytest.mark.parametrize("column", ["ensembl_gene_id", "GeneID", "any name"])
def test_identifiers_are_known_by_their_heading_or_their_form(column):
    first, second = halves("aacde")
    ids = [f"ENSMUSG{i:011}" for i in range(5)] if column == "any name" else IDS
    for part, own in ((first, ids), (second, ids[::-1])):
        part.var["id"], part.var[column] = range(5), own  # row numbers identify nothing
        part.var_names_make_unique()
    np.testing.assert_array_equal(join(first, second)[0].X, X)


@pytest.mark.parametrize("numbered", [False, True])
def test_a_repeated_name_without_identifiers_is_left_out(numbered):
    first, second = halves("aacde")
    first.var["gene_ids"] = IDS
    if numbered:
        first.var_names_make_unique(), second.var_names_make_unique()
    adata, said = join(first, second)
    np.testing.assert_array_equal(adata.X, X[:, 2:])
    assert "repeated names, such as 'a'" in said


def test_velocity_genes_are_those_of_every_sample():
    first, second = halves()
    first.var["velocity_genes"] = first.var_names.isin(list("abc"))
    second.var["velocity_genes"] = second.var_names.isin(list("bce"))
    adata, said = join(first, second)
    assert list(adata.var_names[adata.var["velocity_genes"]]) == ["b", "c"]
    assert "Took the 2 that all have, of 4" in said


def test_what_one_sample_lacks_is_kept_or_named(tmp_path):
    first, second = halves()
    second.obs = second.obs.assign(text="x", flag=True, count=3, kind=pd.Categorical(["k"] * 6))
    first.var["own"], first.var["score"], second.var["score"] = 1, 1, 2
    first.layers["more"], first.uns["note"], first.raw = first.X, "n", first.copy()
    first.obsm["X_umap"], first.obsp["graph"] = X[:6, :2], np.eye(6)
    first.obsm["X_pca"], second.obsm["X_pca"] = X[:6, :2], X[:6, :3]
    adata, said = join(first, second)
    with ad.settings.override(allow_write_nullable_strings=True):
        obs = round_trip(adata, tmp_path, "h5ad").obs[["text", "flag", "count", "kind"]]
    assert obs.iloc[:6].isna().all(axis=None)
    assert list(obs.iloc[6]) == ["x", True, 3, "k"]
    assert list(adata.var) == ["own"]
    assert "raw; layers more; obsm X_pca, X_umap; obsp graph; var score; uns note." in said


def test_no_column_and_no_nested_entry_is_lost_in_silence():
    first, second = halves()
    first.obs["sample"], first.obs["velotree_sample"] = "x", "y"
    first.uns["pca"], second.uns["pca"] = {"n": 2, "variance": 1}, {"n": 2, "variance": 3}
    adata, said = join(first, second)
    assert sorted(adata.obs.iloc[0]) == ["a", "x", "y"]
    assert "uns pca/variance." in said


def test_one_sample_is_known_under_another_programs_barcodes():
    first, second = halves()[0], halves()[0]
    first.obs_names = [f"{'A' * i}ACGTACGT-1" for i in range(6)]
    second.obs_names = [f"run:{name[:-2]}x" for name in first.obs_names]
    with pytest.raises(ValueError, match="named twice"):
        join(first, second)


def test_an_index_that_is_named_like_a_column_is_written(tmp_path):
    parts = halves()
    for part in parts:
        part.obs_names = pd.Index(list("uvwxyz"), name="barcodes")
        part.obs["barcodes"] = part.obs_names
    writer.free_index_names(adata := join(*parts)[0])
    writer.write(adata, tmp_path / "out.h5ad")
    assert list(ad.read_h5ad(tmp_path / "out.h5ad").obs["barcodes"]) == list("uvwxyz") * 2


@pytest.mark.parametrize("how", ["link", "copy", "zarr"])
def test_one_sample_under_two_paths_is_refused(tmp_path, how):
    round_trip(first := halves()[0], tmp_path, "h5ad")
    path, other = tmp_path / "a.h5ad", tmp_path / ("a.zarr" if how == "zarr" else "b.h5ad")
    if how == "zarr":
        round_trip(first[::-1, ::-1].copy(), tmp_path, "zarr")
    else:
        other.hardlink_to(path) if how == "link" else shutil.copy(path, other)
    with pytest.raises(ValueError, match="named twice"):
        samples.load([path, other])
