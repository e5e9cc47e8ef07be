"""The model of the fates: examples from labelled cells, its fit, and the files of its weights.

This module alone among the benchmarks reaches into velotree's private code.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy.optimize import minimize, minimize_scalar

import velotree as vt
from velotree._core.curves.landmark_graph import TracedGraph
from velotree._core.fates import candidates, model
from velotree._core.fates.measures import RANGES
from velotree._core.fates.model import QUESTIONS, WEIGHTS, Model, probability
from velotree._core.fates.selection import Judge
from velotree._fit.workspace import Workspace
from velotree._store.result import Result

from .fitting import call, prepared

LEFT_OUT = Path(__file__).with_name("left_out.json")  # for each study, the model without it
MEASURES = list(RANGES)
RIDGE = 0.001  # on the weights of the standardised measures, for each true fate
# The order in which examples are drawn: each measure counts alike, over its range. No fitted
# model takes part, so a study that is left out has no say in the examples of the others.
LOW, HIGH = np.log(list(RANGES.values())).T
SIGN = np.where(np.array(MEASURES) == "passage", -1, 1)
UNFITTED = Model(np.zeros(1), SIGN[None] / (HIGH - LOW), (LOW + HIGH) / 2)
ASKED = np.array([[name in asked for name in MEASURES] for asked in QUESTIONS.values()])


def examples(adata: AnnData) -> pd.DataFrame | None:
    """The measures of each group in the largest tree of a labelled set, and whether it `is_fate`.
    None if the tree has a wrong root, from which true fates need not look like any."""
    result, arguments, answer = prepared(adata), call(adata), adata.uns["answer"]
    root = arguments.pop("root", None)
    vt.pp.reduce(result, **arguments)
    vt.tl.curves(result, root=root)
    vt.tl.dissimilarity(result)
    traced = Workspace(Result(result, "velotree")).traced()
    tree = traced.graphs(traced.pasts.time)[0]
    label = adata.obs["label"].to_numpy(str)[traced.landmarks.cells[tree.landmarks]]
    first = label[np.argsort(tree.time)[: max(5, len(label) // 100)]]
    if len(answer["roots"]) and np.isin(first, list(answer["roots"])).mean() < 0.5:
        return None
    return _examples(tree, label, answer)


def _examples(tree: TracedGraph, label: np.ndarray, answer: dict) -> pd.DataFrame:
    """Groups are dropped weakest first, as in a real run, but the last one of a true fate stays. So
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

    def unpacked(terms: np.ndarray) -> Model:
        weights = np.zeros(ASKED.shape)
        weights[ASKED] = terms[len(ASKED) :]
        return Model(terms[: len(ASKED)], weights / spread, centre)

    def loss(terms: np.ndarray) -> float:
        slopes = terms[len(ASKED) :]
        return RIDGE / 2 * slopes @ slopes + _log_loss(unpacked(terms).score(x), is_fate, weight)

    # The product has several optima. This starts from one in which most groups pass each question.
    return unpacked(minimize(loss, np.r_[np.full(len(ASKED), 2), (SIGN * ASKED)[ASKED]]).x)


def _log_loss(score: np.ndarray, is_fate: np.ndarray, weight: np.ndarray) -> float:
    chance = probability(score)
    return -weight @ np.log(np.where(is_fate, chance, 1 - chance))


def likeliest_factor(score: np.ndarray, table: pd.DataFrame) -> float:
    """The likeliest factor on the `score` of each example. Only those that would be accepted count,
    since a tree shows no others, and they are outnumbered by groups that are plainly no fate."""
    is_fate, weight = table["is_fate"].to_numpy(bool), table["weight"].to_numpy() * (score > 0)
    return minimize_scalar(lambda f: _log_loss(f * score, is_fate, weight), bounds=(0.1, 2)).x


def calibrated(table: pd.DataFrame, studies: list[str]) -> tuple[Model, dict[str, Model]]:
    """The model of all examples, and one without each of the `studies`.

    Each is calibrated on the real tissues, as a model scores them that has not seen their study.
    A study that is left out takes no part in that either.
    """

    @cache
    def without(left_out: frozenset[str]) -> Model:
        return fit(table[~table["study"].isin(left_out)])

    def finished(*left_out: str) -> Model:
        tissues = table[(table["kind"] == "tissue") & ~table["study"].isin(left_out)]
        score = np.empty(len(tissues))
        for study, rows in tissues.groupby("study").indices.items():
            unseen = without(frozenset({study, *left_out}))
            score[rows] = unseen.score(tissues[MEASURES].to_numpy(float)[rows])
        return replace(without(frozenset(left_out)), calibration=likeliest_factor(score, tissues))

    return finished(), {study: finished(study) for study in studies}


def write(whole: Model, left_out: dict[str, Model]) -> None:
    """Store the package's own model, and those for the benchmarks."""
    WEIGHTS.write_text(json.dumps(_named(whole), indent=2) + "\n")
    studies = {study: _named(without) for study, without in left_out.items()}
    LEFT_OUT.write_text(json.dumps(studies, indent=1) + "\n")


def _named(fitted: Model) -> dict[str, dict[str, float]]:
    stored = {"centre": dict(zip(MEASURES, fitted.centre.round(3), strict=True))}
    for row, (question, asked) in enumerate(QUESTIONS.items()):
        terms = {name: fitted.weights[row, MEASURES.index(name)].round(3) for name in asked}
        stored[question] = {"intercept": fitted.intercepts[row].round(3), **terms}
    return stored | {"calibration": {"factor": round(fitted.calibration, 3)}}


@contextmanager
def leaving_out(study: str) -> Iterator[None]:
    """Within this, velotree judges fates by a model on which a study had no influence. That
    is the package's own for a study that takes no part in the fit."""
    stored = json.loads(LEFT_OUT.read_text())
    without = Model.of(stored[study]) if study in stored else model.fitted()
    with patch.object(model, "fitted", lambda: without):
        yield
