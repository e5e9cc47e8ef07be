"""Velocity in a representation that has no loadings, such as Harmony's or scVI's."""

import numpy as np

from ..parallel import chunks
from ..vectors import Array, dot, nearest, norm, spaced, unit

NEIGHBOURS = 30
REFERENCE = 5000  # cells among which neighbours are sought


def carry_over(x: Array, v: Array, target: Array) -> Array:
    """The velocity in `target` of cells that have position `x` and velocity `v` elsewhere.

    Each cell moves toward those neighbours in `target` that its velocity points at in `x`.
    Centring the cosines removes the pull toward dense regions.
    """
    reference = np.argsort(target[:, 0], kind="stable")[spaced(len(x), REFERENCE)]
    k = min(NEIGHBOURS, len(reference))
    index = reference[nearest(target, target[reference], k)]

    def work(rows: slice) -> Array:
        cosine = dot(unit(x[index[rows]] - x[rows, None]), unit(v[rows])[:, None])
        cosine -= cosine.mean(axis=1, keepdims=True)
        step = np.einsum("ij,ijd->id", cosine, target[index[rows]] - target[rows, None])
        return np.asarray(unit(step) * norm(v[rows])[:, None])

    return np.concatenate(chunks(work, len(x), k * x.shape[1], "velocity"))
