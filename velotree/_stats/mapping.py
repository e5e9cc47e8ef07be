"""New cells among the cells of a reference."""

import numpy as np

from .._core.field import pca
from .._core.lineages.segments import Segments
from .._core.vectors import Array, nearest, norm

NEIGHBOURS = 10
JOINT = 30  # components of both sets of cells together, in which novelty is measured


def ridge(x: Array, y: Array) -> Array:
    """Coefficients from centred `x` to `y`, with the penalty that cross-validates best."""
    value, axes = np.linalg.eigh(x.T @ x)
    value, inner = np.maximum(value, 0), axes.T @ (x.T @ y)
    explained, total = np.square(inner).sum(axis=1), np.square(y - y.mean(axis=0)).sum()

    def generalised_error(penalty: float) -> float:
        left = total - (explained * (value + 2 * penalty) / (value + penalty) ** 2).sum()
        return float(max(left, 0) / (len(x) - 1 - (value / (value + penalty)).sum()) ** 2)

    best = min((value.mean() or 1) * np.geomspace(1e-2, 1e2, 17), key=generalised_error)
    return np.asarray(axes @ (inner / (value + best)[:, None]))


def joint_axes(reference: Array, query: Array) -> Array:
    """Principal axes of both, so that a state which only the query has gets an axis too."""
    covariance = reference.T @ reference / len(reference) + query.T @ query / len(query)
    return pca.components(covariance, min(JOINT, len(covariance)))[0]


def novelty(reference: Array, query: Array) -> Array:
    """The distance to the nearest reference cells, over the distance that those have to theirs."""
    k = min(NEIGHBOURS, len(reference) - 1)

    def reach(x: Array, index: Array) -> Array:
        return np.asarray(np.mean([norm(x - reference[column]) for column in index.T], axis=0))

    own = reach(reference, nearest(reference, reference, k + 1)[:, 1:])
    index = nearest(query, reference, k)
    # The nearest to a far cell are the reference's own outliers, so those count half.
    return reach(query, index) / ((own[index].mean(axis=1) + np.median(own)) / 2 + 1e-100)


def vote(tree: Segments, index: Array) -> tuple[Array, Array, Array]:
    """From each cell's nearest reference cells: its segment, its time, and their weights."""
    weight, theirs = 1 / np.sqrt(np.arange(1, index.shape[1] + 1)), tree.of_cell[index]
    votes = np.zeros((len(index), len(tree)))
    np.add.at(votes, (np.arange(len(index))[:, None], theirs), weight)
    segment = votes.argmax(axis=1)
    weight = weight * (tree.above | tree.above.T)[segment[:, None], theirs]
    weight /= weight.sum(axis=1, keepdims=True)
    time = (weight * tree.time[index]).sum(axis=1)
    return segment, np.clip(time, tree.spans[0][segment], tree.spans[1][segment]), weight
