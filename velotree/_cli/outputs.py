"""Where the command may write. No output holds an input, or is part of one."""

from argparse import Namespace
from pathlib import Path

from .._files import draft_of
from . import counters, kinds
from .writer import is_zarr

IN_AN_ANNDATA = {"X", "obs", "var", "obsm", "varm", "obsp", "varp", "layers", "uns", "raw"}


def check_paths(options: Namespace) -> None:
    """Refuse `-o`, `--plot` or `--report` before anything is read."""
    output, picture, page = options.output, options.plot, options.report
    inputs = [path for path in options.input if path.exists()]
    if output:
        for given in inputs:
            _check_apart(output, given, overwrite=options.overwrite)
        _check_place(output, may_be_zarr=True)
        if output.suffix.lower() == ".loom":
            raise OSError("A loom file cannot hold the tree. Give -o a name in .h5ad or .zarr.")
        if output.suffix.lower() not in (".h5ad", ".zarr"):
            raise OSError(
                f"Cannot write {output}: its name must end in .h5ad or .zarr. The table of "
                "segments is printed, and > sends it to a file."
            )
    for flag, path in (("--plot", picture), ("--report", page)):
        if path:
            for given in inputs:
                _check_apart(path, given, overwrite=False)
            _check_place(path, may_be_zarr=False)
            if output and (path.resolve() == output.resolve() or _is_inside(path, output)):
                raise ValueError(f"-o and {flag} name one file. Give each its own.")
    if page and page.suffix.lower() not in (".html", ".htm"):
        raise ValueError(f"The report is a web page. Give --report a name in .html, not {page}.")
    if picture:
        from ..pl._saving import check_format

        check_format(picture)


def _check_place(path: Path, *, may_be_zarr: bool) -> None:
    """Refuse a path at which nothing can be written, or only at the cost of a folder."""
    folder_is_in_the_way = path.is_dir() and not (may_be_zarr and _is_anndata(path))
    if folder_is_in_the_way or not path.resolve().parent.is_dir():
        raise OSError(f"Cannot write {path}. Name a file in a folder that exists.")
    with draft_of(path):
        pass


def _check_apart(path: Path, given: Path, *, overwrite: bool) -> None:
    """Refuse an output that is the input `given`, holds it, or is part of it."""
    if path.exists() and path.samefile(given):
        if not overwrite:
            raise ValueError(
                f"{path} is the input. Name another file, or pass --overwrite with -o."
            )
    elif _is_inside(given, path):
        raise OSError(
            f"{path} holds the input {given}, and would be lost whole. Name another file."
        )
    elif given.is_dir() and _is_part_of(path, given):
        raise OSError(f"{path} is part of the input {given}. Name a file outside it.")


def _is_part_of(path: Path, folder: Path) -> bool:
    """Whether `path` belongs to an input folder. A counter's may take a new h5ad or picture."""
    kind, source = kinds.identify(folder)
    if kind == "zarr":
        return _is_inside(path, folder)
    if {path.suffix.lower(), path.resolve().suffix.lower()} & set(counters.SUFFIXES):
        return path.exists() or _is_inside(path, folder)  # the list of called cells lies outside
    if not path.exists():
        return False
    if source.is_file():
        return path.samefile(source)
    read = (file for file in source.iterdir() if file.suffix in counters.SUFFIXES)
    return any(file.exists() and path.samefile(file) for file in read)


def _is_inside(path: Path, folder: Path) -> bool:
    """Whether `path` lies under `folder`, as it is spelled or once links are followed."""
    parents = (*path.resolve().parents, *path.parent.resolve().joinpath(path.name).parents)
    return folder.is_dir() and any(each.exists() and each.samefile(folder) for each in parents)


def _is_anndata(folder: Path) -> bool:
    """Whether this is the zarr of an AnnData and of nothing more, such as a MuData's modalities."""
    held = {each.name for each in folder.iterdir() if not each.name.startswith(".")} - {"zarr.json"}
    return is_zarr(folder) and {"obs", "var"} <= held <= IN_AN_ANNDATA
