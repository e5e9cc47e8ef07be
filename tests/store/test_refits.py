"""What a refit keeps of the user's work, and what it says of the rest."""

import warnings

import numpy as np
import pytest
from edited import SEGMENT, tree
from helpers import snapshot
from hypothesis import given, settings
from hypothesis import strategies as st

import velotree as vt
from velotree._data import checksums

COLORS = f"{SEGMENT}_colors"
MINE = {"A": "#111111", "B": "#222222", "C": "#333333", "D": "#444444", "E": "#555555"}


def colors(adata):
    return dict(zip(adata.obs[SEGMENT].cat.categories, adata.uns[COLORS], strict=True))


def paga_parents(adata):
    names, edges = adata.obs[SEGMENT].cat.categories, adata.uns["paga"]["connectivities_tree"]
    return {names[child]: names[parent] for child, parent in zip(*edges.nonzero(), strict=True)}


def customised(order="ABCDE"):
    adata = tree()
    adata.obs[SEGMENT] = adata.obs[SEGMENT].cat.reorder_categories(list(order))
    adata.uns[COLORS] = [MINE[name] for name in order]
    vt.tl.to_paga(adata)
    vt.tl.fates(adata)
    return adata


@settings(max_examples=6)
@given(order=st.permutations("ABCDE"), by_edit=st.booleans(), name=st.sampled_from("ABCDE"))
def test_the_same_fit_again_keeps_everything(order, by_edit, name):
    adata = customised(order)
    if by_edit:
        vt.tl.edit(adata, rename={name: "Mine"})
    else:
        adata.obs[SEGMENT] = adata.obs[SEGMENT].cat.rename_categories({name: "Mine"})
    now = {old: "Mine" if old == name else old for old in order}
    for _ in range(2):
        vt.tl.tree(adata, groupby="true_segment")
        assert list(colors(adata).items()) == [(now[old], MINE[old]) for old in order]
        assert paga_parents(adata) == {
            now[child]: now[parent] for child, parent in ("BA", "CA", "DC", "EC")
        }
        assert set(adata.obsm["velotree_fates"]) == {now[fate] for fate in "BDE"}
    assert ("edits" in adata.uns["velotree"]) == by_edit


def test_swapped_names_are_kept():
    vt.tl.edit(adata := tree(), rename={"D": "E", "E": "D"})
    before = adata.obs[SEGMENT].copy()
    vt.tl.tree(adata, groupby="true_segment")
    assert adata.obs[SEGMENT].equals(before)


def test_another_tree_keeps_what_fits_and_names_the_rest():
    vt.tl.edit(adata := customised(), rename={"B": "Neuron", "C": "Glioblast"})
    with pytest.warns(vt.VelotreeWarning) as caught:
        vt.tl.lineages(adata, tips=["B", "D"], groupby="true_segment")
    said = " ".join(str(each.message) for each in caught)
    assert colors(adata)["Neuron"] == MINE["B"]
    assert "the colours of" in said
    assert "vt.tl.fates, vt.tl.to_paga" in said
    assert ("'Glioblast'" in said) != ("Glioblast" in colors(adata))
    assert "paga" not in adata.uns


def test_names_outlast_a_subset_of_the_cells():
    vt.tl.edit(adata := tree(), rename={"B": "Neuron"})
    vt.tl.tree(adata := adata[50:].copy(), groupby="true_segment")
    assert sorted(adata.obsm["velotree_lineages"]) == ["D", "E", "Neuron"]


def test_a_call_that_fails_discards_nothing_and_names_the_wrong_tip():
    vt.tl.edit(adata := tree(), merge={"E": "D"})
    before = snapshot(adata)
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match="'B' and 'B'"):
        vt.tl.lineages(adata, tips=["D", "B", "B"], groupby="true_segment")
    assert snapshot(adata) == before


@pytest.mark.parametrize("stem", ["velotree", "second"])
def test_cellranks_keys_are_known_as_one_trees_after_a_renaming(stem):
    vt.tl.tree(adata := tree(), groupby="true_segment", key_added="second")
    vt.tl.to_cellrank(adata, key=stem)
    with pytest.warns(vt.VelotreeWarning, match="to_cellrank"):
        vt.tl.edit(adata, rename={"B": "Neuron"}, key_added=stem)
    for key in ("velotree", "second"):
        assert ("lineages_fwd" in vt.get.subtree(adata, ["D", "E"], key=key).obsm) == (key != stem)


@pytest.mark.parametrize("layer", ["Ms", "spliced", "unspliced"])
def test_a_change_in_any_cell_outdates_the_first_step(adata, layer, monkeypatch):
    monkeypatch.setattr(checksums, "CHECKED_CELLS", 2)
    adata.layers["Ms"] = adata.layers["spliced"] + np.float32(0.5)
    vt.pp.reduce(adata)
    position = adata.obsm["X_velotree"]
    vt.pp.smooth_velocity(adata)
    assert adata.obsm["X_velotree"] is position
    adata.layers[layer][7, 3] += 1
    vt.pp.smooth_velocity(adata)
    assert adata.obsm["X_velotree"] is not position


def test_a_result_outlasts_the_types_of_r(fitted):
    vt.tl.support(fitted, n_replicates=2)
    vt.tl.to_cellrank(fitted)
    before = vt.get.segments(fitted)

    def as_from_r(value):
        if isinstance(value, dict):
            return {name: as_from_r(each) for name, each in value.items()}
        assert type(value).__name__ != "AnnData"
        if isinstance(value, np.ndarray):
            assert value.size
            assert value.dtype.kind not in "iu" or np.abs(value).max() < 2**31
        return value.astype(float) if getattr(value, "dtype", None) == np.float32 else value

    for slot in ("obsm", "obsp", "layers", "uns"):
        setattr(fitted, slot, as_from_r(dict(getattr(fitted, slot))))
    assert vt.get.segments(fitted).equals(before)
    position = fitted.obsm["X_velotree"]
    vt.tl.tree(fitted)
    assert fitted.obsm["X_velotree"] is position
