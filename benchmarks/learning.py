"""Fitting the model of the fates: examples from labelled cells, and a logistic regression."""

import json

import numpy as np
import pandas as pd
from scipy.optimize import minimize

from velotree._core.fates import candidates
from velotree._core.fates.measures import RANGES, on_model_scale
from velotree._core.fates.model import QUESTIONS, WEIGHTS, Model, probability
from velotree._core.fates.selection import Judge
from velotree._core.lineages.landmark_graph import TracedGraph

MEASURES = list(RANGES)
RIDGE = 0.001  # on the weights of the standardised measures, for each true fate
# The order in which examples are drawn: each measure counts alike, over its range. No fitted
# model takes part, so a study that is left out has no say in the examples of the others.
LOW, HIGH = (on_model_scale(ends) for ends in np.array(list(RANGES.values())).T)
SIGN = np.array([{"passage": -1, "divergence": 0}.get(name, 1) for name in MEASURES])
UNFITTED = Model(np.zeros(1), SIGN[None] / (HIGH - LOW), (LOW + HIGH) / 2)
ASKED = np.array([[name in asked for name in MEASURES] for asked in QUESTIONS.values()])


def examples(tree: TracedGraph, label: np.ndarray, answer: dict) -> pd.DataFrame:
    """The measures of each group in a tree, and whether it `is_fate`. `label` is the landmarks'.

    Groups are dropped weakest first, as in a real run, but the last one of a true fate stays. So
    each is measured among rivals like those that it would really have.
    """
    fate_of = {name: fate for fate, names in answer["fates"].items() for name in names}
    kinds = pd.Series([fate_of.get(name, name) for name in label])
    terrain, groups = candidates.propose(tree)
    kind = {g: kinds[g.end].mode()[0] for g in groups if not candidates.on_link(tree, g)}
    judge = Judge(terrain, UNFITTED, list(candidates.merging(tree, terrain).values()))
    unscored, kept, rows = {*answer["allowed"], *answer["apart"]}, list(kind), []
    for verdict in judge.weakest_first(list(kind), kept):
        own = kind[verdict.group]
        is_last = sum(kind[group] == own for group in kept) == 1
        if len(kept) > 1 and not (is_last and own in {*answer["fates"], *unscored}):
            kept.remove(verdict.group)
            if own not in unscored:
                rows.append([*verdict.values, False])
    # The only tip of a tree is a fate whatever its measures, so it teaches nothing.
    for group in kept if len(kept) > 1 else []:
        if kind[group] not in unscored:
            rows.append([*judge.verdict(group, kept).values, True])
    return pd.DataFrame(rows, columns=[*MEASURES, "is_fate"])


def fit(table: pd.DataFrame) -> Model:
    """Maximum likelihood, for examples that each have a `weight`."""
    x, is_fate = table[MEASURES].to_numpy(float), table["is_fate"].to_numpy(bool)
    weight = table["weight"].to_numpy() / table["weight"][is_fate].sum()
    centre = sum(np.average(x[rows], 0, weight[rows]) for rows in (is_fate, ~is_fate)) / 2
    spread = x.std(axis=0)

    def model(terms: np.ndarray) -> Model:
        weights = np.zeros(ASKED.shape)
        weights[ASKED] = terms[len(ASKED) :]
        return Model(terms[: len(ASKED)], weights / spread, centre)

    def loss(terms: np.ndarray) -> float:
        chance, slopes = probability(model(terms).score(x)), terms[len(ASKED) :]
        return RIDGE / 2 * slopes @ slopes - weight @ np.log(np.where(is_fate, chance, 1 - chance))

    return model(minimize(loss, np.zeros(len(ASKED) + ASKED.sum())).x)


def write(model: Model) -> None:
    """Store a model as the package's own."""
    stored = {"centre": dict(zip(MEASURES, model.centre.round(3), strict=True))}
    for (question, asked), intercept, weights in zip(
        QUESTIONS.items(), model.intercepts, model.weights, strict=True
    ):
        terms = {name: weights[MEASURES.index(name)].round(3) for name in asked}
        stored[question] = {"intercept": intercept.round(3), **terms}
    WEIGHTS.write_text(json.dumps(stored, indent=2) + "\n")
