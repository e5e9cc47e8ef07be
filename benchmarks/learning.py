"""Fitting the model of the fates: examples from labelled cells, and a logistic regression."""

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit

from velotree._core.fates import candidates
from velotree._core.fates.measures import RANGES
from velotree._core.fates.model import FALLIBLE, Model
from velotree._core.fates.selection import Judge
from velotree._core.lineages.landmark_graph import TracedGraph

MEASURES = list(RANGES)
RIDGE = 0.002  # on the weights of the standardised measures, for each true fate
# The order in which examples are drawn: each measure counts alike, over its range. No fitted
# model takes part, so a study that is left out has no say in the examples of the others.
LOW, HIGH = np.log(list(RANGES.values())).T
UNFITTED = Model(0.0, np.where(np.array(MEASURES) == "passage", -1, 1) / (HIGH - LOW), LOW)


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

    def loss(terms: np.ndarray) -> float:
        chance = FALLIBLE + (1 - 2 * FALLIBLE) * expit(terms[0] + (x - centre) / spread @ terms[1:])
        likelihood = np.where(is_fate, chance, 1 - chance)
        return RIDGE / 2 * terms[1:] @ terms[1:] - weight @ np.log(likelihood)

    terms = minimize(loss, np.zeros(1 + len(MEASURES))).x
    return Model(float(terms[0]), terms[1:] / spread, centre)
