"""Removing the effect of numeric covariates, such as a cell cycle or stress score.

A score often differs between cell states as well: progenitors divide, and their fates do not. A
regression over all cells would then remove part of the differentiation. So the effect is estimated
among cells of one state, as in a partially linear model, and is then removed from all cells.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._core.field.pca import Space
from .._core.field.signal import signal_weights
from .._core.vectors import Array, by_position, nearest, single, spaced
from . import columns

SAMPLE = 3000  # cells from which an effect is estimated
STATE_SHARE = 0.05  # of the cells in a neighbourhood: wide enough to span a covariate's range
FEWEST_NEIGHBOURS = 10  # in it, however few the cells
ROUNDS = 6  # of finding the states and the effect in turn
RANK_TOLERANCE = 1e-6  # under which a combination of covariates counts as constant


def names(given: str | Sequence[str] | None) -> list[str]:
    """The `covariates` argument as a list."""
    if given is None:
        return []
    found = list(given) if pd.api.types.is_list_like(given) else [given]
    if not all(isinstance(name, str) for name in found):
        raise ValueError("`covariates` takes names of columns. Put the values in adata.obs.")
    return [str(name) for name in found]


def column(adata: AnnData, name: str) -> Array:
    """One covariate for all cells, with NaN where it is missing."""
    values = columns.column(adata, "obs", name)
    if values.dtype.kind not in "biuf":
        raise ValueError(
            f"obs[{name!r}] is not numeric, so it cannot be a covariate. Give a score, or name "
            "groups of cells with batch_key=."
        )
    return values.to_numpy(float, na_value=np.nan)


def read(adata: AnnData, given: Sequence[str], rows: Array) -> Array:
    """The covariates of some cells, standardised, as cells x covariates."""
    found = np.column_stack([column(adata, name)[rows] for name in given])
    for name, values in zip(given, found.T, strict=True):
        if missing := np.count_nonzero(~np.isfinite(values)):
            raise ValueError(
                f"The covariate obs[{name!r}] is NaN or infinite in {missing:,} of the cells. "
                "Fill it in, or leave those cells out."
            )
        if values.min() == values.max():
            raise ValueError(
                f"The covariate obs[{name!r}] is the same in every cell. Leave it out."
            )
    return np.asarray((found - found.mean(axis=0)) / found.std(axis=0))


def slopes(y: Array, covariates: Array, position: Array) -> Array:
    """The least-squares slopes of `y` at a fixed `position`, as covariates x columns of `y`.

    Both sides are taken as differences from their mean over a cell's neighbours (Robinson 1988).
    """
    rows = by_position(position)[spaced(len(position), SAMPLE)]
    x, c = single(position[rows] - position[rows].mean(axis=0)), covariates[rows]
    index = nearest(x, x, max(int(STATE_SHARE * len(x)), FEWEST_NEIGHBOURS))
    n, k = index.shape
    mean = sparse.csr_matrix((np.full(n * k, 1 / k), index.ravel(), k * np.arange(n + 1)), (n, n))
    deviation = c - mean @ c
    inverse = np.linalg.pinv(deviation.T @ deviation, RANK_TOLERANCE)
    return np.asarray(inverse @ ((deviation - mean.T @ deviation).T @ y[rows]))


def effect(x: Array, covariates: Array, expressed: Array) -> Array:
    """The slopes of positions that the covariates have moved, so that the states are unknown too.

    `expressed` is the part of the covariates that shows in the positions.
    """
    found = np.zeros((covariates.shape[1], x.shape[1]))
    for _ in range(ROUNDS):
        found = slopes(x, covariates, x - expressed @ found)
    return found


def from_cells(x: Array, covariates: Array) -> Array:
    """The positions of unsmoothed cells, without the effect."""
    return np.asarray(x - covariates @ effect(x, covariates, covariates), x.dtype)


def from_space(space: Space, covariates: Array) -> Space:
    """Smoothed positions and their velocity, without the effect.

    A smoothed cell shows the mean score of its neighbours and not its own, so what is removed is
    the linear prediction of the score from the position. The same map gives the score's rate of
    change from the velocity. The score's noise flattens the slopes, so a second pass follows.
    """
    x, v = space.position - space.position.mean(axis=0), space.velocity
    predictor = np.linalg.lstsq(x, covariates, rcond=RANK_TOLERANCE)[0]
    score, rate = x @ predictor, v @ predictor
    found = effect(x, covariates, score)
    found += slopes(x - score @ found, covariates, x - score @ found)
    x, v = space.position - score @ found, v - rate @ found
    return replace(space, position=x, velocity=v, weights=signal_weights(x))
