"""Every call that reads a tree works on a part of one."""

import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from edited import SEGMENT, TIME, cells_of, check_edited, lineages, tree
from helpers import check_tree, fit, round_trip, snapshot

import velotree as vt


def read_in_every_way(part):
    part.obs["mouse"] = np.arange(part.n_obs) % 4
    part.obs["sex"] = np.where(part.obs["mouse"] < 2, "f", "m")
    vt.tl.compare(part, groupby="sex", sample_key="mouse")
    for call in (vt.tl.fates, vt.tl.rank_genes, vt.tl.modules, vt.tl.to_paga, vt.tl.to_cellrank):
        call(part)
    vt.tl.to_scfates(part)
    assert sorted(part.obsm["velotree_fates"]) == lineages(part)
    assert np.isfinite(part.obsm["lineages_fwd"]).all()
    assert sorted(set(vt.get.trends(part)["lineage"])) == lineages(part)
    assert list(vt.get.comparison(part).index) == list(vt.get.segments(part).index)
    assert len(vt.get.networkx(part)) == len(vt.get.curves(part)) == part.n_obs
    assert len(vt.get.tradeseq(part)[0]) == part.n_obs
    assert vt.get.newick(part).count(";") == 1


def test_times_and_forks_are_kept(tmp_path):
    whole = tree("masked")
    vt.tl.to_paga(whole)
    vt.tl.fates(whole)
    before = snapshot(whole)
    part = round_trip(vt.get.subtree(whole, ["D", "E"], start="C"), tmp_path, "h5ad")
    assert snapshot(whole) == before
    check_edited(part, whole)
    assert set(part.obs_names) == set().union(*(cells_of(whole, name) for name in "CDE"))
    columns = ["start", "end", "n_cells", "evidence"]
    table = vt.get.segments(part)[columns]
    pd.testing.assert_frame_equal(table, vt.get.segments(whole).loc[table.index, columns])
    read_in_every_way(part)
    for name in vt.pl.__all__:
        getattr(vt.pl, name)(part, show=False)
        plt.close("all")
    vt.tl.support(part, n_replicates=2)
    assert vt.get.segments(part)["support"]["C"] == 1
    vt.tl.ingest(query := tree("masked")[part.obs_names].copy(), part)
    assert (query.obs[SEGMENT] == part.obs[SEGMENT]).mean() > 0.9


@pytest.mark.parametrize("kind", ["paper", "forest"])
def test_one_lineage(kind):
    whole = tree(kind)
    part = vt.get.subtree(whole, name := lineages(whole)[-1])
    assert list(vt.get.segments(part).index) == [name]
    read_in_every_way(part)


def test_the_root_is_the_earliest_cell_even_if_that_was_merged_into_a_later_branch():
    adata = tree("bushy")
    vt.tl.edit(adata, merge={"S7": "S3", "S8": "S3"})  # and with them the segment that they share
    first = adata.obs[TIME][adata.obs[SEGMENT] == "S3"].idxmin()
    assert adata.obs[TIME][first] < vt.get.segments(adata)["start"]["S2"]

    part = vt.get.subtree(adata, ["S3", "S4"], "S2")
    check_edited(part, adata)
    assert cells_of(part, "S2") == cells_of(adata, "S2") | {first}


def test_a_subtree_can_be_fitted_again():
    part = vt.get.subtree(tree("masked"), ["D", "E"], "C")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        vt.tl.lineages(part, n_tips=2, groupby="true_segment")
    assert not caught
    assert lineages(part) == ["D", "E"]
    check_tree(fit(part))


def test_cells_that_were_placed():
    vt.tl.ingest(query := vt.datasets.simulate(n_cells=700, n_genes=100)[::3].copy(), tree())
    part = vt.get.subtree(query, ["B", "D"])
    assert cells_of(part, "D") == cells_of(query, "C") | cells_of(query, "D")
    assert part.obs[TIME].equals(query.obs[TIME][part.obs_names])
    assert vt.get.segments(part)["end"].equals(vt.get.segments(query)["end"].drop(["C", "E"]))


@pytest.mark.parametrize(
    ("names", "start", "text"),
    [(["Z"], None, "lineage 'Z'. Choose from"), (["B", "D"], "C", "Choose from 'A'\\.")],
)
def test_wrong_names(names, start, text):
    with pytest.raises(KeyError, match=text):
        vt.get.subtree(tree(), names, start)
