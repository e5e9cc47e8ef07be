"""Whether the measured velocity runs along each segment.

The statistic is the mean cosine between the cells' velocity and the slope of expression in time,
over thirds of the segment. It must stand out twice. Moments tie the cells to each other, so the
genes are the units of the first test, which flips their signs. All cells can share a drift that
happens to point along a segment, so the second test shuffles the velocity among the cells.
"""

import numpy as np
from scipy.special import ndtr

from .._core.tree import Tree
from .._core.vectors import TINY, Array, spaced, unit

LEVEL = 0.05
SAMPLE, PER_SEGMENT = 2000, 60  # cells that are read in all, and of a segment at least
FEWEST = 9  # cells, so that each third has a slope


def sample(tree: Tree) -> Array:
    """The cells to read: landmarks of each segment, evenly through its time."""
    marks, parts = tree.landmarks.cells, []
    for segment in np.flatnonzero(np.arange(len(tree)) != tree.idle):
        own = marks[tree.of_cell[marks] == segment]
        count = max(SAMPLE * len(own) // len(marks), PER_SEGMENT)
        parts.append(own[np.argsort(tree.time[own], kind="stable")][spaced(len(own), count)])
    return np.sort(np.concatenate(parts))


def scores(tree: Tree, cells: Array, x: Array, v: Array) -> Array:
    """A z-score for each segment, from the expression and velocity of some cells.

    It is that of the weaker test, and 0 where the two disagree in sign.
    """
    out, direction = np.zeros(len(tree)), unit(v)
    for segment in range(len(tree)):
        own = np.flatnonzero(tree.of_cell[cells] == segment)
        if len(own) >= FEWEST:
            time = tree.time[cells]
            thirds = np.array_split(own[np.argsort(time[own], kind="stable")], 3)
            slopes = unit(np.array([_slope(time[part], x[part]) for part in thirds]))
            by_gene = (slopes * [direction[part].mean(axis=0) for part in thirds]).sum(axis=0)
            flipped = float(by_gene.sum()) / (float(np.linalg.norm(by_gene)) + TINY)
            shuffled = _against_shuffling(direction @ slopes.T, thirds)
            out[segment] = np.median([flipped, shuffled, 0])
    return out


def _slope(time: Array, x: Array) -> Array:
    return np.asarray((time - time.mean()).astype(x.dtype) @ (x - x.mean(axis=0)))


def _against_shuffling(cosine: Array, thirds: list[Array]) -> float:
    """The z-score of the mean cosines among all permutations of the cells (Hoeffding 1951).
    `cosine` is cells x thirds."""
    weight = np.zeros(cosine.shape)
    for third, cells in enumerate(thirds):
        weight[cells, third] = 1 / len(cells)
    weight, cosine = weight - weight.mean(axis=0), cosine - cosine.mean(axis=0, dtype=float)
    variance = ((weight.T @ weight) * (cosine.T @ cosine)).sum() / (len(cosine) - 1)
    return float((weight * cosine).sum() / np.sqrt(variance + 1e-12))


def p_values(score: Array) -> Array:
    return np.asarray(2 * ndtr(-np.abs(score)))


def verdicts(score: Array) -> Array:
    """ "supports", "contradicts" or "unclear"."""
    clear = np.where(score > 0, "supports", "contradicts")
    return np.where(p_values(score) < LEVEL, clear, "unclear").astype(object)
