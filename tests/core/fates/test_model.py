"""The model of the fates, and the selection that uses it."""

import numpy as np
import pytest
from helpers import fit, n_tips
from hypothesis import given, settings
from hypothesis import strategies as st
from polygons import TRUNK, along_paths, as_graph
from scipy.optimize import minimize

from velotree._core.fates import measures, model, searches
from velotree._core.fates.candidates import Candidate
from velotree._core.fates.selection import Judge

LOW, HIGH = np.log(list(measures.RANGES.values())).T
IS_PASSAGE = np.array(list(measures.RANGES)) == "passage"
BEST, WORST = np.where(IS_PASSAGE, LOW, HIGH), np.where(IS_PASSAGE, HIGH, LOW)


def test_each_measure_counts_in_its_own_direction_and_is_named_when_it_decides():
    fitted = model.fitted()
    assert (
        model.probability(fitted.score(WORST)) < 0.05 < 0.95 < model.probability(fitted.score(BEST))
    )
    for changed, name in zip(np.eye(len(LOW), dtype=bool), measures.RANGES, strict=True):
        assert fitted.score(np.where(changed, WORST, BEST)) < fitted.score(BEST)
        if model.probability(fitted.score(values := np.where(changed, WORST, fitted.centre))) < 0.5:
            assert fitted.deciding(values) == name


@pytest.mark.parametrize("rng", range(4))
def test_the_lazy_selection_equals_judging_every_group_at_every_step(rng):
    paths = [[*TRUNK, (12, 0, 0)], [(5, 0, 0), (8, 3, 0)], [(8, 0, 0), (10, 0, 3)]]
    graph = as_graph(along_paths(paths, 600, width=8, rng=rng))
    terrain = searches.Terrain(graph, graph.geodesic / graph.geodesic.max())
    peaks = [terrain.group("peak", *peak) for peak in searches.find_peaks(terrain.graph)]
    groups, judge = (
        peaks + searches.find_side_routes(terrain, peaks),
        Judge(terrain, model.fitted()),
    )
    kept = list(groups)
    while (
        weakest := min((judge.verdict(g, kept) for g in kept), key=lambda v: v.score)
    ).probability < 0.5:
        kept.remove(weakest.group)
    fates = judge.select(groups)
    rest = judge.runners_up(groups, fates)
    assert len(kept) == 3 < len(groups) == len(fates + rest)
    assert {verdict.group for verdict in fates} == set(kept)


@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 5))
@settings(max_examples=30)
def test_the_nearest_point_of_a_hull_equals_that_of_a_general_optimiser(seed, count, width):
    rng = np.random.default_rng(seed)
    corners, point = rng.normal(size=(count, width)), 2 * rng.normal(size=width)
    slow = minimize(
        lambda w: np.square(w @ corners - point).sum(),
        np.full(count, 1 / count),
        bounds=[(0, 1)] * count,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(
        measures._nearest_in_hull(point, corners), slow.x @ corners, atol=2e-3
    )


OFF_CENTRE = pytest.mark.xfail(strict=True, reason="A known limit: the route skirts the cloud.")


@pytest.mark.parametrize("aside", [0, pytest.param(0.7, marks=OFF_CENTRE)])
@pytest.mark.parametrize("rng", range(3))
def test_a_thick_stage_on_the_way_to_a_fate_is_no_fate(rng, aside):
    adata = along_paths(
        [[(0, 0, 0), (18, 0, 0)], [(6, 0, 0), (10, 0, 0)]], 2000, weights=[1, 6], rng=rng
    )
    cloud = (adata.obs["path"] == 1).to_numpy()
    across = np.linalg.svd(adata.X - adata.X.mean(axis=0), full_matrices=False)[2][1:4]
    adata.X[cloud] += np.random.default_rng(rng).normal(aside, 1, (cloud.sum(), 3)) @ across
    assert n_tips(fit(adata)) == 1


def test_a_direction_in_which_cells_vary_everywhere_sets_a_group_less_apart():
    def separation(share_elsewhere):
        adata = along_paths([[(0, 0, 0), (12, 0, 0)]], 1000, width=8)
        x, chance = adata.obs["x"].to_numpy(), np.random.default_rng(0).random(1000)
        dividing = chance < np.where(x > 10, 0.3, share_elsewhere)
        adata.X[dividing] += 1.2 * np.linalg.svd(adata.X, full_matrices=False)[2][1]
        graph = as_graph(adata)
        terrain = searches.Terrain(graph, x / 12)
        ours, fate = (
            terrain.group("peak", np.flatnonzero((x > 11) & own)) for own in (dividing, ~dividing)
        )
        return measures.Comparison(
            terrain, ours, measures.Routes.to([terrain.root, fate])
        ).separation

    assert separation(0.3) < measures.RANGES["separation"][0] < separation(0)


def test_a_peak_has_no_certain_claim_to_the_cells_of_its_basin_that_lie_off_its_branch():
    basin = np.arange(100)
    peak = Candidate(0, basin, "peak", branch=basin[::2])
    assert set(peak.certain) == set(range(0, 70, 2))
