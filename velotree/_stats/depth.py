"""Which genes tell how deeply a cell was sequenced."""

import numpy as np

from .._core.vectors import Array

YARDSTICK = 10  # genes: fewer say too little about depth
DOMINANT = 0.05  # of some cell's counts, as a hormone or a globin takes


def ordinary_genes(counts: Array) -> Array:
    """Those that never dominate a cell; or all, if that leaves little."""
    found = (counts <= np.maximum(DOMINANT * counts.sum(axis=1, keepdims=True), 5)).all(axis=0)
    return found if counts[:, found].sum() >= 0.1 * counts.sum() else np.ones(len(found), bool)
