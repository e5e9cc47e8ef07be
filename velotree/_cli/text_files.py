"""The text files of the counters: lists of barcodes, tables of genes, and Matrix Market files.

They are UTF-8, plain or gzipped, and the tables have no header. Any other file is refused.
"""

import gzip
import re
import zlib
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from io import StringIO
from pathlib import Path
from typing import NamedTuple, TextIO

import numpy as np
import pandas as pd
from scipy import sparse

from .. import _limits

DELIMITERS = ("\t", ";", ",")
FEATURE_TYPE = "Gene Expression"  # the third column of STARsolo's table of genes
BANNER = re.compile(r"%%MatrixMarket matrix coordinate (?:unsigned-)?(integer|real) general")
MATRIX_FIELD = re.compile(r"[^\s,;]+")


def find(folder: Path, *names: str) -> Path | None:
    """The first of these files that is there, plain or gzipped."""
    paths = (folder / f"{name}{suffix}" for name in names for suffix in ("", ".gz"))
    return next(filter(Path.is_file, paths), None)


def require(folder: Path, *names: str) -> Path:
    """The first of these files that is there, or an error if none is."""
    path = find(folder, *names)
    if path is None:
        raise FileNotFoundError(f"it lacks {' or '.join(names)}")
    return path


@contextmanager
def open_text(path: Path) -> Iterator[TextIO]:
    """The text of a plain or gzipped file. Any error in the block is given the file's name."""
    opener = gzip.open if path.suffix == ".gz" else open
    try:
        with opener(path, "rt", encoding="utf-8-sig") as file:
            yield file
    except UnicodeError as error:
        raise ValueError(f"{path.name} is not text in UTF-8. Save it in that encoding") from error
    except (ValueError, OverflowError, EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise ValueError(f"{path.name}: {str(error).strip()}") from error


def read_names(path: Path, count: int | None = None) -> pd.Index:
    """A list of barcodes or of gene symbols, one a line, of which the matrix has `count`."""
    with open_text(path) as file:
        table = _read_table(file, count)
        if table.shape[1] > 1:
            raise ValueError("it has several columns. Keep only the names, one on each line")
        return pd.Index(table[0].to_numpy(object))


def read_genes(path: Path, count: int | None = None) -> tuple[pd.Index, pd.Index]:
    """The identifiers of `count` genes, and their symbols. An identifier stands in for a symbol."""
    with open_text(path) as file:
        table = _read_table(file, count)
        ids = table[0]
        symbols = table.get(1, ids)
        if not ids.is_unique or are_row_numbers(ids) or (symbols == FEATURE_TYPE).any():
            raise ValueError("it must have a column of distinct identifiers, and then the symbols")
        unsplit = ids.str.contains(r"[\s,;]") | symbols.str.endswith(DELIMITERS)
        if unsplit.any():
            raise ValueError(
                f"the row of {ids[unsplit].iloc[0][:80]!r} is not split into its fields. Use one "
                "delimiter in all rows: a tab, a comma or a semicolon"
            )
        symbols = symbols.mask(symbols == "", ids)
        return pd.Index(ids.to_numpy(object)), pd.Index(symbols.to_numpy(object))


def are_row_numbers(column: pd.Series) -> bool:
    """Whether a column of text counts its rows, from 0 or from 1."""
    numbers = [str(number) for number in range(len(column) + 1)]
    return list(column) in (numbers[:-1], numbers[1:])


def _read_table(file: TextIO, count: int | None) -> pd.DataFrame:
    """Text in numbered columns. The delimiter is the one that every line has."""
    text = file.read()
    if "\0" in text:
        raise ValueError("it is not plain text. Save it as UTF-8")
    lines = text.strip("\n").split("\n")
    delimiter = next((each for each in DELIMITERS if all(each in line for line in lines)), "\t")
    table = pd.read_csv(StringIO(text), sep=delimiter, header=None, dtype=str, na_filter=False)
    if count is not None and len(table) != count:
        raise ValueError(
            f"it has {len(table):,} rows, and the matrix needs {count:,}. It must have no header"
        )
    return table.apply(lambda column: column.str.strip())


class MatrixHeader(NamedTuple):
    """What the first lines of a Matrix Market file say."""

    shape: tuple[int, int]
    n_entries: int
    is_integer: bool
    delimiter: str


def matrix_shape(path: Path, *, genes_first: bool) -> tuple[int, int]:
    """The numbers of cells and of genes that a Matrix Market file claims."""
    with open_text(path) as file:
        shape = _read_header(file).shape
        n_cells, n_genes = shape[::-1] if genes_first else shape
        _limits.check_shape(n_cells, n_genes, "its header")
        return n_cells, n_genes


def has_several_counts(path: Path) -> bool:
    """Whether the first entry of a Matrix Market file has several counts. A broken file has not."""
    try:
        with open_text(path) as file:
            _read_header(file)
            return len(MATRIX_FIELD.findall(file.readline())) > 3
    except ValueError:
        return False


def read_matrices(
    path: Path, shape: tuple[int, int], *, genes_first: bool
) -> list[sparse.csr_matrix]:
    """A matrix of `shape`, cells x genes, for each count that a line of the file holds.

    SciPy's `mmread` would read `1e+05` as 1, and drop all but the first of STARsolo's three counts.
    """
    n_cells, n_genes = matrix_shape(path, genes_first=genes_first)
    with open_text(path) as file:
        if (n_cells, n_genes) != shape:
            raise ValueError(
                f"it has {n_genes:,} genes and {n_cells:,} cells, but there are {shape[1]:,} "
                f"features and {shape[0]:,} barcodes"
            )
        header = _read_header(file)
        if header.n_entries == 0 and not file.read().strip():
            return [sparse.csr_matrix(shape, dtype=np.float32)]
        dtypes = defaultdict(lambda: "float32", {0: "int64", 1: "int64"})
        entries = pd.read_csv(file, sep=header.delimiter, header=None, dtype=dtypes)
        entries = entries.dropna(axis="columns", how="all")  # which a spreadsheet adds
        _check_entries(entries, header)
        rows, columns = entries.pop(0) - 1, entries.pop(1) - 1
        places = (columns, rows) if genes_first else (rows, columns)
        matrices = [sparse.csr_matrix((entries[kind], places), shape) for kind in entries]
        if matrices[0].nnz < header.n_entries:
            raise ValueError("it lists a gene of a cell twice")
    for matrix in matrices:
        matrix.eliminate_zeros()
    return matrices


def _read_header(file: TextIO) -> MatrixHeader:
    """Read up to the first entry."""
    banner = BANNER.fullmatch(" ".join(MATRIX_FIELD.findall(file.readline())))
    if banner is None:
        raise ValueError(
            "it must start with '%%MatrixMarket matrix coordinate integer general', or with 'real' "
            "for 'integer'"
        )
    line = next((line for line in file if line.strip() and not line.startswith("%")), "")
    sizes = MATRIX_FIELD.findall(line)
    if len(sizes) != 3 or not all(map(str.isdecimal, sizes)):
        raise ValueError(f"the line of its sizes is not three numbers: {line.strip()[:80]!r}")
    n_rows, n_columns, n_entries = map(int, sizes)
    delimiter = next((each for each in ";," if each in line), r"\s+")
    return MatrixHeader((n_rows, n_columns), n_entries, banner[1] == "integer", delimiter)


def _check_entries(entries: pd.DataFrame, header: MatrixHeader) -> None:
    """Refuse entries that contradict the header, or that are no counts."""
    if len(entries) != header.n_entries:
        raise ValueError(
            f"its header claims {header.n_entries:,} entries, and it holds {len(entries):,}"
        )
    counts = entries.iloc[:, 2:].to_numpy()
    if counts.size == 0 or not (np.isfinite(counts) & (counts >= 0)).all():
        raise ValueError("a count is missing, negative or infinite")
    for axis, size in enumerate(header.shape):
        if not entries[axis].between(1, size).all():
            raise ValueError("an entry lies outside the matrix")
    if header.is_integer and (counts != np.rint(counts)).any():
        raise ValueError("a count has a fraction, though the header says 'integer'")
