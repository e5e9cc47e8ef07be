"""Edits of a tree that is small enough to work by hand."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import hand_made

from velotree._core.cell_tree import Edges
from velotree._core.editing import reshaping
from velotree._core.editing.closing import close_tree
from velotree._core.fates.candidates import Candidate
from velotree._core.links.link import Link

TIME = np.array([0, 0.2, 0.3, 1, 0.4, 0.5, 0.6, 0.9, 0.7, 0.8])


@pytest.fixture
def before():
    """A -> B, C and C -> D, E, with two cells on each segment."""
    parent = np.array([-1, 0, 1, 2, 1, 4, 5, 6, 5, 8])
    tree = hand_made([-1, 0, 0, 2, 2], np.repeat(np.arange(5), 2), TIME)
    return replace(tree, edges=Edges(parent, TIME - TIME[parent]))


def finished(tree, before):
    return close_tree(reshaping.tidy(tree, before), TIME[:, None])[0]


def labels(tree):
    return "".join(tree.names[s] for s in tree.of_cell)


def test_a_dropped_fate_takes_its_cells_and_its_fork_with_it(before):
    after = finished(reshaping.drop(reshaping.open_tree(before), [3]), before)
    assert (after.names, labels(after)) == (["A", "B", "E"], "AABBEEEE")
    assert after.edges.parent.tolist() == [-1, 0, 1, 2, 1, 4, 5, 6]
    assert after.tips.tolist() == [3, 7]
    np.testing.assert_allclose(after.spans, [[0, 0.2, 0.2], [0.2, 1, 0.8]])
    np.testing.assert_allclose(after.weights[0], [0.5, 0.5])


def test_a_merged_fate_gives_its_cells_its_weight_and_new_parents(before):
    after = finished(reshaping.merge(reshaping.open_tree(before), {"E": "B"}), before)
    assert labels(after) == "AABBDDDDBB"
    np.testing.assert_allclose(after.weights[0], [2 / 3, 1 / 3])
    assert (after.edges.parent[8], after.fitted_edges.parent[8]) == (2, 5)


def test_a_sprout_leaves_where_its_host_is_split(before):
    tree = reshaping.split(reshaping.open_tree(before), 4, 0.7, ("F", "E"))
    new = Candidate(7, np.array([7]), "cell", name="G")
    after = finished(reshaping.sprout(tree, 4, np.arange(10) == 7, new), before)
    assert (after.lineages, labels(after)) == (["B", "D", "E", "G"], "AABBCCDGFE")
    assert after.parent.tolist() == [-1, 0, 0, 2, 2, 4, 4]
    assert after.spans[1][after.last].tolist() == [1, 0.6, 0.8, 0.9]
    np.testing.assert_allclose(after.weights[0], [1 / 3, 1 / 3, 1 / 6, 1 / 6])


@pytest.mark.parametrize(("dropped", "ends"), [(1, [[2, 1]]), (3, []), (4, [])])
def test_a_link_follows_its_segments_and_goes_with_either(before, dropped, ends):
    link = Link("merge", 1.0, 9, 7, np.array([8, 9]))
    before = replace(
        before, links=[link], link_cells=np.array([[9, 7]]), link_ends=np.array([[4, 3]])
    )
    after = finished(reshaping.drop(reshaping.open_tree(before), [dropped]), before)
    assert after.link_ends.tolist() == ends
    assert after.time[after.link_cells].tolist() == [[0.8, 0.9] for _ in ends]


def test_an_edit_leaves_the_tree_that_it_was_given(before):
    weights, of_cell = before.weights.copy(), before.of_cell.copy()
    finished(reshaping.merge(reshaping.open_tree(before), {"D": "E"}), before)
    np.testing.assert_array_equal(before.weights, weights)
    np.testing.assert_array_equal(before.of_cell, of_cell)


def test_a_candidate_is_renumbered_with_its_branch():
    old = Candidate(2, np.array([2, 1]), "peak", branch=np.array([0, 1, 2]))
    new = old.renumbered(np.array([5, -1, 7]))
    assert (new.tip, new.cells.tolist(), new.branch.tolist()) == (7, [7], [5, 7])
