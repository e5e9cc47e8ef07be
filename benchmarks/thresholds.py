"""Move each threshold of the default method by a quarter either way, and score the survey.

python benchmarks/thresholds.py FOLDER_OF_SURVEY [SITUATION ...]
"""

from __future__ import annotations

import ast
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from multiprocessing import get_context
from pathlib import Path
from typing import Any
from unittest.mock import patch

import pandas as pd

import velotree as vt

CORE = Path(vt.__file__).parent / "_core"
SITUATIONS = ["tiny", "small", "wrong", "merge", "cycling_root"]
SEED = 50
# Modules that the situations do not reach, and names that only bound the work.
UNREACHED = {"flow", "bandwidths", "transfer", "batches", "origin", "landmarks"}
BUDGETS = {"parallel", "vectors", "varifold", "FIRST", "SAMPLE", "REFERENCE", "TUNING_CELLS"}
BUDGETS |= {"PROBES", "CARRIERS", "MEMBERS", "CELLS"}


def constants() -> Iterator[tuple[str, str]]:
    """The module and the name of each number."""
    for path in sorted(p for p in CORE.rglob("*.py") if p.stem not in UNREACHED | BUDGETS):
        module = ".".join(path.relative_to(CORE.parents[1]).with_suffix("").parts)
        for line in ast.parse(path.read_text()).body:
            for node in ast.walk(line.targets[0]) if isinstance(line, ast.Assign) else ():
                name = getattr(node, "id", "")
                value = vars(import_module(module)).get(name)
                if name.isupper() and name not in BUDGETS and isinstance(value, int | float):
                    yield module, name


def means(situations: list[str], change: tuple[str, str, float] | None) -> dict[str, Any]:
    with ExitStack() as stack:
        if change:
            module, name, factor = change
            old = getattr(sys.modules[module], name)
            new = round(old * factor) if isinstance(old, int) else old * factor
            for user, loaded in list(sys.modules.items()):
                if user.startswith("velotree._") and vars(loaded).get(name) is old:
                    stack.enter_context(patch.object(loaded, name, new))
        table = import_module("survey").table(situations, [SEED], n_jobs=1)
    table["links right"] = table["links"] == table["true_links"]
    return dict(table[["fates", "forks", "branch", "order", "root", "links right"]].mean())


def main() -> None:
    warnings.simplefilter("ignore")
    sys.path.append(sys.argv[1])
    score = partial(means, sys.argv[2:] or SITUATIONS)
    usual = pd.Series(score(None))
    changes = [(*constant, factor) for constant in constants() for factor in (0.75, 1.25)]
    with get_context("fork").Pool() as pool:
        rows = pool.map(score, changes, chunksize=1)
    names = [f"{module.rpartition('.')[2]}.{name} x {factor}" for module, name, factor in changes]
    print(usual.round(3).to_string(), "\n\nChange in each mean:")
    print((pd.DataFrame(rows, index=names) - usual).round(3).to_string())


if __name__ == "__main__":
    main()
