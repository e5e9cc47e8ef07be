"""The `velotree` command."""

from __future__ import annotations

import argparse
import sys
import tempfile
import warnings
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import velotree as vt

if TYPE_CHECKING:
    from collections.abc import Iterator, Sequence

    from anndata import AnnData


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A failure is one line on standard error, and status 1."""
    options = _parser().parse_args(argv)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", vt.VelotreeWarning)
        try:
            _run(options)
        except (OSError, ValueError, KeyError) as error:
            reason = error.args[0] if isinstance(error, KeyError) else error
            print("velotree: error:", *str(reason).split(), file=sys.stderr)
            return 1
    for doubt in doubts:
        print("velotree: warning:", doubt.message, file=sys.stderr)
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="velotree", description="Infer a differentiation tree from RNA velocity."
    )
    add = parser.add_argument
    add("input", nargs="?", type=Path, help="h5ad file with velocity (default: simulated cells)")
    add("-o", "--output", type=Path, help="h5ad file to write, with the tree added")
    add("--plot", type=Path, help="picture to write, such as tree.png or tree.pdf")
    add("--basis", help="draw over this embedding, such as umap")
    add("--groupby", help="name and colour the branches after this obs column")
    add("--root", help="a cell name, or COLUMN=VALUE")
    add("--flavor", choices=("robust", "paper"), help="(default: robust)")
    add("--overwrite", action="store_true", help="allow the output to replace the input")
    add("--version", action="version", version=f"velotree {vt.__version__}")
    return parser


def _run(options: argparse.Namespace) -> None:
    source = options.input
    for path in filter(None, (options.output, options.plot)):
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise OSError(f"Cannot write {path}. Name a file in a folder that exists.")
        same = source is not None and source.exists() and path.exists() and path.samefile(source)
        if same and not (options.overwrite and path is options.output):
            raise ValueError(
                f"{path} is the input. Name another file, or pass --overwrite with -o."
            )
    adata = vt.datasets.simulate(n_cells=2000) if source is None else _read(source)
    root = options.root
    if root is not None and "=" in root and root not in adata.obs_names:
        root = tuple(root.split("=", 1))
    vt.tl.tree(adata, flavor=options.flavor, root=root, groupby=options.groupby)
    with ExitStack() as stack:
        if options.plot:
            import matplotlib as mpl

            mpl.use("Agg")
            vt.pl.tree(adata, basis=options.basis, color=options.groupby, show=False)
            draft = stack.enter_context(_atomic(options.plot))
            kind = options.plot.suffix[1:] or "png"
            mpl.pyplot.savefig(draft, format=kind, dpi=150, bbox_inches="tight")
        if options.output:
            import anndata

            with anndata.settings.override(allow_write_nullable_strings=True):
                adata.write_h5ad(stack.enter_context(_atomic(options.output)))
    print(vt.get.segments(adata).round(2).fillna("").to_string())


def _read(path: Path) -> AnnData:
    from anndata import read_h5ad

    if not path.is_file():
        raise OSError(f"There is no file {path}.")
    try:
        return read_h5ad(path)
    except Exception as error:  # h5py and anndata raise many kinds on a file that is not theirs
        raise OSError(f"{path} is not a whole h5ad file ({error}).") from error


@contextmanager
def _atomic(path: Path) -> Iterator[Path]:
    """A place to write that becomes `path` only once the writing has ended well."""
    path = path.resolve()
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=".velotree-") as folder:
        yield Path(folder) / path.name
        (Path(folder) / path.name).replace(path)
