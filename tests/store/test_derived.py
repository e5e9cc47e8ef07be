"""Each change of a tree does to each derived result what the table says."""

import warnings
from functools import cache

import numpy as np
import pytest
from edited import tree

import velotree as vt
from velotree._store.derived import DERIVED, Effect

CHANGES = {
    "renaming": lambda adata: vt.tl.edit(adata, rename={"B": "Neuron"}, copy=True),
    "edit": lambda adata: vt.tl.edit(adata, merge={"E": "D"}, copy=True),
    "refit": lambda adata: vt.tl.lineages(adata, n_tips=2, copy=True),
    "subtree": lambda adata: vt.get.subtree(adata, ["D", "E"]),
}
# A key that each call writes, in any slot or in our own entry of `uns`
MARKS = {
    "support": "velotree_segment_support",
    "rank_genes": "rank_genes",
    "compare": "comparison",
    "fates": "velotree_fates",
    "modules": "velotree_module",
    "to_paga": "paga",
    "to_cellrank": "lineages_fwd",
    "to_scfates": "X_R",
}


@cache
def with_everything():
    adata = tree()
    adata.obs["mouse"] = np.arange(adata.n_obs) % 4
    adata.obs["sex"] = adata.obs["mouse"] % 2
    arguments = {
        "support": {"n_replicates": 2},
        "compare": {"groupby": "sex", "sample_key": "mouse"},
    }
    for name in DERIVED:
        getattr(vt.tl, name)(adata, **arguments.get(name, {}))
    return adata


def keys(adata):
    return {*adata.obs, *adata.var, *adata.obsm, *adata.uns, *adata.uns["velotree"]}


@pytest.mark.parametrize("change", CHANGES)
def test_the_table_is_followed(change):
    before = with_everything()
    assert set(MARKS.values()) <= keys(before)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        after = keys(CHANGES[change](before))
    said = " ".join(str(warning.message) for warning in caught)
    for name, derived in DERIVED.items():
        effect = getattr(derived, change)
        assert (MARKS[name] not in after) == (effect in (Effect.CLEARED, Effect.REMOVED)), name
        assert (f"vt.tl.{name}" in said) == (effect in (Effect.REMOVED, Effect.OUTDATED)), name
