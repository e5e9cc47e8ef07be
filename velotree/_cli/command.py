"""The command's flags and its messages. Libraries load only once the flags are right."""

import argparse
import os
import re
import signal
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

import velotree as vt

from .._report import silenced

INTERRUPTED = 130  # as a shell reports Ctrl-C
CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]")  # all but the newline
EPILOG = (
    "Messages name options as Python does: time_key= is --time-key, connect=False is --no-connect, "
    "and a pair (obs_column, value) is COLUMN=VALUE. Calls that begin with vt. are for Python, "
    "where they work on the file that -o writes."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. A failure is one line on standard error, and status 1."""
    options = _parser().parse_intermixed_args(argv)
    with warnings.catch_warnings(record=True) as caught, _sigterm_as_interrupt():
        warnings.simplefilter("ignore")
        if not silenced():
            warnings.simplefilter("always", vt.VelotreeWarning)
        try:
            from .work import run

            _print_result(run(options))
        except KeyboardInterrupt:
            _print_escaped("velotree: interrupted.", sys.stderr)
            return INTERRUPTED
        except MemoryError:
            return _fail("There is not enough memory. Pass fewer cells or genes, or --subset.")
        except (OSError, ValueError) as error:
            return _fail(str(error))
        except KeyError as error:
            return _fail(str(error.args[0]))
    for warning in caught:
        if issubclass(warning.category, vt.VelotreeWarning):
            _print_message("warning", str(warning.message))
    return 0


def _fail(reason: str) -> int:
    _print_message("error", reason)
    return 1


def _print_message(level: str, text: str) -> None:
    one_line = " ".join(text.split())
    _print_escaped(f"velotree: {level}: {one_line}", sys.stderr)


def _print_escaped(text: str, stream: TextIO) -> None:
    """Print, with an escape for each control character and each that the stream cannot encode."""
    text = CONTROL.sub(lambda found: repr(found[0])[1:-1], text)
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


def _print_result(tables: str) -> None:
    try:
        _print_escaped(tables, sys.stdout)
    except OSError as error:
        with suppress(OSError), Path(os.devnull).open("w") as nowhere:
            os.dup2(nowhere.fileno(), sys.stdout.fileno())  # or Python would try again as it ends
        if not isinstance(error, BrokenPipeError):  # which only says that `head` has seen enough
            raise OSError(f"Cannot print the table of segments: {error.strerror}.") from error


@contextmanager
def _sigterm_as_interrupt() -> Iterator[None]:
    """Take a job scheduler's SIGTERM as Ctrl-C, so that a draft of the output is cleared away."""
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="velotree",
        description="Infer a differentiation tree from RNA velocity.",
        epilog=EPILOG,
    )
    add = parser.add_argument
    add(
        "input",
        nargs="*",
        type=Path,
        help="h5ad, zarr, loom, or the folder of STARsolo, kb-python or simpleaf; several are "
        "joined, and the column 'sample' says which is which (default: simulated cells)",
    )
    add("-o", "--output", type=Path, help="h5ad or zarr to write, with the tree added")
    add("--plot", type=Path, help="picture to write, such as tree.png or tree.pdf")
    add(
        "--report",
        type=Path,
        metavar="FILE",
        help="HTML page to write, with the tree and its genes",
    )
    add("--basis", help="draw over this embedding, such as umap")
    add("--groupby", metavar="COLUMN", help="name and colour the branches after this obs column")
    add("--flavor", choices=("robust", "paper"), help="(default: robust)")
    add("--overwrite", action="store_true", help="allow the output to replace the input")
    add("--version", action="version", version=f"velotree {vt.__version__}")
    add = parser.add_argument_group("what you know").add_argument
    add("--root", action="append", help="a cell, a marker gene or COLUMN=VALUE[,VALUE]; may repeat")
    add("--time-key", metavar="COLUMN", help="collection times")
    add(
        "--connect",
        action=argparse.BooleanOptionalAction,
        help="join all cells into one tree, or bridge no gap (default: decide from the data)",
    )
    add("--batch-key", metavar="COLUMN", help="samples whose differences are not biology")
    add(
        "--covariates",
        action="extend",
        nargs="+",
        metavar="COLUMN",
        help="numeric obs columns whose effect is removed, such as a cell cycle score",
    )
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
