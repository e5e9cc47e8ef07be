"""The folders of STARsolo, kb-python and alevin-fry, whose text files may be gzipped."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
from anndata import AnnData

from . import text_files
from .text_files import find, read_genes, read_names, require

VELOCYTO = ("spliced", "unspliced", "ambiguous")
SAMPLE = "sample"  # the column of obs that says which sample or input a cell is from
# The suffixes of the files that these counters write.
SUFFIXES = (".mtx", ".tsv", ".txt", ".json", ".gz")


def read_starsolo(folder: Path) -> AnnData:
    """Matrices of genes x cells. Genes are named by their symbols, as scanpy names 10x's."""
    first = require(folder, "spliced.mtx", "matrix.mtx")
    shape = text_files.matrix_shape(first, genes_first=True)
    ids, symbols = read_genes(require(folder, "features.tsv", "genes.tsv"), shape[1])
    cells = read_names(require(folder, "barcodes.tsv"), shape[0])
    if first.name.startswith("matrix"):  # STAR 2.7.3a to 2.7.7a
        matrices = text_files.read_matrices(first, shape, genes_first=True)
        if len(matrices) != len(VELOCYTO):
            raise ValueError(f"{first.name} lacks the spliced, unspliced and ambiguous counts")
        layers = dict(zip(VELOCYTO, matrices, strict=True))
    else:
        layers = _read_layers(folder, "{}.mtx", VELOCYTO, shape, genes_first=True)
    return _as_anndata(layers, cells, ids, symbols)


def read_kb(folder: Path) -> AnnData:
    """Matrices of cells x genes, from the workflow nac or from the older lamanno."""
    if find(folder, "spliced.mtx"):
        return _read_lamanno(folder)
    shape, cells, ids, symbols = _read_kb_names(folder, "cells_x_genes.mature.mtx", "cells_x_genes")
    kinds = ("mature", "nascent", "ambiguous")
    layers = _read_layers(folder, "cells_x_genes.{}.mtx", kinds, shape, genes_first=False)
    adata = _as_anndata(layers, cells, ids, symbols)
    if (samples := _kb_samples(folder, adata.n_obs)) is not None:
        adata.obs_names = samples + cells  # as in kb-python's own h5ad
        adata.obs[SAMPLE] = pd.Categorical(samples)
    return adata


def complete_kb(adata: AnnData, folder: Path) -> None:
    """Add to kb-python's h5ad or loom the samples and symbols that it wrote beside that."""
    samples = _kb_samples(folder, None)
    if SAMPLE not in adata.obs and samples is not None and len(samples) == adata.n_obs:
        adata.obs[SAMPLE] = pd.Categorical(samples)
    if "gene_symbol" not in adata.var:
        symbols = _kb_symbols(folder, "cells_x_genes", adata.var_names)
        if not symbols.equals(adata.var_names):
            adata.var["gene_symbol"] = symbols


def _kb_samples(folder: Path, count: int | None) -> pd.Index | None:
    """The sample of each cell, after `kb count --batch-barcodes`."""
    prefixes = find(folder, "cells_x_genes.barcodes.prefix.txt")
    return prefixes and read_names(prefixes, count)


def _kb_symbols(folder: Path, prefix: str, ids: pd.Index) -> pd.Index:
    """The symbols of these genes. Beside filtered counts, only the unfiltered ones have them."""
    for place in (folder, folder.resolve().parent / "counts_unfiltered"):
        names, genes = (find(place, f"{prefix}.genes{kind}.txt") for kind in (".names", ""))
        if names and genes:
            known = read_genes(genes)[0]
            return _looked_up(ids, known, read_names(names, len(known)))
    return ids


def _looked_up(ids: pd.Index, known: pd.Index, symbols: pd.Index) -> pd.Index:
    """The symbol of each identifier that is `known`, and otherwise the identifier itself."""
    symbol_of = dict(zip(known, symbols, strict=True))
    return pd.Index([symbol_of.get(each, each) for each in ids], dtype=object)


def read_alevin(folder: Path) -> AnnData:
    """One matrix of cells x genes, with the genes three times: spliced, unspliced, ambiguous."""
    with text_files.open_text(require(folder.parent, "quant.json")) as file:
        info = file.read()
        if not json.loads(info).get("usa_mode"):
            raise ValueError("it has no unspliced counts. Count with a spliced+intronic index")
    shape = text_files.matrix_shape(require(folder, "quants_mat.mtx"), genes_first=False)
    cells = read_names(require(folder, "quants_mat_rows.txt"), shape[0])
    ids = read_genes(require(folder, "quants_mat_cols.txt"), shape[1])[0]
    n, rest = divmod(len(ids), len(VELOCYTO))
    if rest:
        raise ValueError("quants_mat_cols.txt does not list each gene three times")
    matrix = _read_layers(folder, "{}.mtx", ("quants_mat",), shape, genes_first=False)["quants_mat"]
    layers = {name: matrix[:, i * n : (i + 1) * n] for i, name in enumerate(VELOCYTO)}
    names = find(folder.parent, "gene_id_to_name.tsv")  # which simpleaf writes
    symbols = _looked_up(ids[:n], *read_genes(names)) if names else ids[:n]
    adata = _as_anndata(layers, cells, ids[:n], symbols)
    adata.uns["quant_info"] = info
    return adata


def _read_lamanno(folder: Path) -> AnnData:
    """Each matrix has its own barcodes. As in kb-python's h5ad, the cells are those in both."""
    parts = {}
    for kind in ("spliced", "unspliced"):
        shape, cells, ids, symbols = _read_kb_names(folder, f"{kind}.mtx", kind)
        if not cells.is_unique:
            raise ValueError(f"{kind}.barcodes.txt repeats a barcode")
        layers = _read_layers(folder, "{}.mtx", (kind,), shape, genes_first=False)
        parts[kind] = layers[kind], cells, ids
    _, spliced_cells, spliced_ids = parts["spliced"]
    _, unspliced_cells, unspliced_ids = parts["unspliced"]
    if not spliced_ids.equals(unspliced_ids):
        raise ValueError("spliced.genes.txt and unspliced.genes.txt list different genes")
    shared = spliced_cells.intersection(unspliced_cells, sort=False)
    layers = {kind: counts[own.get_indexer(shared)] for kind, (counts, own, _) in parts.items()}
    return _as_anndata(layers, shared, ids, symbols)


def _read_kb_names(
    folder: Path, matrix: str, prefix: str
) -> tuple[tuple[int, int], pd.Index, pd.Index, pd.Index]:
    """A matrix's shape, and its barcodes, gene identifiers and symbols."""
    n_cells, n_genes = text_files.matrix_shape(require(folder, matrix), genes_first=False)
    cells = read_names(require(folder, f"{prefix}.barcodes.txt"), n_cells)
    ids, _ = read_genes(require(folder, f"{prefix}.genes.txt"), n_genes)
    return (n_cells, n_genes), cells, ids, _kb_symbols(folder, prefix, ids)


def _read_layers(
    folder: Path, pattern: str, kinds: tuple[str, ...], shape: tuple[int, int], *, genes_first: bool
) -> dict[str, Any]:
    """A matrix from each kind's file. Only that of ambiguous counts may be missing."""
    layers = {}
    for kind in kinds:
        if kind == "ambiguous" and not find(folder, pattern.format(kind)):
            continue
        path = require(folder, pattern.format(kind))
        layers[kind], *others = text_files.read_matrices(path, shape, genes_first=genes_first)
        if others:
            raise ValueError(f"{path.name} has more than one count on a line")
    return layers


def _as_anndata(
    layers: dict[str, Any], cells: pd.Index, ids: pd.Index, symbols: pd.Index
) -> AnnData:
    var = pd.DataFrame({"gene_ids": ids.to_numpy()}, symbols)
    adata = AnnData(next(iter(layers.values())), pd.DataFrame(index=cells), var, layers=layers)
    adata.var_names_make_unique()
    return adata


class Counter(NamedTuple):
    """Where a counter puts its counts."""

    read: Callable[[Path], AnnData]
    places: tuple[str, ...]  # under the folder that is named. Called cells come before all droplets
    marks: tuple[str, ...]  # files that only its folder of counts holds
    converted: tuple[str, ...] = ()  # the same counts, if it was asked to write them so


# kb-python comes first, since it too can write a spliced.mtx.
COUNTERS = {
    "kb-python": Counter(
        read_kb,
        ("", "counts_filtered/", "counts_unfiltered/"),
        ("cells_x_genes.mature.mtx*", "spliced.barcodes.txt*"),
        ("adata.h5ad", "adata.loom"),
    ),
    "STARsolo": Counter(
        read_starsolo,
        (
            "",
            "filtered/",
            "Velocyto/filtered/",
            "*Solo.out/Velocyto/filtered/",
            "raw/",
            "Velocyto/raw/",
            "*Solo.out/Velocyto/raw/",
        ),
        ("spliced.mtx*", "matrix.mtx*"),
    ),
    "alevin-fry": Counter(
        read_alevin, ("", "alevin/", "af_quant/alevin/"), ("quants_mat.mtx*",), ("quants.h5ad",)
    ),
}


def locate(path: Path) -> tuple[str, Path] | None:
    """The counter whose output this folder is or holds, and the file or folder of its counts."""
    for name, counter in COUNTERS.items():
        for place in counter.places:
            marks = (file for mark in counter.marks for file in path.glob(place + mark))
            found = {file.parent for file in marks if _has_splicing(file)}
            if len(found) > 1:
                raise OSError(f"{path} holds {len(found)} runs of {name}. Name each one's folder.")
            folder = next(iter(found), path / place)
            # The converted file may be all that is left in a folder of the counter's naming.
            is_counters = found or folder.resolve().name.startswith(("counts_", "alevin"))
            converted = [folder / each for each in counter.converted if (folder / each).is_file()]
            if is_counters and converted:
                return name, converted[0]
            if found:
                return name, folder
    return None


def _has_splicing(file: Path) -> bool:
    """Cell Ranger and STARsolo's other folders have a matrix.mtx too, with one count a line."""
    if not file.name.startswith("matrix.mtx"):
        return True
    return "Velocyto" in file.resolve().parts[-3:] or text_files.has_several_counts(file)
