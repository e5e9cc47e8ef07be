"""Positions without the differences between batches."""

import numpy as np

from ..vectors import Array


def correct(x: Array, batch: Array, seed: int) -> Array:
    """Harmony's correction. It shifts cells, so their velocities stay true."""
    if not batch.any():
        return x
    from harmonypy import run_harmony

    order = np.lexsort(x.T[2::-1])  # so that the order of the cells does not matter
    options = {"nclust": int(np.clip(len(x) // 30, 2, 100)), "random_state": seed, "verbose": False}
    found = run_harmony(x[order].T, {"batch": batch[order]}, "batch", **options).Z_corr
    return np.asarray(found[np.argsort(order)], x.dtype)
