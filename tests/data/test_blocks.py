"""A pass over blocks sees what plain indexing does."""

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy import sparse

from velotree._data import blocks

KINDS = [np.asarray, np.asfortranarray, sparse.csr_matrix, sparse.csr_array, sparse.csc_matrix]
SHARES = st.sampled_from([0.05, 0.5, 1.0])


@given(
    st.lists(st.sampled_from(KINDS), min_size=1, max_size=2), SHARES, SHARES, st.integers(0, 999)
)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_blocks_hold_the_chosen_rows_and_columns(monkeypatch, kinds, of_rows, of_columns, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", int(rng.integers(1, 200)))
    x = rng.poisson(0.5, rng.integers(1, 40, 2)).astype(np.float32)
    rows, columns = rng.random(len(x)) < of_rows, rng.random(x.shape[1]) < of_columns
    rows[rng.integers(len(rows))] = columns[rng.integers(len(columns))] = True
    matrices = [kind(x) for kind in kinds]
    found = blocks.over_blocks(lambda *parts: parts, None, matrices, rows, np.flatnonzero(columns))
    cells, *values = map(np.concatenate, zip(*found, strict=True))
    np.testing.assert_array_equal(cells, np.flatnonzero(rows))
    np.testing.assert_array_equal(values, [x[rows][:, columns]] * len(kinds))
