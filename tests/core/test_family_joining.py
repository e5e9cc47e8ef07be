"""Family-joining, against the plain search and against trees with known distances."""

from itertools import combinations, product

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import shortest_path

from velotree._core import family_joining, forests
from velotree._core.cell_tree import cheapest_segments


def edges(parent):
    return {frozenset((child, above)) for child, above in enumerate(parent) if above >= 0}


def random_tree(n, rng):
    parent = np.array([-1] + [rng.integers(max(0, i - 6), i) for i in range(1, n)])
    length = rng.uniform(0.5, 2, n)
    graph = csr_matrix((length[1:], (np.arange(1, n), parent[1:])), shape=(n, n))
    return parent, shortest_path(graph, directed=False)


def plain_join(d, threshold):
    active, parent = list(range(len(d))), np.full(len(d), -1)
    while len(active) > 2:
        u = d[:, active].sum(axis=1) / (len(active) - 2)
        i, j = min(combinations(active, 2), key=lambda p: d[p] - u[p[0]] - u[p[1]])
        i, j = sorted((i, j), key=u.__getitem__)
        if (d[i, j] + u[i] - u[j]) / 2 < threshold:
            parent[j] = i
        else:
            others = [k for k in active if k not in (i, j)]
            parent[[i, j]] = min(others, key=lambda k: abs(d[i, k] + d[j, k] - d[i, j]))
        active = [k for k in active if parent[k] < 0]
        if len(active) <= 4:
            return parent, active  # with four or fewer, Q has exact ties
    return parent, active


@given(st.integers(2, 80), st.integers(0, 10**6))
@settings(max_examples=60)
def test_recovers_a_random_tree_from_its_path_distances(n, seed):
    rng = np.random.default_rng(seed)
    parent, d = random_tree(n, rng)
    order = rng.permutation(n)
    found = family_joining.join(d[np.ix_(order, order)], 1e-6)
    assert {frozenset(order[list(edge)]) for edge in edges(found)} == edges(parent)


@given(st.integers(6, 60), st.integers(0, 10**6), st.sampled_from([0.0, 0.02, 0.1, 1.0]))
@settings(max_examples=60)
def test_bounded_search_equals_the_plain_one(n, seed, share):
    x = np.random.default_rng(seed).normal(size=(n, 4))
    d = np.square(x[:, None] - x).sum(axis=2)
    want, left = plain_join(d, share * d.mean())
    got = family_joining.join(d, share * d.mean())
    joined = np.setdiff1d(np.arange(n), left)
    np.testing.assert_array_equal(got[joined], want[joined])
    assert len(forests.preorder(got)) == n
    assert (got < 0).sum() == 1


@given(st.integers(2, 50) | st.integers(400, 800), st.integers(0, 10**6))
@settings(max_examples=20)
def test_joining_in_time_equals_the_plain_search(n, seed):
    rng = np.random.default_rng(seed)
    x, time = rng.normal(size=(n, 4)), rng.permutation(n) ** rng.uniform(0.5, 2)
    d, fate = np.square(x[:, None] - x).sum(axis=2), np.where(time > 0, rng.integers(0, 3, n), 0)
    got = family_joining.join_in_time(
        lambda some, others: d[np.ix_(some, others)],
        time,
        fate,
        forests.ancestry(np.r_[-1, 0, 0]),
        2.0,
    )[0]
    assert got[time.argmin()] == -1
    for i in np.flatnonzero(time):
        earlier = (time < time[i] - family_joining.LAG * time.max()) | (time == 0)
        recent = time > time[i] - 2 * family_joining.LAG * time.max()
        allowed = np.flatnonzero(earlier & np.isin(fate, [0, fate[i]]))
        near = [j for *_, j in sorted(zip(~recent[allowed], d[i, allowed], allowed, strict=True))]
        family = [j for j in near[: family_joining.FAMILY] if d[i, j] <= d[i, near[0]] + 2]
        excess = {j: sum(d[i, j] + d[j, k] - d[i, k] for k in family) for j in family}
        assert got[i] == min(excess, key=excess.get)


@given(st.integers(1, 6), st.integers(1, 4), st.integers(0, 10**6))
@settings(max_examples=40)
def test_labelling_equals_trying_every_one(n, n_segments, seed):
    rng = np.random.default_rng(seed)
    parent, nested = (np.array([-1, *map(rng.integers, range(1, m))]) for m in (n, n_segments))
    cost, leads = rng.random((n, n_segments)), forests.ancestry(nested)
    every = (np.array([0, *rest]) for rest in product(range(n_segments), repeat=n - 1))
    allowed = (label for label in every if leads[label[parent[1:]], label[1:]].all())
    want = min(allowed, key=lambda label: cost[np.arange(n), label].sum())
    order = np.argsort(forests.depth(parent))
    np.testing.assert_array_equal(cheapest_segments(parent, order, cost, nested), want)


@given(st.integers(2, 60), st.integers(0, 10**6))
@settings(max_examples=30)
def test_tree_operations_equal_walking_the_tree(n, seed):
    rng = np.random.default_rng(seed)
    parent, value = random_tree(n, rng)[0], rng.random(n)
    paths = [forests.path(parent, i) for i in range(n)]
    np.testing.assert_allclose(
        forests.accumulate(parent, value), [value[p[1:]].sum() for p in paths]
    )
    turned = forests.reroot(parent, n - 1)
    assert edges(turned) == edges(parent)
    assert turned[n - 1] == -1
