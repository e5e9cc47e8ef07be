"""A tree is saved and loaded whole, in a form that other languages can hold."""

from dataclasses import is_dataclass

import numpy as np
import pandas as pd
import pytest
from edited import KINDS, SEGMENT, tree
from helpers import fit, round_trip, snapshot

import velotree as vt
from velotree._store.access import read_tree, writing
from velotree._store.trees import save_tree

pytestmark = pytest.mark.filterwarnings("ignore::velotree.VelotreeWarning")


def plain(value):
    """A tree as nested lists and dictionaries."""
    if is_dataclass(value):
        return {name: plain(getattr(value, name)) for name in value.__dataclass_fields__}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def edited():
    adata = tree()
    vt.tl.edit(adata, add=vt.get.candidates(adata).index[-1], drop="B", merge={"E": "D"})
    return adata


def placed():
    vt.tl.ingest(query := tree("merging")[::3].copy(), tree("merging"))
    return query


MAKERS = {kind: lambda kind=kind: tree(kind) for kind in KINDS} | {
    "edited": edited,
    "placed": placed,
}


@pytest.mark.parametrize("kind", MAKERS)
def test_saving_what_was_loaded_from_a_file_changes_nothing(kind, tmp_path):
    first = read_tree(adata := MAKERS[kind](), "velotree")[1]
    back = round_trip(adata, tmp_path, "h5ad")
    second = read_tree(back, "velotree")[1]
    with writing(back, "velotree", copy=False, n_jobs=1) as result:
        save_tree(result, second)
    np.testing.assert_equal(plain(second), plain(first))
    np.testing.assert_equal(plain(read_tree(back, "velotree")[1]), plain(first))


def leaves(entry):
    for value in entry.values():
        yield from leaves(value) if isinstance(value, dict) else [value]


@pytest.mark.parametrize("kind", [*MAKERS, "seeded"])
def test_no_entry_is_empty_or_an_integer_over_32_bits(kind):
    adata = fit(tree(), rng=2**62) if kind == "seeded" else MAKERS[kind]()
    for value in leaves(adata.uns["velotree"]):
        if not isinstance(value, pd.DataFrame):
            array = np.asarray(value)
            assert array.size
            assert array.dtype.kind not in "iu" or np.abs(array).max() < 2**31


def test_entries_and_columns_that_are_not_known_are_passed_over(fitted):
    want, stored = vt.get.segments(fitted), fitted.uns["velotree"]
    stored["segments"]["other"] = stored["candidates"]["other"] = np.zeros(3)
    stored["input"]["other"] = stored["other"] = 1
    pd.testing.assert_frame_equal(vt.get.segments(fitted), want)


def test_loading_a_renamed_tree_stages_nothing(fitted):
    fitted.rename_categories(SEGMENT, ["x", "y", "z"])
    result, loaded = read_tree(fitted, "velotree")
    before = snapshot(fitted)
    result.commit()
    assert loaded.names == ["x", "y", "z"]
    assert snapshot(fitted) == before
