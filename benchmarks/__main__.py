"""List the benchmarks, run them, and print the manual's tables in Markdown."""

import argparse
import sys
import time
import warnings
from collections.abc import Sequence
from pathlib import Path

from . import accuracy, calibration, command, nulls, peers, real_tissues, speed, spoilt, tables
from .data import SEEDS, Options

BENCHMARKS = {
    benchmark.__name__: benchmark
    for benchmark in (
        accuracy.simulated,
        real_tissues.tissues,
        real_tissues.doubts,
        real_tissues.no_velocity,
        peers.peers,
        accuracy.pancreas,
        spoilt.poor_cells,
        accuracy.velocity,
        accuracy.paper,
        speed.speed,
        speed.scaling,
        command.command,
        nulls.noise_genes,
        nulls.verdicts,
        calibration.compare,
        calibration.knockouts,
        calibration.estimates,
    )
}


def main(arguments: Sequence[str] | None = None) -> int:
    """Returns the exit status, which is 1 if a row failed. A skipped row is no failure."""
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="the benchmarks to run; by default all")
    parser.add_argument("--list", action="store_true", help="only list the benchmarks")
    parser.add_argument("--quick", action="store_true", help="use fewer and smaller data sets")
    parser.add_argument(
        "--data",
        type=Path,
        metavar="FOLDER",
        help="a folder with the data that a clone lacks, laid out as benchmarks/data.py describes",
    )
    parser.add_argument(
        "--seeds",
        type=int,
        nargs="+",
        help=f"by default {' '.join(map(str, SEEDS))}, or the first of them with --quick",
    )
    given = parser.parse_args(arguments)
    if unknown := [name for name in given.names if name not in BENCHMARKS]:
        parser.error(f"There is no benchmark {unknown[0]!r}. Choose from {', '.join(BENCHMARKS)}.")
    if given.data and not given.data.is_dir():
        parser.error(f"--data names {given.data}, which is not a folder.")
    if given.seeds and min(given.seeds) < 0:
        parser.error("--seeds takes no negative number.")
    seeds = tuple(given.seeds or (SEEDS[:1] if given.quick else SEEDS))
    options, failed = Options(given.data, seeds, given.quick), False

    if given.list or not given.names:
        for name, benchmark in BENCHMARKS.items():
            print(f"- `{name}`: {tables.title(benchmark)}")
        print()
    for name in () if given.list else given.names or BENCHMARKS:
        print(f"## {name}\n", flush=True)
        start = time.perf_counter()
        with warnings.catch_warnings(action="ignore"):
            table = tables.measure(BENCHMARKS[name](options))
        print(table, end="\n\n", flush=True)
        print(f"{name} took {time.perf_counter() - start:.0f} s.", file=sys.stderr)
        failed |= bool(table.failed)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
