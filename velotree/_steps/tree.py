"""The steps that join the cells into a tree, and measure time along it."""

from dataclasses import dataclass

import numpy as np

from .. import _check
from .._aliases import Mode
from .._core.tree import building
from .._io.result import Result
from .base import Step, among


@dataclass(frozen=True, kw_only=True)
class Tree(Step):
    name = "tree"
    threshold: float | None = None

    def check(self, result: Result) -> None:
        if self.threshold is not None:
            _check.number("threshold", self.threshold, zero=True)

    def run(self, result: Result, rng: np.random.Generator) -> None:
        curves, stray = result.uns["curves"], result.at_landmarks("outlier") > 0
        builder = building.Builder(
            result.landmarks, result.features, result.dissimilarity, curves["root"], stray
        )
        if result.is_paper:
            x = result.at_landmarks("position")
            parent, length, threshold = builder.as_published(self.threshold, curves["roots"], x)
        else:
            known = curves["roots"], curves["time"], result.candidates.fates()
            parent, length, threshold = builder.in_time(self.threshold, *known)
        result["tree"] = parent, length
        result.note("params", threshold=float(threshold))


@dataclass(frozen=True, kw_only=True)
class Pseudotime(Step):
    name = "pseudotime"
    mode: Mode | None = None

    def check(self, result: Result) -> None:
        among(Mode, mode=self.mode)

    def run(self, result: Result, rng: np.random.Generator) -> None:
        mode = self.mode or ("depth" if result.is_paper else "length")
        result["pseudotime"] = building.pseudotime(*result.tree(), mode)
        result.note("params", mode=mode)
