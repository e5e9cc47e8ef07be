"""The pictures draw what they say, in scanpy's manner."""

from functools import partial
from itertools import combinations, pairwise

import anndata as ad
import matplotlib.pyplot as plt
import numpy as np
import pytest
import scanpy as sc
from cycler import cycler
from helpers import fit, hand_made, n_tips, snapshot
from matplotlib.colors import ListedColormap, to_hex, to_rgba
from scipy.spatial.distance import cdist

import velotree as vt
from velotree.pl import _layouts

ONE_PANEL = [
    (vt.pl.tree, {}),
    (vt.pl.tree, {"basis": "bent"}),
    (vt.pl.tree, {"layout": "kamada_kawai"}),
    (vt.pl.curves, {"cells": ["cell41", "cell42"], "basis": "bent"}),
    (vt.pl.curves, {"cells": ("true_segment", "B")}),
    (vt.pl.velocity, {"kind": "raw", "basis": "bent"}),
    (vt.pl.dissimilarity, {"kind": "mds"}),
    (vt.pl.dissimilarity, {"kind": "heatmap"}),
    (vt.pl.trends, {"genes": "gene1"}),
    (vt.pl.heatmap, {}),
]


@pytest.fixture(scope="module")
def _drawn(_simulated):
    adata = vt.tl.tree(_simulated, mask_obs=np.arange(400) >= 20, groupby="true_segment", copy=True)
    x = adata.obsm["X_velotree"]
    adata.obsm["X_bent"] = np.column_stack([x[:, 0], x[:, 1] + x[:, 0] ** 2 / 8])
    vt.tl.rank_genes(adata)
    return adata


@pytest.fixture
def drawn(_drawn):
    return _drawn.copy()


@pytest.mark.parametrize(
    ("picture", "arguments"), ONE_PANEL, ids=lambda a: getattr(a, "__name__", str(a))
)
def test_draws_in_the_given_axes_and_writes_nothing(drawn, picture, arguments):
    before, ax = snapshot(drawn), plt.subplots()[1]
    assert picture(drawn, ax=ax, **arguments) is ax
    ax.figure.canvas.draw()
    assert ax.has_data()
    assert len(plt.get_fignums()) == 1
    assert snapshot(drawn) == before


def test_panels_and_show(drawn, monkeypatch):
    assert len(vt.pl.tree(drawn, color=["true_time", "gene1", "to"], show=False)) == 3
    assert len(vt.pl.velocity(drawn, show=False)) == 3
    assert len(vt.pl.diagnostics(drawn, show=False)) == 4
    shown = []
    monkeypatch.setattr(plt, "show", lambda: shown.append(True))
    assert vt.pl.tree(drawn) is None
    assert shown
    with pytest.raises(ValueError, match="one panel"):
        vt.pl.tree(drawn, color=["to", "from"], ax=plt.gca())


def test_tidy_layout_has_time_on_its_axis_and_named_tips(drawn):
    ax = vt.pl.tree(drawn, color="gene1", show=False)
    dots = ax.collections[0]
    kept = drawn[20:]
    order = np.argsort(dots.get_offsets()[:, 0])
    want = np.argsort(kept.obs["velotree_pseudotime"].to_numpy())
    np.testing.assert_array_equal(
        dots.get_offsets()[order, 0], kept.obs["velotree_pseudotime"].iloc[want]
    )
    np.testing.assert_array_equal(dots.get_array()[order], kept.X[want, 1])
    assert {text.get_text() for text in ax.texts} == {"B", "C", ""}  # an arrowhead has no text
    assert dots.colorbar is not None


def test_colours(drawn):
    def used(**arguments):
        ax = vt.pl.tree(drawn, color="true_segment", show=False, **arguments)
        assert [text.get_text() for text in ax.get_legend().texts] == ["A", "B", "C"]
        return set(map(to_hex, ax.collections[0].get_facecolors()))

    drawn.uns["true_segment_colors"] = np.array(["#000001", "#000002", "#000003"])
    assert used() == set(drawn.uns["true_segment_colors"])
    assert used(palette=["red", "blue"]) == {"#ff0000", "#0000ff"}
    assert used(palette=dict.fromkeys("ABC", "red")) == {"#ff0000"}
    assert len(used(palette="Set2")) == 3


def test_the_lines_run_through_their_cells(drawn):
    xy, ax = drawn.obsm["X_bent"][20:], vt.pl.tree(drawn, basis="bent", show=False)
    points = np.concatenate([line.get_xydata() for line in ax.lines])
    assert np.nanmax(cdist(points, xy).min(axis=1)) < 0.04 * np.linalg.norm(np.ptp(xy, axis=0))
    assert sum(text.arrow_patch is not None for text in ax.texts) == 3


def test_the_field_can_be_drawn_before_there_is_a_tree(adata):
    vt.pp.smooth_velocity(adata)
    titles = [ax.get_title() for ax in vt.pl.velocity(adata, show=False)]
    assert titles == ["raw velocity", "smoothed velocity"]
    assert len(vt.pl.diagnostics(adata, show=False)) == 2


@pytest.fixture(scope="module")
def crowded():
    adata = vt.datasets.simulate(24, n_cells=7000, n_genes=300, velocity_noise=1)
    adata.obs["type"] = adata.obs["true_segment"].cat.rename_categories("cell type {}".format)
    return fit(adata, groupby="type")


@pytest.mark.parametrize(
    "options", [{}, {"basis": "velotree"}, {"basis": "velotree", "figsize": (9, 6)}], ids=str
)
def test_no_label_covers_another_or_the_legend(crowded, options):
    crowded.obs["few"] = crowded.obs["type"].cat.codes.mod(30).astype("category")
    ax = vt.pl.tree(crowded, color="few", show=False, **options)
    ax.figure.canvas.draw()
    labels = [text for text in ax.texts if text.get_text()]
    boxes = [each.get_window_extent() for each in (*labels, ax.get_legend())]
    assert len(labels) == n_tips(crowded) >= 20
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_a_line_keeps_to_one_of_two_clumps(drawn):
    xy = drawn.obsm["X_bent"].copy()
    xy[:, 1] += 50 * (np.arange(400) % 2)
    drawn.obsm["X_torn"] = xy
    lines = vt.pl.tree(drawn, basis="torn", show=False).lines
    assert (
        np.ptp(np.concatenate([line.get_ydata()[np.isfinite(line.get_ydata())] for line in lines]))
        < 30
    )


@pytest.mark.parametrize("stored", [False, True])
def test_a_lineage_has_the_colour_of_its_cell_type(drawn, stored):
    drawn.obs["true_segment"] = drawn.obs["true_segment"].cat.set_categories(list("CZAB"))
    if stored:
        drawn.uns["true_segment_colors"] = ["red", "green", "blue", "purple"]

    def legend(ax):
        pairs = zip(ax.get_legend().texts, ax.get_legend().legend_handles, strict=True)
        return {text.get_text(): to_hex(handle.get_color()) for text, handle in pairs}

    types = legend(vt.pl.tree(drawn, color="true_segment", show=False))
    assert legend(vt.pl.tree(drawn, show=False)) == types
    assert legend(vt.pl.trends(drawn, "gene1", show=False)) == {name: types[name] for name in "BC"}


def test_an_inner_segment_is_named_after_where_it_leads_unless_a_type_is_its_own():
    adata = vt.datasets.simulate(n_cells=700)
    adata.obs["type"] = adata.obs["true_segment"].map({"A": 0, "C": 0, "B": 1, "D": 2, "E": 3})
    names = set(vt.get.segments(fit(adata, groupby="type")).index)
    assert names - {"to 2 + 3", "to 3 + 2"} == {"0", "1", "2", "3"}
    assert len(names) == 5


@pytest.mark.parametrize(
    "form",
    [
        lambda c: dict(zip("CBA", c[::-1], strict=True)),
        lambda c: np.array(c, "S7"),
        lambda c: pytest.importorskip("dask.array").from_array(np.array(c)),
        lambda c: np.array([to_rgba(each) for each in c]),
    ],
    ids=["dict", "bytes", "lazy", "rgba"],
)
def test_stored_colours_of_any_form(drawn, form):
    colors = ["#000001", "#000002", "#000003"]
    drawn.uns["true_segment_colors"] = form(colors)
    assert [
        to_hex(line.get_color())
        for line in vt.pl.trends(drawn, "gene1", lineages=["B", "C"], show=False).lines
    ] == colors[1:]


@pytest.mark.parametrize("palette", ["red", cycler(color=["red"]), ListedColormap(["red"]), ("r",)])
def test_any_palette(drawn, palette):
    dots = vt.pl.tree(drawn, palette=palette, show=False).collections[0]
    assert set(map(to_hex, dots.get_facecolors())) == {"#ff0000"}


def test_colour_limits_and_size(drawn):
    options = {"vmin": 0.5, "vmax": ["p50", np.max], "figsize": (5, 2), "show": False}
    first, second = vt.pl.tree(drawn, color=["true_time", "gene1"], **options)
    assert first.collections[0].get_clim() == (0.5, drawn.obs["true_time"][20:].median())
    assert second.collections[0].get_clim() == (0.5, drawn.X[20:, 1].max())
    assert first.figure.get_size_inches().tolist() == [5, 2]
    assert vt.pl.heatmap(drawn, vcenter=0.2, show=False).images[0].norm(0.2) == 0.5


def test_saving(drawn, tmp_path, monkeypatch, request):
    request.addfinalizer(partial(setattr, sc.settings, "autosave", False))
    monkeypatch.chdir(tmp_path)
    vt.pl.tree(drawn, save="_beta.png", show=False)
    vt.pl.heatmap(drawn, save=True, show=False)
    vt.pl.curves(drawn, save=tmp_path / "mine.svg", show=False)
    vt.pl.tree(drawn, save="./here.png", show=False)
    sc.settings.autosave = True
    vt.pl.diagnostics(drawn, show=False)
    vt.pl.trends(drawn, save=False, show=False)
    names = {"velotree_tree_beta.png", "velotree_heatmap.pdf", "velotree_diagnostics.pdf"}
    assert {path.name for path in (tmp_path / "figures").iterdir()} == names
    assert (tmp_path / "mine.svg").stat().st_size
    assert (tmp_path / "here.png").stat().st_size


def test_symbols_and_raw(drawn):
    drawn.var["symbol"] = drawn.var_names.str.upper()
    drawn.raw = ad.AnnData(2 * drawn.X, var=drawn.var)
    drawn, options = drawn[:, 5:].copy(), {"gene_symbols": "symbol", "show": False}

    def highest(gene, **more):
        return vt.pl.tree(drawn, color=gene, **options, **more).collections[0].get_array().max()

    assert highest("GENE7", use_raw=True) == 2 * highest("GENE7")
    assert highest("GENE1") == drawn.raw.X[20:, 1].max()
    assert vt.pl.trends(drawn, **options)[0].get_title().startswith("GENE")
    vt.tl.rank_genes(drawn, use_raw=True)
    assert set(vt.get.ranked_genes(drawn, gene_symbols="symbol")["gene"]) == set(
        drawn.raw.var["symbol"]
    )


def test_a_heatmap_names_every_gene(drawn):
    labels = vt.pl.heatmap(drawn, drawn.var_names, show=False).get_yticklabels()
    plt.gcf().canvas.draw()
    assert {label.get_text() for label in labels} == set(drawn.var_names)
    assert not any(
        a.get_window_extent().overlaps(b.get_window_extent()) for a, b in pairwise(labels)
    )


def test_renamed_genes_say_what_to_rerun(drawn):
    vt.pl.heatmap(drawn[:, ::2], show=False)
    drawn.var_names = drawn.var_names.str.upper()
    with pytest.raises(ValueError, match=r"renamed since vt\.tl\.rank_genes"):
        vt.pl.trends(drawn)
    with pytest.warns(vt.VelotreeWarning, match="Rerun"):
        vt.get.ranked_genes(drawn)
    with pytest.warns(vt.VelotreeWarning, match="before this refit"):
        vt.pp.reduce(drawn, mask_var=np.arange(100) > 9)
    drawn.var_names = drawn.var_names.str.lower()
    with pytest.raises(ValueError, match=r"renamed\. Rerun vt\.pp\.reduce"):
        vt.tl.tree(drawn)


def test_a_segment_of_no_length_still_joins_its_branches_to_the_trunk():
    parent, time = np.array([-1, 0, 0, 2, 2]), np.array([0.5, 1, 0.4, 1, 1])
    tree = hand_made(parent, np.arange(5), time)
    lines = _layouts.tidy(tree).lines
    for line, above in zip(lines[1:], parent[1:], strict=True):
        np.testing.assert_allclose(line[0], lines[above][-1], atol=1e-6)
