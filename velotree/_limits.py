"""The largest inputs that are accepted. Each is well above what experiments have today."""

from . import _check

LIMITS = {
    "cells": 100_000_000,  # unfiltered output has up to 7 million barcodes a sample
    "genes": 2_000_000,  # with room for the peaks of a multiome
    "batches": 10_000,
    "conditions": 5_000,
    "samples": 10_000,
    "replicates": 10_000,
    "basis functions": 100,  # of a spline, whose cost grows with their square
}
# A model of conditions and paired samples costs the square of the smaller number, for each gene.
MOST_CROSSED = 200


def check(what: str, count: int, holder: str, cure: str) -> None:
    """Refuse a `count` of one of the `LIMITS` that is too large, as found in `holder`."""
    if count > LIMITS[what]:
        raise ValueError(
            f"{holder} has {count:,} {what}, and velotree takes at most {LIMITS[what]:,}. {cure}"
        )


def check_df(df: int) -> None:
    """Refuse a number of basis functions that no cubic spline has, or that is too large."""
    _check.whole("df", df, 4)
    check("basis functions", df, "`df`", "Ten follow most genes.")


def check_shape(n_cells: int, n_genes: int, holder: str) -> None:
    """Refuse too many cells or genes."""
    cure = "Take fewer, or if a file claims this wrongly, write it again."
    check("cells", n_cells, holder, cure)
    check("genes", n_genes, holder, cure)
