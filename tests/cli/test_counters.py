"""Each counter's folder, clean, saved again by other programs, and damaged."""

import gzip
import shutil

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import io, sparse

import velotree as vt
from velotree._cli import files, samples, text_files
from velotree._recipe import sources

N, M = 30, 8
S, U, A = np.random.default_rng(0).poisson(3, (3, N, M))
CELLS, IDS, SYMBOLS = ([f"{p}{i}" for i in range(n)] for p, n in (("AC", N), ("ID", M), ("G", M)))
BANNER = "%%MatrixMarket matrix coordinate integer general\n"


def mtx(*kinds):
    row, column = np.nonzero(sum(kinds))
    entries = np.column_stack([row + 1, column + 1, *(kind[row, column] for kind in kinds)])
    return f"{BANNER}%\n" + lines([(*kinds[0].shape, len(row)), *entries], " ")


def lines(rows, delimiter="\t"):
    return "".join((r if isinstance(r, str) else delimiter.join(map(str, r))) + "\n" for r in rows)


FEATURES = [(i, name, "Gene Expression") for i, name in zip(IDS, SYMBOLS, strict=True)]
TABLES = {"barcodes.tsv": lines(CELLS), "features.tsv": lines(FEATURES)}
KB = {"barcodes.txt": lines(CELLS), "genes.txt": lines(IDS), "genes.names.txt": lines(SYMBOLS)}
NAC = KB | {"mature.mtx": mtx(S), "nascent.mtx": mtx(U), "ambiguous.mtx": mtx(A)}
FOLDERS = {
    "starsolo": TABLES | {"spliced.mtx": mtx(S.T), "unspliced.mtx": mtx(U.T)},
    "single": TABLES | {"matrix.mtx": mtx(S.T, U.T, A.T)},
    "nac": {f"counts_filtered/cells_x_genes.{name}": text for name, text in NAC.items()},
    "lamanno": {
        f"counts_filtered/{kind}.{name}": text
        for kind, x, cells in (
            ("spliced", S, CELLS),
            ("unspliced", np.r_[U[::-1], A[:1]], [*CELLS[::-1], "TT"]),
        )
        for name, text in (KB | {"mtx": mtx(x), "barcodes.txt": lines(cells)}).items()
    },
    "alevin": {
        "af_quant/quant.json": '{"usa_mode": true}',
        "af_quant/alevin/quants_mat.mtx": mtx(np.c_[S, U, A]),
        "af_quant/alevin/quants_mat_rows.txt": lines(CELLS),
        "af_quant/alevin/quants_mat_cols.txt": lines(i + k for k in ("", "-U", "-A") for i in IDS),
    },
}


def written(folder, contents):
    for name, content in contents.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def loom(path):
    with h5py.File(path, "w") as file:
        for name, x in (("matrix", S), ("layers/spliced", S), ("layers/unspliced", U)):
            file.create_dataset(name, data=x.T, compression="gzip")
        file["col_attrs/CellID"], file["row_attrs/Gene"] = np.array(CELLS, "S"), np.array(IDS, "S")
    return path


def assert_counts(adata, spliced=S):
    assert (list(adata.obs_names), list(adata.var["gene_ids"])) == (CELLS, IDS)
    for kind, expected in zip(sources.matrices(adata), (spliced, U), strict=True):
        np.testing.assert_array_equal(sum(kind.values()).toarray(), expected)


@pytest.mark.parametrize("name", FOLDERS)
def test_each_counters_folder(tmp_path, name):
    adata = files.read(written(tmp_path, FOLDERS[name]))
    assert_counts(adata, S + A if name in ("nac", "alevin") else S)
    assert list(adata.var_names) == (IDS if name == "alevin" else SYMBOLS)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("features.tsv", lines(FEATURES, ",")),
        ("features.tsv", lines([*FEATURES, ""], ";")),
        ("features.tsv", lines([f'"{field}"' for field in row] for row in FEATURES)),
        ("features.tsv", lines(f[:2] for f in FEATURES).replace("\n", " \n")),
        ("barcodes.tsv", lines([*CELLS, ""]).replace("\n", "\r")),
        ("spliced.mtx", mtx(S.T).replace("integer", "unsigned-integer")),
        ("spliced.mtx", mtx(S.T).replace(" ", ",").replace("\n", ",,\n")),
        ("spliced.mtx", mtx(S.T).replace(" ", "\t")),
        ("spliced.mtx", mtx(S.T).replace("\n", "\r\n\r\n").encode("utf-8-sig")),
        ("spliced.mtx", mtx(S.T).replace(" ", ";")),
        ("spliced.mtx", mtx(S.T).replace(" 3\n", " 0.3e+01\n")),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_files_that_were_saved_again(tmp_path, name, content):
    adata = files.read(written(tmp_path, FOLDERS["starsolo"] | {name: content}))
    assert_counts(adata)
    assert list(adata.var_names) == SYMBOLS


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("barcodes.tsv", lines([*CELLS, "TT"]), "31 rows"),
        ("barcodes.tsv", lines(["barcode", *CELLS]), "no header"),
        ("barcodes.tsv", lines(enumerate(CELLS), ","), "several columns"),
        ("barcodes.tsv", lines(CELLS).encode("utf-16-le"), "UTF-8"),
        ("barcodes.tsv", gzip.compress(lines(CELLS).encode(), mtime=0), "UTF-8"),
        ("features.tsv", pd.DataFrame(FEATURES).to_csv(), "no header"),
        ("features.tsv", lines(f[::-1] for f in FEATURES), "distinct identifiers"),
        ("features.tsv", lines(f[::2] for f in FEATURES), "then the symbols"),
        ("features.tsv", lines((i, *f) for i, f in enumerate(FEATURES)), "distinct identifiers"),
        ("features.tsv", lines(FEATURES, " "), "not split"),
        ("features.tsv", lines(f'"{",".join(f)}"' for f in FEATURES), "not split"),
        ("features.tsv", lines(FEATURES, ",").replace("\n", "\t\t\n"), "not split"),
        ("features.tsv", lines(f[:2] for f in FEATURES).replace("\n", ",,\n"), "not split"),
        ("features.tsv", lines(FEATURES).encode("utf-16"), "UTF-8"),
        ("features.tsv", lines(FEATURES).replace("G1", "G\xe9").encode("cp1252"), "UTF-8"),
        ("features.tsv", lines(FEATURES[:6]) + lines(FEATURES[6:], ","), "one delimiter"),
        ("unspliced.mtx", mtx(U), "30 genes and 8 cells"),
        ("spliced.mtx", f"{BANNER}8 30 9000000000\n1 1 1\n", "it holds 1"),
        ("spliced.mtx", f"{BANNER}8 3000000000 1\n1 1 1\n", "at most 100,000,000"),
        ("spliced.mtx", f"{BANNER}8 30 1\n1 1 1\n2 2 2\n", "it holds 2"),
        ("spliced.mtx", f"{BANNER}8 30 2\n1 1 1\n1 1 2\n", "twice"),
        ("spliced.mtx", f"{BANNER}8 30 1\n0 1 1\n", "outside"),
        ("spliced.mtx", f"{BANNER}8 30 1\n1 1 -1\n", "negative"),
        ("spliced.mtx", f"{BANNER}8 30 1\n1 1 1,000\n", "(1,000|more than one count)"),
        ("spliced.mtx", f"{BANNER}8 30 1\n1 1 1.250\n", "fraction"),
        ("spliced.mtx", f"{BANNER}8 30 2\n1 1 1\n2 2", "missing"),
        ("spliced.mtx", f"{BANNER}8 30 1\n1 1\n", "missing"),
        ("spliced.mtx", f"{BANNER}8 30 1\n1\n", "missing"),
        ("spliced.mtx", f"{BANNER}8 30 1\n4294967297 1 1\n", "outside"),
        ("spliced.mtx", mtx(S.T).replace("general", "symmetric"), "must start with"),
        ("spliced.mtx", f"{BANNER}8 30 1\n1 1 1 000\n", "more than one count"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "bytes",
)
def test_an_ambiguous_file_is_named(tmp_path, name, content, cause):
    with pytest.raises(OSError, match=f"{name}.*{cause}"):
        files.read(written(tmp_path, FOLDERS["starsolo"] | {name: content}))


def test_symbols_may_hold_other_delimiters(tmp_path):
    symbols = ["PIP1;2", "a,b", *SYMBOLS[2:]]
    starsolo = FOLDERS["starsolo"] | {"features.tsv": lines(zip(IDS, symbols, strict=True))}
    kb = FOLDERS["nac"] | {"counts_filtered/cells_x_genes.genes.names.txt": lines(symbols)}
    for name, contents in (("starsolo", starsolo), ("kb", kb)):
        assert list(files.read(written(tmp_path / name, contents)).var_names) == symbols


@pytest.mark.parametrize("x", [S, S / 3, 0 * S], ids=["whole", "fractions", "empty"])
def test_matrix_market_equals_scipys_on_clean_files(tmp_path, x):
    io.mmwrite(tmp_path / "a.mtx", sparse.coo_matrix(x))
    (got,) = text_files.read_matrices(tmp_path / "a.mtx", (N, M), genes_first=False)
    expected = sparse.csr_matrix(io.mmread(tmp_path / "a.mtx"), dtype="f4")
    np.testing.assert_array_equal(got.toarray(), expected.toarray())


def altered(content, rng):
    """Cut short, or with a few bytes changed, added or removed."""
    at = rng.integers(len(content) if rng.random() < 0.6 else min(len(content), 80))
    junk = bytes(rng.choice(list(b'0919 \t\n\r,;."%-e\0\xff'), rng.integers(12)).tolist())
    return (
        content[:at]
        if rng.random() < 0.25
        else content[:at] + junk + content[at + rng.integers(9) :]
    )


@given(st.sampled_from([*FOLDERS, "loom"]), st.integers(0, 2**32))
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_a_damaged_input_gives_a_result_or_one_error(tmp_path, kind, seed):
    rng, path = np.random.default_rng(seed), tmp_path / "input"
    shutil.rmtree(path, ignore_errors=True)
    if kind == "loom":
        path = loom(tmp_path / "a.loom")
        content = bytearray(path.read_bytes())
        content[rng.integers(len(content))] = rng.integers(256)
        path.write_bytes(content if rng.random() < 0.8 else content[: rng.integers(len(content))])
    else:
        content = FOLDERS[kind][name := rng.choice(list(FOLDERS[kind]))].encode()
        written(path, FOLDERS[kind])
        if rng.random() < 0.2:
            (path / name).unlink()
            name, content = f"{name}.gz", gzip.compress(content, mtime=0)
        written(path, {name: altered(content, rng)})
    try:
        adata, said = files.read(path), ""
    except OSError as error:
        adata, said = None, str(error)
    if adata is None:
        assert str(path) in said
    else:
        assert adata.n_vars == M
        assert N - 3 <= adata.n_obs <= N  # lamanno keeps the barcodes that both matrices have
        adata.X.check_format(full_check=True)


@pytest.mark.parametrize("place", ["obsm/x", "uns/x", "layers/x", "obs/x"])
def test_a_header_that_claims_far_more_than_the_file_holds(tmp_path, place):
    ad.AnnData(S).write_h5ad(path := tmp_path / "a.h5ad")
    with h5py.File(path, "r+") as file:
        shape = (10**10,) if place == "obs/x" else (N, 10**9)
        file.create_dataset(place, shape, "f4", chunks=True)
    with pytest.raises(OSError, match=r"claim (120|40),000,00\d,\d+ bytes"):
        files.read(path)


@pytest.mark.parametrize("stream", [False, True])
@pytest.mark.parametrize("slot", ["layers", "obsm", "obs"])
def test_parts_of_other_sizes_are_refused(tmp_path, slot, stream):
    pytest.importorskip("dask")
    ad.AnnData(S, {"x": S[:, 0]}, obsm={"x": S}, layers={"x": S}).write_h5ad(
        path := tmp_path / "a.h5ad"
    )
    with h5py.File(path, "r+") as file:
        ad.io.write_elem(file[slot], "x", file[slot]["x"][:-1])
    with pytest.raises(OSError, match=r"a\.h5ad is not a whole"):
        files.read(path, stream=stream)


def test_unfiltered_droplets_are_left_out(tmp_path):
    empty = np.eye(M, dtype=int)[np.arange(100) % M]
    raw = {"mature.mtx": mtx(np.r_[S, empty]), "nascent.mtx": mtx(np.r_[U, 0 * empty])}
    raw = KB | raw | {"barcodes.txt": lines([*CELLS, *(f"T{i}" for i in range(100))])}
    written(tmp_path, {f"counts_unfiltered/cells_x_genes.{k}": text for k, text in raw.items()})
    with pytest.warns(vt.VelotreeWarning, match="Left out the 100 with under 5 counts"):
        assert_counts(files.read(tmp_path))
    written(tmp_path, {"counts_filtered/cells_x_genes.barcodes.txt": lines(CELLS[:9])})
    with pytest.warns(vt.VelotreeWarning, match="Took the 9 cells"):
        assert list(files.read(tmp_path / "counts_unfiltered").obs_names) == CELLS[:9]


def test_the_recipe_warns_of_droplets():
    cells = vt.datasets.simulate("linear", n_cells=300, n_genes=60, depth=2)
    rng, kept = np.random.default_rng(0), np.where(np.arange(300) % 3, 0.03, 1)[:, None]
    for name in ("spliced", "unspliced"):
        cells.layers[name] = rng.binomial(cells.layers[name].astype(int), kept)
    with pytest.warns(vt.VelotreeWarning) as said:
        vt.pp.recipe_velocity(cells)
    assert any("empty droplets" in str(each.message) for each in said)


def test_simpleafs_ambiguous_counts_are_added_once(tmp_path):
    adata = files.read(written(tmp_path / "a", FOLDERS["alevin"]))
    adata.layers["spliced"] = adata.layers["spliced"] + adata.layers["ambiguous"]
    assert_counts(adata, S + A)


@pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")
@pytest.mark.parametrize("other", ["alevin", "single"])
def test_simpleafs_ambiguous_counts_outlast_joining(tmp_path, other):
    second = {
        name: text.replace("AC", "TG").replace("true", 'true, "other": 1')
        for name, text in FOLDERS[other].items()
    }
    paths = [written(tmp_path / "a", FOLDERS["alevin"]), written(tmp_path / "b", second)]
    spliced = sum(sources.matrices(samples.load(paths))[0].values()).toarray()
    np.testing.assert_array_equal(spliced, np.r_[S + A, S + A * (other == "alevin")])


def test_kbs_samples_and_the_symbols_beside_unfiltered_counts(tmp_path):
    contents = {name: text for name, text in FOLDERS["nac"].items() if "names" not in name}
    contents |= {
        f"counts_unfiltered/cells_x_genes.genes{k}.txt": lines(v[::-1])
        for k, v in (("", IDS), (".names", SYMBOLS))
    }
    contents["counts_filtered/cells_x_genes.barcodes.prefix.txt"] = lines(["AA", "AC"] * (N // 2))
    written(tmp_path, contents)
    adata = files.read(tmp_path)
    assert (list(adata.var_names), list(adata.obs["sample"][:2])) == (SYMBOLS, ["AA", "AC"])
    assert adata.obs_names[1] == "AC" + CELLS[1]
    with ad.settings.override(allow_write_nullable_strings=True):
        ad.AnnData(S, var=pd.DataFrame(index=IDS)).write_h5ad(
            tmp_path / "counts_filtered/adata.h5ad"
        )
    converted = files.read(tmp_path)
    assert (list(converted.var["gene_symbol"]), converted.obs["sample"].nunique()) == (SYMBOLS, 2)


def test_simpleafs_symbols(tmp_path):
    names = lines(list(zip(IDS, SYMBOLS, strict=True))[::-1])
    written(tmp_path, FOLDERS["alevin"] | {"af_quant/gene_id_to_name.tsv": names})
    assert list(files.read(tmp_path).var_names) == SYMBOLS
