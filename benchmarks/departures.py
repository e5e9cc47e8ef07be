"""What each departure from the paper is worth: undo one at a time, and score.

python benchmarks/departures.py FOLDER
"""

from __future__ import annotations

import sys
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any
from unittest.mock import patch

import anndata as ad
import numpy as np
import pandas as pd
from answers import Answer, outcome, scored_files, without_answers

import velotree as vt
from velotree._core import forests
from velotree._core.curves import clock, tracing, walk
from velotree._core.field import neighbourhood, pca, signal
from velotree._core.lineages import forks, tissue
from velotree._core.tree import joining
from velotree._io import result


def raw_length(state: np.ndarray, _: np.ndarray, length: np.ndarray) -> clock.Clock:
    return clock.Clock(length, np.zeros_like(state))


def free_joining(distance: np.ndarray, time: np.ndarray, threshold: float) -> np.ndarray:
    return forests.reroot(joining.join(distance, threshold), int(time.argmin()))


def unweighed(x: np.ndarray) -> np.ndarray:
    return np.ceil(signal.signal_weights(x))


def undenoised(x: np.ndarray, v: np.ndarray) -> neighbourhood.Neighbourhood:
    return replace(neighbourhood.neighbourhood(x, v), denoised=x)


# What is done in place of the default -> the patches that do it, and arguments of `tl.tree`.
UNDONE: dict[str, tuple[list[tuple[Any, str, Any]], dict[str, Any]]] = {
    "nothing undone": ([], {}),
    "everything: the paper flavor": ([], {"flavor": "paper"}),
    "neighbours by position alone": ([(neighbourhood, "velocity_weight", lambda *_: 0.0)], {}),
    "positions not denoised": ([(result, "neighbourhood", undenoised)], {}),
    "walks not steered by velocity": ([(walk, "STEERING", 0.0)], {}),
    "routes by plain length": ([(walk, "SPARSE_COST", 0.0)], {}),
    "time as raw curve length": ([(tracing, "fit_clock", raw_length)], {}),
    "joining without time": ([(joining, "join_in_time", free_joining)], {}),
    "any earlier cell as parent": ([(joining, "CANDIDATES", 60)], {}),
    "components not weighed": ([(pca, "signal_weights", unweighed)], {}),
    "routes free to run backward": ([(tissue, "BACKWARD", 0.0)], {}),
    "forks not traced back": ([(forks, "CLOSING", 0.0)], {}),
}


def main() -> None:
    warnings.simplefilter("ignore")
    sets = [(path.parent.name, ad.read_h5ad(path)) for path in scored_files(Path(sys.argv[1]))]
    rng = np.random.default_rng(0)
    pancreas = [data for group, data in sets if group == "pancreas"]
    sets += [("70% pancreas", data[rng.random(len(data)) < 0.7].copy()) for data in pancreas * 2]
    for tips in range(1, 9):
        options = {"n_cells": 400 * tips, "velocity_noise": 1, "rng": 1000 + tips}
        sets.append(("simulated", vt.datasets.simulate(tips, **options)))
    rows = []
    for name, (patches, arguments) in UNDONE.items():
        for change in patches:
            patch.object(*change).start()
        for group, data in sets:
            adata = vt.tl.tree(without_answers(data), copy=True, **arguments)
            rows.append({"undone": name, "data": group} | Answer.of(data).score(*outcome(adata)))
        patch.stopall()
    table = pd.DataFrame(rows)
    for measure in ("order", "branch"):
        means = table.pivot_table(measure, "undone", "data", sort=False)
        print(measure, means.round(1 if measure == "order" else 3).to_string(), "", sep="\n")
    print(table.groupby("undone", sort=False)["tips right"].agg(["sum", "size"]).to_string())


if __name__ == "__main__":
    main()
