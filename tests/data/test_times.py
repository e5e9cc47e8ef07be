"""Collection times that were typed as text."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from velotree._data import columns


def times(labels, dtype="category"):
    obs = pd.DataFrame({"t": pd.Series(labels, dtype=dtype)}).rename(index=str)
    return columns.times(ad.AnnData(obs=obs), "t")


@pytest.mark.parametrize("dtype", ["category", object, "string"])
@pytest.mark.parametrize(
    "rising",
    [
        "D2|D7|D14",
        "d2| D7 |Day 14|day_21",
        "day-2|day-7|day-14",
        "D-3|D-1|D0|D2",
        "E9.5|E12|E12.25|E12.5",
        "E9,5|E12,5",
        "0|6h|24 h|120hr",
        "-2h|.5h|2h",
        "30min|12h|2d|1w",
        "36hpf|2dpf",
        "10x_D2|10x_D14",
        "2023-12-31|2024-02-01|2024-02-01T09:30|2024-10-01",
        "-1|2|10",
    ],
)
def test_labels_are_ordered_by_their_values(rising, dtype):
    assert (np.diff(times(rising.split("|")[::-1], dtype)) < 0).all()


@pytest.mark.parametrize(
    "labels",
    [
        "early|late",
        "E12.5|P0",
        "D2|D7|adult",
        "D1|24h",
        "5m|2h",
        "D2_rep2|D7_rep1",
        "01/02/2024|02/01/2024",
        "1.2.2024|1.10.2024",
        "2024-13-01|2024-01-13",
        "900h|1,200h",
        "day-2|day_7",
    ],
)
def test_what_has_two_readings_is_refused(labels):
    with pytest.raises(ValueError, match="order in time is unknown"):
        times(labels.split("|"))


def test_missing_times():
    np.testing.assert_array_equal(times(["D7", None, "", "NA", "D2"]), [7, *[np.nan] * 3, 2])
    with pytest.raises(ValueError, match="fewer than two"):
        times(["D2", "d02", None])


@given(
    st.lists(st.integers(0, 4000), min_size=2, unique=True),
    st.sampled_from(["", "D", "E", "week ", "t_", "day-"]),
    st.sampled_from(["", "h", " days", "_post"]),
)
def test_any_one_pattern(quarters, before, after):
    found = times([f"{before}{n / 4:g}{after}" for n in quarters])
    np.testing.assert_array_equal(np.argsort(found), np.argsort(quarters))
