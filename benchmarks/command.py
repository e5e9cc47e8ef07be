"""The command, from counts on disk to a tree on disk. Run it on an idle machine."""

import os
import shutil
import subprocess
import sys
import time
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory, gettempdir

import anndata as ad

from . import data
from .data import Options
from .tables import Plan, Unavailable

BYTES_A_CELL = 45_000  # of the input and the output together


def command(options: Options) -> Plan:
    """Time, memory and output of the command, on the pancreas and on atlases drawn from it."""

    def pancreas(path: Path) -> None:
        with ad.settings.override(allow_write_nullable_strings=True):
            data.pancreas(options).write_h5ad(path, compression="gzip")

    def row(n_cells: int | None, *, is_first: bool = False) -> list[str]:
        if shutil.disk_usage(gettempdir()).free < BYTES_A_CELL * (n_cells or 0):
            raise Unavailable(f"it needs {BYTES_A_CELL * n_cells / 1e9:.0f} GB of free disk.")
        with TemporaryDirectory() as name:
            source, output = Path(name, "in.h5ad"), Path(name, "out.h5ad")
            if n_cells is None:
                pancreas(source)
            else:
                data.write_atlas(source, n_cells, options)
            settings = {"NUMBA_CACHE_DIR": name} if is_first else {}
            seconds, peak = _run([source, "-o", output], os.environ | settings)
            return [f"{seconds:.0f}", f"{peak:.1f}", f"{output.stat().st_size / 1e6:,.0f}"]

    sizes = (60_000,) if options.quick else (100_000, 1_000_000)
    rows = {"The pancreas, first call": partial(row, None, is_first=True)}
    rows["The pancreas"] = partial(row, None)
    rows |= {f"{size:,} cells": partial(row, size) for size in sizes}
    return Plan(["Input", "Seconds", "GiB", "Output, MB"], rows)


def _run(arguments: list[object], environment: dict[str, str]) -> tuple[float, float]:
    """The seconds and the peak of memory, on Linux in GiB."""
    start, words = time.perf_counter(), [sys.executable, "-m", "velotree", *map(str, arguments)]
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, env=environment)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise subprocess.CalledProcessError(status, words)
    return time.perf_counter() - start, usage.ru_maxrss / 2**20
