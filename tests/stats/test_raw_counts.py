"""Calls that read expression find trends in raw counts, and not depth."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import snapshot
from scipy import sparse, stats

import velotree as vt
from velotree._data import roots
from velotree._stats.splines import Basis


@pytest.fixture
def counts(fitted):
    """Depth grows fourfold with time. Five genes rise, five fall, and the others are flat."""
    rng, time = np.random.default_rng(0), fitted.obs["velotree_pseudotime"].to_numpy()[:, None]
    share = np.ones((400, 100))
    share[:, :5], share[:, 5:10] = 0.05 + 2 * time, 2.05 - 2 * time
    depth = 4**time * rng.lognormal(0, 0.3, (400, 1))
    fitted.X = rng.poisson(3 * depth * share).astype(np.float32)
    return fitted


def normalised(adata):
    adata = adata.copy()
    sc.pp.normalize_total(adata)
    sc.pp.log1p(adata)
    return adata


def test_depth_makes_no_module_and_no_discovery(counts):
    x = counts.X.copy()
    vt.tl.modules(counts)
    vt.tl.rank_genes(counts)
    module = counts.var["velotree_module"]
    assert module[:5].notna().all()
    assert module[10:].notna().sum() <= 1
    p = vt.get.ranked_genes(counts, lineage="S1").set_index("gene")["pval"][counts.var_names]
    assert p[:10].max() < 1e-4
    assert (p[10:] < 0.05).mean() < 0.12
    np.testing.assert_array_equal(counts.X, x)


def test_the_tests_equal_one_regression_with_depth_as_a_covariate(counts):
    vt.tl.rank_genes(counts)
    y, depth = normalised(counts).X.astype(float), np.log(counts.X.sum(axis=1, dtype=float))
    time, segment = counts.obs[["velotree_pseudotime", "velotree_segment"]].to_numpy().T
    for which, absent in (("lineage", "S2"), ("branch", "S0")):
        cells = segment != absent
        spline = Basis.on(own := time[cells].astype(float), 6)(own)
        side = (segment[cells] == "S1")[:, None]
        models = (np.ones(len(own)), spline)
        if which == "branch":
            models = (spline, np.c_[spline * side, spline * ~side])
        small, large = (np.c_[model, depth[cells]] for model in models)
        rss = [
            np.square(y[cells] - d @ np.linalg.pinv(d) @ y[cells]).sum(0) for d in (small, large)
        ]
        gained, left = large.shape[1] - small.shape[1], cells.sum() - large.shape[1]
        score = (rss[0] - rss[1]) / gained / (rss[1] / left)
        leverage = np.diag(large @ np.linalg.pinv(large) - small @ np.linalg.pinv(small))
        kurtosis = stats.kurtosis(y[cells]).clip(0)
        inflation = 1 + kurtosis * len(leverage) * leverage.var() / (2 * gained)
        want = np.c_[score, stats.f.sf(score, gained / inflation, left / inflation)]
        found = vt.get.ranked_genes(counts, **{which: "S1"}).set_index("gene")
        np.testing.assert_allclose(found.loc[counts.var_names, ["score", "pval"]], want, rtol=1e-3)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_matrix, sparse.csc_matrix])
@pytest.mark.parametrize("where", ["memory", "backed", "dask"])
def test_any_matrix_gives_what_scanpy_would(counts, kind, where, tmp_path):
    want = vt.get.trends(normalised(counts), ["gene1", "gene50"])
    dense = counts.copy()
    counts.X = kind(counts.X.astype(np.uint16))
    if where == "backed":
        counts.write_h5ad(tmp_path / "a.h5ad")
        counts = ad.read_h5ad(tmp_path / "a.h5ad", backed="r")
    elif where == "dask":
        counts.X = pytest.importorskip("dask.array").from_array(counts.X, (150, -1), asarray=False)
    pd.testing.assert_frame_equal(vt.get.trends(counts, ["gene1", "gene50"]), want, atol=1e-4)
    for each in (counts, dense):
        vt.tl.rank_genes(each)
        vt.tl.modules(each)
    np.testing.assert_allclose(*(vt.get.ranked_genes(a)["score"] for a in (counts, dense)), 1e-5)
    assert counts.var["velotree_module"].equals(dense.var["velotree_module"])


def test_pictures_say_what_they_show(counts, monkeypatch):
    def dots(**options):
        return vt.pl.tree(counts, color="gene1", show=False, **options).collections[0]

    before, said = snapshot(counts), []
    monkeypatch.setattr("velotree._report.info", said.append)
    assert dots().get_array().max() == pytest.approx(normalised(counts).X[:, 1].max())
    assert "raw counts" in said[0]
    assert dots().colorbar.ax.get_ylabel() == "log-normalised counts"
    assert dots(layer="X").get_array().max() == counts.X[:, 1].max()
    assert vt.pl.trends(counts, "gene1", show=False).get_ylabel() == "log-normalised counts"
    images = [
        vt.pl.heatmap(a, "gene50", show=False).images[0] for a in (counts, normalised(counts))
    ]
    np.testing.assert_allclose(*(image.get_array() for image in images), atol=1e-4)
    assert snapshot(counts) == before


def test_a_marker_of_the_root_does_not_pick_the_deepest_cells(counts):
    (cells,) = roots.root_rows(counts, "gene7")
    assert counts.obs["velotree_pseudotime"].iloc[cells].median() < 0.2


def test_a_few_genes_use_the_noted_depth_or_warn(counts):
    want, few = vt.get.trends(counts, "gene1"), counts[:, :4].copy()
    with pytest.warns(vt.VelotreeWarning, match="too few genes"):
        vt.get.trends(few, "gene1")
    few.obs["total_counts"] = counts.X.sum(axis=1)
    pd.testing.assert_frame_equal(vt.get.trends(few, "gene1"), want)


@pytest.mark.parametrize("total", [None, 1e4])
@pytest.mark.parametrize("base", [0, np.e, 2])
def test_every_scale_gives_one_answer(counts, total, base):
    counts.X = np.random.default_rng(0).binomial(counts.X.astype(int), 0.3).astype("f4")
    other = sc.pp.normalize_total(counts, target_sum=total, copy=True)
    if base:
        other.X = np.log1p(other.X) / np.float32(np.log(base))

    def answers(adata):
        vt.tl.rank_genes(adata)
        vt.tl.modules(adata)
        tables = vt.get.ranked_genes(adata), vt.get.drivers(adata, "S1"), vt.get.candidates(adata)
        return [*tables, vt.get.trends(adata, "gene1"), adata.var]

    for ours, theirs in zip(answers(counts), answers(other), strict=True):
        pd.testing.assert_frame_equal(ours, theirs, atol=1e-3, rtol=1e-3)


def test_rare_genes_hold_the_level(fitted):
    adata = ad.AnnData(
        obs=fitted.obs,
        obsm=fitted.obsm,
        obsp=fitted.obsp,
        uns=fitted.uns,
        var=pd.DataFrame(index=map(str, range(4000))),
    )
    adata.X = np.random.default_rng(0).poisson(
        np.r_[np.full(200, 3), np.full(3800, 0.01)], adata.shape
    )
    vt.tl.rank_genes(adata)
    assert (vt.get.ranked_genes(adata)["pval"] < 0.001).mean() < 0.004


def test_scaled_counts_moments_and_too_many_knots_are_refused(counts):
    counts.layers["Ms"] = counts.X
    counts.layers["scaled"] = sc.pp.scale(np.log1p(counts.X // 8))
    for arguments, cause in [
        ({"layer": "Ms"}, "smoothed"),
        ({"layer": "scaled"}, "scaled"),
        ({"df": 101}, "at most 100"),
    ]:
        with pytest.raises(ValueError, match=cause):
            vt.tl.rank_genes(counts, **arguments)
