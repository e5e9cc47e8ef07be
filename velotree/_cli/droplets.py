"""Leaving the empty droplets out of a counter's unfiltered output."""

from pathlib import Path

import numpy as np
from anndata import AnnData

from .. import _report
from .._data import columns
from .._recipe import sources
from . import text_files

# Folders that hold every barcode, and where the counter lists those that it called as cells.
CALLED = {
    "raw": ("../filtered/barcodes.tsv*", "../../*/filtered/barcodes.tsv*"),
    "counts_unfiltered": ("../counts_filtered/*barcodes.txt*",),
}


def unfiltered_folder(source: Path) -> Path | None:
    """The folder of these counts, if it is one in which a counter keeps every barcode."""
    source = source.resolve()
    if source.is_dir():
        return source if source.name in CALLED and not (source / "obs").is_dir() else None
    is_kbs = source.stem == "adata" and source.parent.name == "counts_unfiltered"
    return source.parent if is_kbs else None


def without_empty(adata: AnnData, folder: Path) -> AnnData:
    """The cells that the counter called; failing that, the barcodes with enough counts."""
    said = f"{folder} holds every droplet"
    lists = [file for pattern in CALLED[folder.name] for file in sorted(folder.glob(pattern))]
    if lists:
        cells = adata.obs_names.isin(text_files.read_names(lists[0]))
        if cells.any():
            _report.warn(f"{said}. Took the {cells.sum():,} cells of {lists[0].resolve()}.")
            return adata[cells].copy()
    names = [name for kind in sources.layer_names(adata) or () for name in kind]
    layers = [columns.layer(adata, name) for name in names]
    totals = sum((np.ravel(layer.sum(axis=1)) for layer in layers), np.zeros(adata.n_obs))
    if (least := sources.droplet_cutoff(totals)) is None:
        _report.warn(f"{said}, and empty ones make false branches. Filter them out.")
        return adata
    cells = totals >= least
    _report.warn(
        f"{said}. Left out the {(~cells).sum():,} with under {least:,} counts as empty, and took "
        f"{cells.sum():,} as cells. For a better choice, let the counter call cells, or use "
        "EmptyDrops."
    )
    return adata[cells].copy()
