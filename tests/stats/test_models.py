"""The statistics of `tl.compare`, on arrays, against slow and obvious ones."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

from velotree._data.scales import Scale
from velotree._stats.abundance import abundance
from velotree._stats.design import Design
from velotree._stats.multiplicity import discoveries
from velotree._stats.negative_binomial import Counts
from velotree._stats.replicates import compare_means

SEEDS = st.integers(0, 2**32 - 1)
FOUR_A_SIDE = Design(np.repeat([0, 1], 4), np.zeros(8, int), np.zeros((8, 0)), 2)


def paired(rng):
    """Four donors in three conditions, with a covariate; and the same as one matrix."""
    design = Design(np.arange(12) % 3, np.arange(12) // 3, rng.normal(size=(12, 1)), 3)
    return design, np.c_[
        np.eye(4)[design.block], design.covariates, np.eye(3)[design.condition, 1:]
    ]


@given(SEEDS)
@settings(max_examples=30)
def test_the_fit_equals_one_regression_a_feature(seed):
    design, x = paired(rng := np.random.default_rng(seed))
    y, weight = rng.normal(size=(12, 3)), rng.lognormal(0, 2, (12, 3))
    fit = design.fit(y, weight)
    for g in range(3):
        gram = x.T * weight[:, g] @ x
        slopes = np.linalg.solve(gram, x.T * weight[:, g] @ y[:, g])
        np.testing.assert_allclose(fit.fitted[:, g], x @ slopes, atol=1e-7)
        np.testing.assert_allclose(fit.effects[:, g], slopes[-2:], atol=1e-7)
        assert fit.determinant[g] == pytest.approx(np.log(np.linalg.det(gram)), abs=1e-6)
        variance = np.linalg.det(np.linalg.inv(gram)[-2:, -2:])
        assert fit.information[g] == pytest.approx(-np.log(variance), abs=1e-6)
    assert (design.n_tested, design.n_left) == (2, 5)
    assert design.among(design.condition != 1).estimable.tolist() == [False, True]
    assert not design.among(design.condition != 0).estimable.any()


@given(SEEDS)
@settings(max_examples=8)
def test_the_likelihood_ratio_equals_that_of_a_general_optimiser(seed):
    design, x = paired(rng := np.random.default_rng(seed))
    expected = rng.lognormal(8, 1, (12, 1))  # so many that the prior count is nothing
    seen = rng.poisson(expected * rng.lognormal(0, 0.5, (12, 1)))

    def best(x):
        def loss(slopes):
            mean = expected[:, 0] * np.exp(x @ slopes)
            return -stats.nbinom.logpmf(seen[:, 0], 10, 10 / (10 + mean)).sum()

        return optimize.minimize(loss, np.zeros(x.shape[1]), jac="3-point")

    effects, statistic = Counts(design, seen, expected, np.ones((12, 1))).likelihood_ratio(0.1)
    np.testing.assert_allclose(effects[:, 0] * np.log(2), best(x).x[-2:], atol=5e-3)
    assert statistic[0] == pytest.approx(2 * (best(x[:, :-2]).fun - best(x).fun), 0.01, 0.01)


def test_one_feature_without_known_noise_gets_the_analysis_of_variance():
    y = np.random.default_rng(0).normal(0, 0.3, (9, 1)) + [[0], [0], [0.4]] * 3
    design = Design(np.arange(9) % 3, np.zeros(9, int), np.zeros((9, 0)), 3)
    got = compare_means(design, y, np.full((9, 1), 1e-9))[1]
    np.testing.assert_allclose(got, stats.f_oneway(y[::3], y[1::3], y[2::3]).pvalue, rtol=0.01)


def test_the_test_of_segments_holds_its_rate():
    rng = np.random.default_rng(0)
    means = rng.lognormal(0, 0.4, (500, 8, 1)) * rng.lognormal(0, 0.3, (500, 8, 6))
    counts = rng.poisson(means * [400, 200, 100, 50, 20, 5])
    p = np.array([abundance(FOUR_A_SIDE, c, 0, tested=True)[1] for c in counts])
    assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    assert (stats.false_discovery_control(p, axis=1) < 0.05).any(axis=1).mean() < 0.07


def test_the_loss_of_a_large_trunk_is_not_the_gain_of_the_others():
    means = np.outer(np.ones(8), [900, 150, 100, 100, 50])
    means[4:, 0] /= 3
    change, p, _ = abundance(FOUR_A_SIDE, np.random.default_rng(0).poisson(means), 0, tested=True)
    np.testing.assert_allclose(change[:, 0], np.log2([1 / 3, 1, 1, 1, 1]), atol=0.25)
    assert (p < 0.05).tolist() == [True, False, False, False, False]


def test_weights_find_more_and_keep_the_rate():
    rng, on = np.random.default_rng(0), np.eye(6, dtype=bool)
    true = np.outer(np.arange(6) == 0, np.arange(500) < 60)
    rows = []
    for _ in range(40):
        p = stats.norm.sf(rng.normal(3.2 * true))
        hits = discoveries(p, np.ones(6), on).pval_adj < 0.05
        plain = stats.false_discovery_control(p, axis=None).reshape(p.shape) < 0.05
        rows.append([hits[~true].sum() / hits.sum(), hits[true].mean() - plain[true].mean()])
    false, gained = np.mean(rows, axis=0)
    assert false < 0.06
    assert gained > 0.15


@given(SEEDS, st.floats(1.2, 12), st.floats(1, 6))
@settings(max_examples=25)
def test_counts_come_back_from_any_base_and_total(seed, base, digits):
    counts = (rng := np.random.default_rng(seed)).poisson(rng.lognormal(-1, 1.5, 300), (40, 300))
    x = np.log1p(10**digits * counts / counts.sum(axis=1, keepdims=True)) / np.log(base)
    x = x.astype(np.float32)[:, :200]  # so that the totals are of no help
    np.testing.assert_allclose(Scale.of(x, "X").counts(x), counts[:, :200], rtol=0.02)


def test_two_samples_a_side_borrow_enough_from_other_genes():
    rng, design = np.random.default_rng(0), FOUR_A_SIDE.among(np.array([0, 1, 4, 5]))
    fold = np.where(np.outer(design.condition, np.arange(1000) < 50), 0.4, 1)
    seen = rng.poisson(100 * fold * rng.lognormal(0, 0.15, fold.shape))
    p = Counts(design, seen, np.full(fold.shape, 100.0), np.ones(fold.shape)).compare().pval
    hits = stats.false_discovery_control(p) < 0.05
    assert hits[:50].mean() > 0.7
    assert hits[50:].sum() <= 6
