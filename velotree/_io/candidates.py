"""The candidates for tips, as they are stored."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from .._core.fates.candidates import Candidate
from .._core.fates.model import ACCEPTED
from .._core.vectors import Array


@dataclass(frozen=True)
class Considered:
    """A candidate among the landmarks of all trees, and what became of it."""

    tip: int
    cells: Array  # its own landmarks, latest first
    evidence: float = np.nan
    test: str = ""  # the measure that decided
    found_as: str = "cell"
    passed: bool = False  # whether the method takes it by itself
    segment: int = -1  # the last of its lineage, if it has one
    name: str = ""  # once an edit has fixed it
    merged: bool = False  # by an edit
    probability: float = np.nan

    @classmethod
    def of(cls, found: Candidate, segment: int) -> Self:
        return cls(
            found.tip,
            found.cells,
            evidence=found.probability / ACCEPTED,
            test=found.decided_by,
            found_as=found.found_as,
            passed=found.accepted,
            segment=segment,
            probability=found.probability,
        )

    def within(self, number: Array) -> Self:
        """The same with each landmark's new `number`, which is -1 if it has none."""
        cells = number[self.cells]
        return replace(self, tip=int(number[self.tip]), cells=cells[cells >= 0])


SCALARS = [each.name for each in fields(Considered) if each.name != "cells"]


def stored(rows: Sequence[Considered]) -> dict[str, Array]:
    """Arrays only, so that they survive a file."""
    columns = {name: np.array([getattr(row, name) for row in rows]) for name in SCALARS}
    return {name: a.astype(object) if a.dtype.kind == "U" else a for name, a in columns.items()} | {
        "cells": np.concatenate([row.cells for row in rows]).astype(np.int32),
        "offsets": np.cumsum([0, *(len(row.cells) for row in rows)]),
    }


def read(entry: Mapping[str, Any]) -> list[Considered]:
    """The candidates, strongest first. Results of earlier releases have none, or lack their
    probabilities."""
    if not entry:
        return []
    columns = {name: np.asarray(entry[name]).tolist() for name in SCALARS if name in entry}
    cells = np.split(np.asarray(entry["cells"], np.int64), entry["offsets"][1:-1])
    return [
        Considered(cells=own, **{name: values[i] for name, values in columns.items()})
        for i, own in enumerate(cells)
    ]
