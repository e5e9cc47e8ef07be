"""Step 4: the threshold and the root of the tree. The joining itself is in `family_joining`."""

import numpy as np

from ..vectors import Array

THRESHOLD = 0.1  # of the mean dissimilarity, as published


def threshold(dissimilarity: Array) -> float:
    """Section 3.6: the threshold of family-joining is a tenth of the mean dissimilarity."""
    return THRESHOLD * float(dissimilarity.mean(dtype=float))


def root(parent: Array, length: Array, outlier: Array) -> int:
    """The leaf whose curve has the least `length`, as in the authors' code.

    The outliers are left out first. Their curves are short because they were lost, and they are
    joined upstream of the root (section 5.1), which is then no leaf of the whole tree.
    """
    edge = (parent >= 0) & ~outlier & ~outlier[parent]
    degree = np.bincount(parent[edge], minlength=len(parent)) + edge
    return int(np.lexsort([length, degree > 1, outlier])[0])
