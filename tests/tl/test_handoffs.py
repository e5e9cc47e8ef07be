"""Each hand-off, read by the tool that it is for."""

from io import StringIO

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pytest
import scanpy as sc
from helpers import round_trip, snapshot
from scipy.stats import spearmanr
from sklearn.metrics import adjusted_rand_score

import velotree as vt
from velotree.get._graphs import to_newick


@pytest.fixture(scope="module")
def _named():
    return vt.tl.tree(vt.datasets.simulate(n_cells=600), groupby="true_segment", copy=True)


@pytest.fixture
def named(_named):
    return _named.copy()


def test_paga(named):
    vt.tl.to_paga(named)
    names = named.obs["velotree_segment"].cat.categories
    child, parent = named.uns["paga"]["transitions_confidence"].nonzero()
    assert set(names[parent] + names[child]) == {"AB", "AC", "CD", "CE"}
    ax = sc.pl.paga(named, transitions="transitions_confidence", show=False)
    assert len(ax.patches) == 4


def test_cellrank(named):
    cr = pytest.importorskip("cellrank")
    vt.tl.to_cellrank(named)
    sc.pp.neighbors(named, use_rep="X_velotree")
    kernel = cr.kernels.PseudotimeKernel(named, time_key="velotree_pseudotime")
    kernel.compute_transition_matrix(n_jobs=1, show_progress_bar=False)
    time = named.obs["velotree_pseudotime"].to_numpy()
    assert (kernel.transition_matrix @ time - time).mean() > 0
    fates = cr.Lineage.from_adata(named)
    vt.tl.fates(named)
    np.testing.assert_allclose(fates["D"].X.ravel(), named.obsm["velotree_fates"]["D"])
    models = cr.pl.gene_trends(
        named,
        cr.models.GAM(named, distribution="gaussian", link="identity"),
        "gene1",
        time_key="velotree_pseudotime",
        return_models=True,
        show_progress_bar=False,
    )
    assert sorted(models["gene1"]) == ["B", "D", "E"]
    assert all(np.isfinite(model.y_test).all() for model in models["gene1"].values())


def test_scfates(named, tmp_path):
    scf = pytest.importorskip("scFates")
    vt.tl.to_scfates(named)
    named = round_trip(named, tmp_path, "h5ad")
    scf.tl.pseudotime(named)
    assert adjusted_rand_score(named.obs["seg"], named.obs["velotree_segment"]) == 1
    assert spearmanr(named.obs["t"], named.obs["velotree_pseudotime"]).statistic > 0.98
    scf.tl.dendrogram(named)
    scf.pl.dendrogram(named, color="seg", show=False)
    assert np.isfinite(named.obsm["X_dendro"]).all()


@pytest.mark.parametrize("call", [vt.tl.to_paga, vt.tl.to_cellrank, vt.tl.to_scfates])
def test_other_tools_keys_are_replaced_only_when_told(named, tmp_path, call):
    call(named)
    before = snapshot(named)
    with pytest.raises(ValueError, match="overwrite=True"):
        call(named)
    assert snapshot(named) == before
    call(named, overwrite=True)
    assert round_trip(named, tmp_path, "zarr").uns.keys() == named.uns.keys()


def test_masked_cells(adata):
    vt.tl.tree(adata, mask_obs=np.arange(400) >= 30)
    time, weights = vt.get.tradeseq(adata)
    assert time.shape == weights.shape == (370, 2)
    assert np.isfinite(time).all(axis=None)
    assert (weights.sum(axis=1) > 0).all()
    with pytest.raises(ValueError, match="Drop them first"):
        vt.tl.to_cellrank(adata)
    adata = adata[adata.obs["velotree_pseudotime"].notna()].copy()
    vt.tl.to_cellrank(adata)
    vt.tl.fates(adata)
    np.testing.assert_array_equal(adata.obsm["lineages_fwd"], adata.obsm["velotree_fates"])


def test_networkx(named):
    cells, segments = vt.get.networkx(named), vt.get.networkx(named, level="segments")
    assert nx.is_arborescence(cells)
    assert cells.size("weight") == pytest.approx(named.obsp["velotree_tree"].sum())
    assert {a + b for a, b in segments.edges} == {"AB", "AC", "CD", "CE"}


def test_newick_keeps_odd_names(fitted):
    phylo = pytest.importorskip("Bio.Phylo")
    odd = ["it's", "a,b", "(c)", "[d]", "e:f;", '"g"', "h_i j", "12", "β"]
    fitted.obs_names = [*odd, *fitted.obs_names[len(odd) :]]
    # Without the option, Biopython takes an inner node named "12" for a support value.
    parsed = phylo.read(StringIO(vt.get.newick(fitted)), "newick", comments_are_confidence=True)
    graph = vt.get.networkx(fitted)
    edges, stack = {}, [parsed.root]
    while stack:
        clade = stack.pop()
        edges |= {(clade.name, child.name): child.branch_length for child in clade}
        stack += clade.clades
    assert edges == pytest.approx(nx.get_edge_attributes(graph, "weight"))


def test_newick_of_a_very_deep_chain():
    n = 100_000
    text = to_newick([f"c{i}" for i in range(n)], np.arange(n) - 1, np.ones(n))
    assert text.startswith("(" * (n - 1) + f"c{n - 1}:1)c{n - 2}:1)")
    assert text.endswith("c1:1)c0;")


def test_cellrank_finds_colours_and_drivers(named, tmp_path):
    cr = pytest.importorskip("cellrank")
    named.uns["true_segment_colors"] = ["#000001", "#000002", "#000003", "#000004", "#000005"]
    vt.tl.to_cellrank(named)
    named = round_trip(named, tmp_path, "h5ad")
    assert cr.Lineage.from_adata(named)["D"].colors.tolist() == ["#000004"]
    sc.pp.neighbors(named, use_rep="X_velotree")
    kernel = cr.kernels.PseudotimeKernel(named, time_key="velotree_pseudotime")
    kernel.compute_transition_matrix(n_jobs=1, show_progress_bar=False).write_to_adata()
    estimator = cr.estimators.CFLARE.from_adata(named, obsp_key="T_fwd")
    drivers = estimator.compute_lineage_drivers(lineages="B")
    assert drivers["B_corr"].iloc[0] > 0.6
    assert not named.var["null"][drivers.index[:10]].any()
    estimator.plot_fate_probabilities(basis="velotree", show=False)


def test_cellrank_finds_the_drivers_of_a_single_fate(tmp_path):
    cr = pytest.importorskip("cellrank")
    adata = vt.tl.tree(vt.datasets.simulate("linear", n_cells=300), copy=True)
    vt.tl.to_cellrank(adata)
    adata = round_trip(adata, tmp_path, "h5ad")
    sc.pp.neighbors(adata, use_rep="X_velotree")
    cr.kernels.ConnectivityKernel(adata).compute_transition_matrix().write_to_adata()
    drivers = cr.estimators.GPCCA.from_adata(adata, obsp_key="T_fwd").compute_lineage_drivers()
    assert spearmanr(adata[:, drivers.index[0]].X.ravel(), adata.obs["true_time"]).statistic > 0.6


def test_scfates_draws_and_cuts_the_trajectory(named):
    scf = pytest.importorskip("scFates")
    vt.tl.to_scfates(named)
    assert (named.obsm["X_R"].sum(axis=0) > 0).all()
    scf.tl.pseudotime(named)
    scf.pl.graph(named, basis="velotree", show=False)
    scf.pl.trajectory(named, basis="velotree", show=False)
    lines = [c for c in plt.gcf().axes[0].collections if hasattr(c, "get_segments")]
    assert np.isfinite(np.concatenate(lines[0].get_segments())).all()
