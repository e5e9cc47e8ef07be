"""The merge tree, against one that recounts everything at each cell."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist

from velotree._core.fates import persistence


def plain_merge_tree(ties, value):
    """Each cell's last group, and the most that each group had over its contacts."""
    group, most = np.full(len(value), -1), {}

    def contact(a, b):
        return ties[np.ix_(group == a, group == b)].sum()

    for cell in np.argsort(-value):
        met = list(dict.fromkeys(group[(ties[cell] > 0) & (group >= 0)]))
        own = max(met, key=lambda g: ties[cell, group == g].sum(), default=len(most))
        group[cell] = own
        for other in met:
            sizes = (group == own).sum(), (group == other).sum()
            enough = persistence.CONTACT * min(*sizes, persistence.CONTACT_CELLS)
            if other != own and sizes[1] and contact(own, other) >= enough:
                own, lost = (other, own) if sizes[1] > sizes[0] else (own, other)
                group[group == lost] = own
        outside = ties[np.ix_(group == own, (group >= 0) & (group != own))].sum()
        most[own] = max(most.get(own, 0), (group == own).sum() - outside / persistence.CONTACT)
    return group, most


@given(st.integers(0, 10**6), st.integers(10, 150))
@settings(max_examples=30)
def test_equals_recounting(seed, n):
    rng = np.random.default_rng(seed)
    x = rng.uniform(size=(n, 2))
    ties = np.triu((cdist(x, x) < 2 / np.sqrt(n)) * rng.random((n, n)), 1)
    ties = (ties + ties.T) * n / (2 * ties.sum())
    value = np.sin(9 * x[:, 0]) + np.sin(7 * x[:, 1]) + rng.normal(0, 0.1, n)
    group, most = plain_merge_tree(ties, value)
    peaks = persistence.merge_tree(csr_array(ties), value)
    np.testing.assert_array_equal(peaks.basins(peaks.into < 0), group)
    np.testing.assert_allclose(peaks.persistence[list(most)], list(most.values()), atol=1e-6)
