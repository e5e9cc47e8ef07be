"""The pictures at the size of a journal's column, and with any text as a name."""

from itertools import combinations
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.colors import to_hex, to_rgb
from scipy.spatial.distance import cdist

import velotree as vt
from velotree.pl import _curves, _velocity

COLUMN = {"figsize": (3.4, 3), "show": False}


def texts(ax):
    return {text.get_text(): text for text in ax.texts if text.get_text()}


def assert_apart(artists):
    boxes = [each.get_window_extent() for each in artists]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


@pytest.mark.parametrize("place", ["right margin", "bottom margin", "lower left"])
def test_a_legend_goes_where_it_is_told_and_covers_no_name(fitted, place):
    ax = vt.pl.tree(fitted, legend_loc=place, legend_fontsize=6, **COLUMN)
    ax.figure.canvas.draw()
    box = ax.get_legend().get_window_extent()
    assert (box.x0 >= ax.bbox.x1) == (place == "right margin")
    assert (box.y1 <= ax.bbox.y0) == (place == "bottom margin")
    assert all(ax.figure.bbox.contains(*corner) for corner in box.corners())
    names = [text for text in ax.texts if text.get_text()]
    assert {text.get_fontsize() for text in (*ax.get_legend().texts, *names)} == {6}
    assert_apart([ax.get_legend(), ax.xaxis.label, *names, *ax.get_xticklabels()])


def test_each_part_of_the_tree_can_be_switched_off_or_placed(fitted):
    options = {"basis": "velotree", "show": False}
    ax = vt.pl.tree(fitted, legend_loc=None, tip_labels=False, edges=False, **options)
    assert not any([ax.get_legend(), ax.texts, ax.lines])
    ax = vt.pl.tree(fitted, legend_loc="on data", arrows=False, **options)
    assert sorted(text.get_text() for text in ax.texts) == ["S0", "S1", "S2"]
    assert ax.get_legend() is None
    assert len(vt.pl.tree(fitted, color="gene1", colorbar_loc=None, **options).figure.axes) == 1
    places = {"S1": (1, 2), "S2": None}
    ax = vt.pl.tree(fitted, tip_labels=places, edges_color="red", edges_width=3, **options)
    ax.figure.canvas.draw()
    assert list(texts(ax)) == ["S1"]
    middle = texts(ax)["S1"].get_window_extent().get_points().mean(axis=0)
    np.testing.assert_allclose(middle, ax.transData.transform((1, 2)), atol=1)
    assert ("red", 3) in {(line.get_color(), line.get_linewidth()) for line in ax.lines}


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"legend_loc": "left"}, "right margin"),
        ({"legend_fontsize": -1}, "legend_fontsize"),
        ({"colorbar_loc": "up"}, "bottom"),
        ({"tip_labels": {"S9": None}}, "Unknown lineage"),
        ({"tip_labels": {"S1": "left"}}, "an x and a y"),
        ({"tip_labels": "S1"}, "dictionary"),
        ({"edges_color": "reed"}, "edges_color"),
        ({"edges_width": 0}, "edges_width"),
    ],
)
def test_a_wrong_option_leaves_no_figure(fitted, wrong, message):
    with pytest.raises((KeyError, ValueError), match=message):
        vt.pl.tree(fitted, **wrong)
    assert not plt.get_fignums()


def test_segments_of_no_one_type_are_not_grey():
    adata = vt.datasets.simulate(n_cells=700)
    adata.obs["type"] = adata.obs["true_segment"].map({"A": 0, "C": 0, "B": 1, "D": 2, "E": 3})
    vt.tl.tree(adata, groupby="type")
    handles = vt.pl.tree(adata, show=False).get_legend().legend_handles
    rgb = np.array([to_rgb(handle.get_color()) for handle in handles])
    assert len(rgb) == 5
    assert np.ptp(rgb, axis=1).min() > 0.3
    assert (cdist(rgb, rgb) + np.eye(5)).min() > 0.25


def test_a_heatmap_has_true_times_and_forks(fitted):
    ax = vt.pl.heatmap(fitted, "velotree_pseudotime", **COLUMN)
    ax.figure.canvas.draw()
    time = vt.get.trends(fitted, "velotree_pseudotime")["pseudotime"].to_numpy()

    def time_at(x):
        return time[(np.asarray(x) * 100).astype(int)]

    ticks = [float(label.get_text()) for label in ax.get_xticklabels()]
    assert len(ticks) >= 4
    np.testing.assert_allclose(time_at(ax.get_xticks()), ticks, atol=0.03)
    assert_apart(ax.get_xticklabels())
    assert [label.get_text() for label in ax.get_xticklabels(minor=True)] == ["S1", "S2"]
    forks = [line[0, 0] for line in ax.collections[0].get_segments()]
    np.testing.assert_allclose(time_at(forks), vt.get.segments(fitted)["start"][1:], atol=0.02)


def test_a_heatmap_takes_and_gives_its_order(fitted):
    time, segment = fitted.obs["velotree_pseudotime"], fitted.obs["velotree_segment"]
    fitted.obs["early"], fitted.obs["one"] = -time, time * (segment == "S1")
    fitted.obs["two"] = time * (segment == "S2")
    given = ["two", "early", "one"]
    for sort, want in ((True, ["early", "one", "two"]), (False, given)):
        ax = plt.subplots()[1]
        assert vt.pl.heatmap(fitted, given, sort=sort, return_genes=True, ax=ax) == want
        assert [label.get_text() for label in ax.get_yticklabels()] == want
        assert ax.images[0].get_array()[want.index("one")].argmax() in range(80, 100)


def test_streamlines_stay_on_the_cells_and_are_red_where_fields_differ(fitted):
    xy, turned = fitted.obsm["X_velotree"][:, :2], (fitted.obs["velotree_segment"] == "S1").values
    fitted.obsm["velotree_velocity_projected"] = fitted.obsm["velotree_velocity_smoothed"].copy()
    fitted.obsm["velotree_velocity_projected"][turned] *= -1
    ax = vt.pl.velocity(fitted, kind=["smoothed", "projected"], show=False)[1]
    ax.figure.canvas.draw()
    lines = ax.collections[-1]
    points, span = np.array([line[0] for line in lines.get_segments()]), np.ptp(xy, axis=0)
    away = cdist(points / span, xy / span)
    assert away.min(axis=1).max() < 0.025
    red = np.array([to_hex(color) == _velocity.RED for color in lines.get_colors()])
    assert (red == turned[away.argmin(axis=1)]).mean() > 0.9 > red.mean() > 0.1


def test_a_curve_has_the_colour_and_the_name_of_its_cell(fitted):
    cells = fitted.obs.groupby("velotree_segment", observed=True)["velotree_pseudotime"].idxmax()
    ax = vt.pl.curves(fitted, cells=list(cells), palette=["red", "green", "blue"], show=False)
    assert set(texts(ax)) == set(cells)
    for cell, color in zip(cells, ["red", "green", "blue"], strict=True):
        (line,) = (k for k in ax.lines[::3] if to_hex(k.get_color()) == to_hex(color))
        np.testing.assert_allclose(line.get_xydata()[0], fitted[cell].obsm["X_velotree"][0, :2])


def test_a_common_past_is_drawn_side_by_side_without_crossing():
    x = np.linspace(1, 0, 200)
    lines = [np.c_[x, slope * (x - 0.5).clip(0)] for slope in (0, 1, -1)]
    moved = _curves._side_by_side(lines)
    lanes = np.array([line[-50, 1] for line in moved])
    np.testing.assert_allclose(lanes, _curves.LANE * np.array([0, 1, -1]), atol=1e-4)
    assert np.abs(np.array(moved) - lines).max() < _curves.TOGETHER / 2


@pytest.mark.parametrize("name", ["", "_a$^$\nβ\\$ é\x01"], ids=["blank", "odd"])
def test_any_name_stays_text(fitted, name, tmp_path):
    column, gene = fitted.copy(), fitted.copy()
    column.obs[name] = [name, "other"] * 200
    column.rename_categories("velotree_segment", ["stem", name, "other"])
    gene.var_names, gene.layers[name] = [name, *gene.var_names[1:]], gene.X
    for picture, adata, options in [
        (vt.pl.tree, column, {"color": name}),
        (vt.pl.curves, column, {"color": name, "legend_loc": "on data"}),
        (vt.pl.velocity, column, {"kind": "raw"}),
        (vt.pl.dissimilarity, column, {}),
        (vt.pl.pseudotime, column, {"groupby": name}),
        (vt.pl.trends, column, {"genes": "gene1", "groupby": name}),
        (vt.pl.heatmap, column, {"genes": "gene1"}),
        (vt.pl.curves, gene, {"color": name, "layer": name}),
        (vt.pl.trends, gene, {"genes": name, "layer": name}),
        (vt.pl.heatmap, gene, {"genes": name, "layer": name}),
    ]:
        figure = np.ravel(picture(adata, **options, show=False))[0].figure
        figure.set_layout_engine("none")
        with plt.rc_context({"svg.fonttype": "none"}):
            figure.savefig(tmp_path / "a.svg")
        shown = "".join(ElementTree.parse(tmp_path / "a.svg").getroot().itertext())
        assert all(line in shown for line in name.replace("\x01", "\\x01").split("\n"))
        for legend in filter(None, (ax.get_legend() for ax in figure.axes)):
            assert len(legend.texts) >= 2
        plt.close(figure)
