"""The pictures draw what they say, in scanpy's manner."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import snapshot
from matplotlib.colors import to_hex
from scipy.spatial.distance import cdist

import velotree as vt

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
    assert len(vt.pl.diagnostics(drawn, show=False)) == 6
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
    order, want = (
        np.argsort(dots.get_offsets()[:, 0]),
        np.argsort(kept.obs["velotree_pseudotime"].to_numpy()),
    )
    np.testing.assert_array_equal(
        dots.get_offsets()[order, 0], kept.obs["velotree_pseudotime"].iloc[want]
    )
    np.testing.assert_array_equal(dots.get_array()[order], kept.X[want, 1])
    assert {text.get_text() for text in ax.texts} == {"B", "C"}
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
