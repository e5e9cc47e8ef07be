"""What kind of file or folder a path is, so that it is read or is refused by name."""

from pathlib import Path

import h5py

from . import counters

READ = "velotree reads h5ad, zarr, loom, and the folders of STARsolo, kb-python and simpleaf."
NO_SPLICING = "has no spliced and unspliced counts. Count them with STARsolo or kb-python"
MUDATA = "MuData. Write its RNA modality as an h5ad"
# What other files are: by their suffix, by a group of their HDF5, or by an entry of their folder.
SUFFIXES = {
    (".gz", ".tgz"): "a gzip file. Unpack it first",
    (".zip", ".tar", ".bz2", ".xz", ".zst"): "an archive. Unpack it first",
    (".rds", ".rda", ".rdata"): "an R object. Write it as an h5ad, for example with zellkonverter",
    (".bam", ".cram"): "a file of aligned reads. Count them with velocyto or STARsolo",
    (".mtx",): "a Matrix Market file. Name the folder that holds it",
    (".csv", ".tsv", ".txt"): "a table of text",
}
HDF5_GROUPS = {
    "mod": MUDATA,
    "assays": "an h5Seurat file. Convert it to an h5ad with SeuratDisk",
    "matrix": f"Cell Ranger's matrix, which {NO_SPLICING}",
}
FOLDERS = {
    "mod": MUDATA,
    "tables": "SpatialData. Name the table inside it",
    "quant.json": "alevin-fry's output without its matrix. Count again, with --use-mtx",
    "counts_unfiltered": "kb-python's output without splicing. Count with --workflow nac",
    "*matrix*": f"a count matrix, which {NO_SPLICING}",
}


def identify(path: Path) -> tuple[str, Path]:
    """The kind, "h5ad", "zarr", "loom" or one of the `COUNTERS`; and the file or folder to read.

    Any other kind is refused by its name.
    """
    if not path.exists():
        raise OSError(f"There is no file {path}.")
    if path.is_file():
        return _kind_of_file(path), path
    if not path.is_dir():
        raise _refusal(path, "a pipe or a device. Save the data as a file")
    if found := counters.locate(path):
        counter, source = found
        return (counter, source) if source.is_dir() else identify(source)
    return _kind_of_folder(path), path


def _kind_of_folder(path: Path) -> str:
    if (path / "obs").is_dir() and not (path / "mod").is_dir():
        return "zarr"
    for entry, description in FOLDERS.items():
        if any(path.glob(entry)):
            raise _refusal(path, description)
    if path.suffix.lower() == ".zarr":
        return "zarr"  # and broken, of which its reader will say more
    raise _refusal(path)


def _kind_of_file(path: Path) -> str:
    suffix, groups = path.suffix.lower(), _hdf5_groups(path)
    if groups.keys() >= {"matrix", "row_attrs", "col_attrs"}:
        return "loom"
    if "obs" in groups and "mod" not in groups:
        return "h5ad"
    for name, description in HDF5_GROUPS.items():
        if groups.get(name):
            raise _refusal(path, description)
    if suffix in (".h5ad", ".loom"):
        return suffix[1:]  # and broken, of which its reader will say more
    for suffixes, description in SUFFIXES.items():
        if suffix in suffixes:
            raise _refusal(path, description)
    raise _refusal(path)


def _hdf5_groups(path: Path) -> dict[str, bool]:
    """Whether each member of an HDF5 file is a group. A broken or other file has no members."""
    try:
        with h5py.File(path, "r") as file:
            return {name: isinstance(member, h5py.Group) for name, member in file.items()}
    except (OSError, RuntimeError, KeyError, ValueError):
        return {}


def _refusal(path: Path, description: str = "of a kind that is not known here") -> OSError:
    return OSError(f"{path} is {description}. {READ}")
