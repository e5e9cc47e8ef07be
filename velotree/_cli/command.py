"""The command's flags and its messages. Libraries load only once the flags are right."""

import argparse
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import velotree as vt

from .._report import silenced
from .wording import reworded

INTERRUPTED = 130  # as a shell reports Ctrl-C


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A failure is one line on standard error, and status 1."""
    options = _parser().parse_intermixed_args(argv)
    with warnings.catch_warnings(record=True) as doubts, _interruptible():
        warnings.simplefilter("ignore")
        if not silenced():
            warnings.simplefilter("always", vt.VelotreeWarning)
        try:
            from .work import run

            run(options)
        except KeyboardInterrupt:
            print("velotree: interrupted.", file=sys.stderr)
            return INTERRUPTED
        except RuntimeError as error:  # a streamed zarr shows its damage only as it is read
            if "decompress" not in str(error):
                raise
            print(f"velotree: error: The input is not a whole zarr ({error}).", file=sys.stderr)
            return 1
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


@contextmanager
def _interruptible() -> Iterator[None]:
    """Take a job scheduler's SIGTERM as Ctrl-C, so that a draft of the output is cleared away."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="velotree", description="Infer a differentiation tree from RNA velocity."
    )
    add = parser.add_argument
    add(
        "input",
        nargs="*",
        type=Path,
        help="h5ad, zarr, loom or STARsolo's folder; several are joined, and the column 'sample' "
        "says which is which (default: simulated cells)",
    )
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
    add("--subset", action="store_true", default=None, help="keep only the fitted genes")
    return parser
