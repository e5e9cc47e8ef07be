"""The factor on each gene by which new cells differ from a reference, whatever their type."""

import numpy as np

from .._core.vectors import Array

ROUNDS = 3  # of placing the cells and estimating the factors
FEWEST = 20  # cells
UNFAMILIAR = 0.3  # share of novel cells above which a query must cover the tree to be a batch
LEAST = 0.12  # spread of the logarithms of the factors that is worth removing
LIMIT = 3.0  # spreads, beyond which a gene's difference is biology


def witnesses(stage: Array, like: Array, novel: Array) -> Array:
    """The new cells that may speak for their batch. `like` is each one's nearest reference cell.

    Novel cells in one corner of the tree could be a new type as well as a batch, so none may.
    """
    if novel.mean() <= UNFAMILIAR:
        return ~novel
    ours = np.bincount(stage) / len(stage)
    theirs, familiar = (np.bincount(stage[like], w, len(ours)) for w in (None, ~novel))
    if ours[theirs > 0.15 * ours * len(like)].sum() > 0.5:
        return np.ones(len(like), bool)
    return ~novel & (familiar > (1 - UNFAMILIAR) * theirs)[stage[like]] & (novel.mean() < 0.5)


def folds(seen: Array, expected: Array, stage: Array) -> Array | None:
    """From cells x genes and what their like in the reference has; None if there is no shift.

    Each gene's factor is shrunk by its noise. Every stage has about one vote, so that a new type
    cannot outvote the others by its numbers.
    """
    weight = 1 / np.maximum(np.bincount(stage), len(stage) / len(np.unique(stage)))[stage]
    weight = (weight / weight.mean()).astype(seen.dtype)
    total, due = weight @ seen + 1, weight @ expected + 1
    log = np.log(total / due)
    scatter = np.square(weight) @ np.square(seen - expected * (total / due))
    noise = 1.5 * (scatter + 1) / total**2 + 1 / due
    sure = noise <= np.quantile(noise, 0.3)
    log -= np.median(log[sure])
    variance = (1.4826 * np.median(np.abs(log[sure]))) ** 2 - np.median(noise[sure])
    if variance < max(LEAST**2, np.median(noise[sure]) / 2):
        return None
    limit = LIMIT * np.sqrt(variance)
    return np.exp(np.clip(log * variance / (variance + noise), -limit, limit)).astype(seen.dtype)
