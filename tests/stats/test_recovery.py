"""What refits say of forks, cells and rival groupings."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import hand_made

import velotree as vt
from velotree._core.links.link import Link
from velotree._stats.recovery import Refit, commonest_rivals, fork_intervals

# A -> B, C and C -> D, E, with ten cells on each
PARENT, OF_CELL = [-1, 0, 0, 2, 2], np.repeat(np.arange(5), 10)
TIME = np.repeat([0, 0.3, 0.3, 0.6, 0.6], 10) + np.tile(np.linspace(0, 0.29, 10), 5)
FIRST, EVERY = hand_made(PARENT, OF_CELL, TIME), np.arange(50)


def test_the_same_tree_in_another_time_recovers_everything():
    refit = Refit(FIRST, replace(FIRST, time=TIME**2), EVERY)
    assert refit.segments().all()
    assert refit.keeps_cells().all()
    np.testing.assert_allclose(refit.forks()[1:], FIRST.spans[0][1:])
    assert np.isnan(commonest_rivals(FIRST, [refit])[1]).all()


def test_another_grouping_is_the_rival():
    regrouped = Refit(FIRST, hand_made(PARENT, np.array([0, 3, 2, 1, 4])[OF_CELL], TIME), EVERY)
    assert regrouped.segments().tolist() == [True, True, False, True, True]
    assert (regrouped.keeps_cells() == (OF_CELL != 2)).all()
    rival, share = commonest_rivals(FIRST, [regrouped, Refit(FIRST, FIRST, EVERY)])
    assert np.array(FIRST.lineages)[rival[2]].tolist() == ["B", "E"]
    assert share[2] == 0.5


def test_an_interval_is_the_spread_of_the_refits_times_the_jackknifes_factor():
    def forking_after(count):
        of_cell = np.where((OF_CELL == 0) & (count <= EVERY), 2, OF_CELL)
        return Refit(FIRST, hand_made(PARENT, of_cell, TIME), EVERY)

    refits = [forking_after(count) for count in (8, 9, 10)]
    low, high = fork_intervals(FIRST, refits, 0.8)[:, 1]
    assert (low + high) / 2 == pytest.approx(TIME[8])
    assert high - low == pytest.approx(2 * 0.9 * (TIME[9] - TIME[7]))


def test_cells_near_a_fork_are_less_sure(fitted):
    vt.tl.support(fitted, n_replicates=6)
    table, obs = vt.get.segments(fitted), fitted.obs
    assert table.eval("start_low <= start <= start_high").tolist() == [False, True, True]
    is_near = (obs["velotree_pseudotime"] - table["start"].iloc[1]).abs() < 0.03
    support = obs["velotree_segment_support"]
    assert support[is_near].mean() < 0.95
    assert support[obs["velotree_pseudotime"] > 0.9].min() == 1


def test_a_route_comes_back_when_a_merge_is_cut_at_the_other_one():
    def merging(of_cell, tail):
        link, ends = Link("merge", 1.0, tail, 15, EVERY[:0]), np.array([[tail, 15]])
        tree = hand_made(PARENT, of_cell, np.where((EVERY >= 15) & (OF_CELL == 1), 1, TIME))
        return replace(tree, links=[link], link_cells=ends, link_ends=of_cell[ends])

    through_e = np.where((EVERY >= 15) & (OF_CELL == 1), 4, OF_CELL)
    assert Refit(merging(OF_CELL, 49), merging(through_e, 14), EVERY).segments().all()
