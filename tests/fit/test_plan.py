"""Which steps a call runs, with what, and why."""

import pytest

from velotree._fit.plan import UPSTREAM, WHOLE_FIT, plan
from velotree._store.entries import Record

ALL = ["reduce", "curves", "dissimilarity"]
BY_TREE = {name: Record() for name in ALL}
FIVE = {"n_comps": 5}
FIVE_BY_TREE = BY_TREE | {"reduce": Record(FIVE)}
FIVE_BY_USER = BY_TREE | {"reduce": Record(FIVE, FIVE, seed=3, lent_seed=3)}


def from_reduce(reason):
    return {"reduce": reason, "curves": UPSTREAM, "dissimilarity": UPSTREAM}


def jobs(target=WHOLE_FIT, before=BY_TREE, seed=0, spoiled=(), **asked):
    chain = ALL if target == WHOLE_FIT else ALL[: ALL.index(target) + 1]
    asked = {name: asked.get(name, {}) for name in chain}
    return plan(target, asked, seed, before, {"n_comps": 9}, dict(spoiled))


CASES = {
    "nothing has run": ({"before": {}}, dict.fromkeys(ALL, "")),
    "everything fits": ({}, {}),
    "one step runs what it lacks": (
        {"target": "curves", "before": {}},
        {"reduce": "", "curves": ""},
    ),
    "one step always runs": ({"target": "curves"}, {"curves": ""}),
    "a new argument": ({"reduce": FIVE}, from_reduce("`n_comps` has changed")),
    "the value that was chosen": ({"reduce": {"n_comps": 9}}, {}),
    "a later argument keeps earlier steps": (
        {"curves": {"root": "a"}},
        {"curves": "`root` has changed", "dissimilarity": UPSTREAM},
    ),
    "tl.tree forgets": ({"before": FIVE_BY_TREE}, from_reduce("`n_comps` has changed")),
    "one step does not": ({"target": "curves", "before": FIVE_BY_TREE}, {"curves": ""}),
    "the user's arguments and seed stay": ({"before": FIVE_BY_USER}, {}),
    "a new seed": ({"seed": 1}, from_reduce("`rng` has changed")),
    "is only for the step called": ({"target": "dissimilarity", "seed": 1}, {"dissimilarity": ""}),
    "new data": ({"spoiled": {"reduce": "why"}}, from_reduce("why")),
}


@pytest.mark.parametrize(("situation", "reasons"), CASES.values(), ids=CASES)
def test_what_runs_and_why(situation, reasons):
    assert {name: job.reason for name, job in jobs(**situation).items()} == reasons


@pytest.mark.parametrize(
    ("situation", "record"),
    [
        ({"before": FIVE_BY_USER}, Record(FIVE, FIVE, 3, 3)),
        ({"before": FIVE_BY_USER, "seed": 1}, Record(FIVE, FIVE, 1, 3)),
        ({"before": BY_TREE | {"reduce": Record(FIVE, FIVE, 7, 3)}}, Record(FIVE, FIVE, 3, 3)),
        ({"before": FIVE_BY_USER, "reduce": {"n_comps": 6}}, Record({"n_comps": 6}, FIVE, 3, 3)),
        ({"before": FIVE_BY_USER, "target": "reduce"}, Record()),
        ({"before": FIVE_BY_TREE}, Record()),
        ({"before": FIVE_BY_TREE, "target": "curves"}, Record(FIVE)),
    ],
)
def test_what_a_step_runs_again_with(situation, record):
    assert jobs(spoiled={"reduce": "why"}, **situation)["reduce"].record == record
