"""Random edits leave a valid tree, and change nothing that they do not name."""

import numpy as np
import pytest
from edited import KINDS, SEGMENT, TIME, cells_of, check_edited, lineages, tree
from hypothesis import given, settings
from hypothesis import strategies as st

import velotree as vt

ACTIONS = ("add", "add a cell", "drop", "merge", "rename", "subtree")
REFUSALS = (
    "separate trees",
    "every lineage",
    "very start or end",
    "already the end",
    "no lineage of",
)


def route(table, name):
    """A segment and its ancestors."""
    return [name, *route(table, table["parent"][name])] if name in table.index else []


def step(adata, action, pick):
    """The tree after one random edit, and the segments that it named or took cells from."""
    table, candidates = vt.get.segments(adata), vt.get.candidates(adata)
    free, ends = candidates.index[~candidates["accepted"]], lineages(adata)
    if action == "subtree":
        names = {pick(ends), pick(ends)}
        shared = [s for s in table.index if all(s in route(table, name) for name in names)]
        part = vt.get.subtree(adata, names, pick([None, *shared]))
        assert set(lineages(part)) == names
        return part, set(ends) - names | {adata.obs[SEGMENT][part.obs[TIME].idxmin()]}
    if action.startswith("add"):
        cells = adata.obs_names[adata.obs[TIME].notna()]
        tip = pick(free if action == "add" and len(free) else cells)
        after = vt.tl.edit(adata, add=[tip], copy=True)
        # A fate that loses the cells that it was named after gets a new name.
        log = after.uns["velotree"]["edits"][len(adata.uns["velotree"].get("edits", ())) :]
        (name,) = log["name"][log["action"] == "add"]
        renamed = log[log["action"] == "rename"].set_index("name")["to"]
        assert name == tip or tip not in free
        assert lineages(after) == sorted([*(renamed.get(end, end) for end in ends), name])
        return after, set(adata.obs[SEGMENT][list(cells_of(after, name))])
    name = pick(ends if action == "merge" else table.index)
    named = {s for s in table.index if name in route(table, s)}
    if action == "drop":
        after = vt.tl.edit(adata, drop=[name], copy=True)
        assert after.obs[TIME][adata.obs[SEGMENT].isin(named)].isna().all()
        assert set(lineages(after)) == set(ends) - named
    elif action == "merge" and len(table) > 1:
        into = pick(table.index.drop(name))
        after, named = vt.tl.edit(adata, merge={name: into}, copy=True), {name, into}
        assert after.obs[SEGMENT][adata.obs[SEGMENT].isin(named)].nunique(dropna=False) == 1
        assert set(lineages(after)) == set(ends) - {name}
    else:
        after, named = vt.tl.edit(adata, rename={name: f"{name}+"}, copy=True), {name}
        assert cells_of(after, f"{name}+") == cells_of(adata, name)
    return after, named


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=4)
@given(seed=st.integers(0, 2**32))
def test_random_edits(kind, seed):
    adata, rng = tree(kind), np.random.default_rng(seed)
    for action in rng.choice(ACTIONS, 3):
        try:
            after, named = step(adata, action, lambda among: list(among)[rng.integers(len(among))])
        except ValueError as error:
            if not any(text in str(error) for text in REFUSALS):
                raise
            continue
        check_edited(after, adata)
        old, new = vt.get.segments(adata), vt.get.segments(after)
        for fate in set(lineages(adata)) - named:
            assert cells_of(adata, fate) <= cells_of(after, fate)
            # A fate grows only where its own fork has vanished.
            if old["parent"][fate] in new.index or fate in old.index[old["parent"].isna()]:
                assert cells_of(adata, fate) == cells_of(after, fate)
                assert new.loc[fate, ["start", "end"]].equals(old.loc[fate, ["start", "end"]])
        assert action.startswith("add") or set(new["start"]) <= set(old["start"])
        adata = after
