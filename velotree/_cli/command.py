"""The command's flags, and what it does with them. Libraries load only once the flags are right."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import velotree as vt

from . import files
from .wording import reworded


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A failure is one line on standard error, and status 1."""
    options = _parser().parse_args(argv)
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", vt.VelotreeWarning)
        try:
            _run(options)
        except (OSError, ValueError, KeyError) as error:
            reason = str(error.args[0] if isinstance(error, KeyError) else error)
            text = (
                " ".join(reason.split())
                if isinstance(error, OSError)
                else reworded(reason, vars(options))
            )
            print("velotree: error:", text, file=sys.stderr)
            return 1
    for doubt in doubts:
        if issubclass(doubt.category, vt.VelotreeWarning):
            print(
                "velotree: warning:", reworded(str(doubt.message), vars(options)), file=sys.stderr
            )
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="velotree", description="Infer a differentiation tree from RNA velocity."
    )
    add = parser.add_argument
    add("input", nargs="?", type=Path, help="h5ad, zarr or loom (default: simulated cells)")
    add("-o", "--output", type=Path, help="h5ad or zarr to write, with the tree added")
    add("--plot", type=Path, help="picture to write, such as tree.png or tree.pdf")
    add("--basis", help="draw over this embedding, such as umap")
    add("--groupby", metavar="COLUMN", help="name and colour the branches after this obs column")
    add("--flavor", choices=("robust", "paper"), help="(default: robust)")
    add("--overwrite", action="store_true", help="allow the output to replace the input")
    add("--version", action="version", version=f"velotree {vt.__version__}")
    add = parser.add_argument_group("what you know").add_argument
    add("--root", action="append", help="a cell, a marker gene or COLUMN=VALUE[,VALUE]; may repeat")
    add("--time-key", metavar="COLUMN", help="collection times")
    add("--batch-key", metavar="COLUMN", help="samples whose differences are not biology")
    add("--n-tips", type=int, metavar="N", help="the number of lineages")
    add("--tips", action="append", help="a cell, or COLUMN=VALUE[,VALUE]; may repeat")
    add("--mask-obs", metavar="COLUMN", help="True for the cells to keep")
    add("--mask-var", metavar="COLUMN", help="True for the genes to keep")
    add = parser.add_argument_group("where velocity is").add_argument
    add("--vkey", metavar="LAYER", help="velocity")
    add("--xkey", metavar="LAYER", help="the expression that it belongs to")
    add("--transform", choices=("log1p", "none"), help="of that expression")
    add("--use-rep", metavar="KEY", help="positions in obsm")
    add("--velocity-rep", metavar="KEY", help="velocity in that space")
    add = parser.add_argument_group(
        "from counts, if there is no velocity or --mode is given"
    ).add_argument
    add("--mode", choices=("deterministic", "stochastic", "dynamical"), help="scVelo's model")
    add("--min-shared-counts", type=int, metavar="N", help="of a gene (default: 20)")
    return parser


def _run(options: argparse.Namespace) -> None:
    source = options.input
    for path in filter(None, (options.output, options.plot)):
        files.check_writable(path, store=path is options.output)
        same = source is not None and source.exists() and path.exists() and path.samefile(source)
        if same and not (options.overwrite and path is options.output):
            raise ValueError(
                f"{path} is the input. Name another file, or pass --overwrite with -o."
            )
    adata = vt.datasets.simulate(n_cells=2000) if source is None else files.read(source)
    _velocity(adata, options)
    vt.tl.tree(
        adata,
        flavor=options.flavor,
        root=_cells(adata, options.root),
        time_key=options.time_key,
        n_tips=options.n_tips,
        tips=_cells(adata, options.tips),
        groupby=options.groupby,
        vkey=options.vkey,
        xkey=options.xkey,
        transform=options.transform,
        use_rep=options.use_rep,
        velocity_rep=options.velocity_rep,
        batch_key=options.batch_key,
        mask_obs=options.mask_obs,
        mask_var=options.mask_var,
    )
    with ExitStack() as stack:
        if options.plot:
            import matplotlib as mpl

            mpl.use("Agg")
            vt.pl.tree(adata, basis=options.basis, color=options.groupby, show=False)
            draft = stack.enter_context(files.atomic(options.plot))
            kind = options.plot.suffix[1:] or "png"
            mpl.pyplot.savefig(draft, format=kind, dpi=150, bbox_inches="tight")
        if options.output:
            files.write(adata, stack.enter_context(files.atomic(options.output)))
    print(vt.get.segments(adata).round(2).fillna("").to_string())
    if len(links := vt.get.links(adata)):
        print("", links.round(2).to_string(index=False), sep="\n")


def _velocity(adata: Any, options: argparse.Namespace) -> None:
    """Run the recipe if it is asked for, or if there is nothing else to go on."""
    from .._io import columns
    from .._io.producers import PRODUCERS
    from .._recipe.counts import layer_names

    has_velocity = (
        options.vkey or options.velocity_rep or any(p.vkey in adata.layers for p in PRODUCERS)
    )
    if has_velocity and options.mode is None:
        return
    if layer_names(adata) is None:
        raise ValueError(
            "The data have no velocity, nor the layers 'spliced' and 'unspliced' to compute it "
            "from. Name a layer of velocity with --vkey, or give --use-rep with --velocity-rep."
            if options.mode is None
            else "--mode needs the layers 'spliced' and 'unspliced', and the data lack them."
        )
    for name in filter(None, (options.groupby, options.time_key)):
        columns.column(adata, "obs", name)  # before the long wait
    vt.pp.recipe_velocity(
        adata,
        mode=options.mode or "deterministic",
        batch_key=options.batch_key,
        use_rep=options.use_rep,
        min_shared_counts=20 if options.min_shared_counts is None else options.min_shared_counts,
    )


def _cells(adata: Any, texts: list[str] | None) -> list[Any] | None:
    """Names as they are, and each COLUMN=VALUE as a pair."""
    found: list[Any] = []
    for text in texts or ():
        column, equals, value = text.partition("=")
        if not equals or text in adata.obs_names:
            found.append(text)
        else:
            whole = column in adata.obs and value in set(adata.obs[column].astype(str))
            found += [(column, part) for part in ([value] if whole else value.split(","))]
    return found or None
