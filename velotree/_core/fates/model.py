"""From the measures of a group to the chance that it is a fate.

Two questions must both be answered with yes, so the chance is the product of two logistic
regressions. That product is too sure of itself on a study that it was not fitted on, so its log
odds are scaled down to what such studies bear out (Platt 1999).

`python -m benchmarks.fit_model` fits all this and writes `weights.json`. Nothing is fitted at run
time.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Self

import numpy as np
from scipy.special import expit, logit

from ..vectors import Array
from .measures import RANGES

WEIGHTS = Path(__file__).with_name("weights.json")
ACCEPTED = 0.5  # the probability from which a candidate is a fate
SURE = 0.8  # and from which it is shown as one without a doubt
FALLIBLE = 0.03  # share of the clearest cases in which a study's own labels say otherwise

# The measures that answer each question.
QUESTIONS = {
    "Is it a branch of its own?": tuple(RANGES),
    "Has it left the progenitors?": ("lateness", "divergence"),
}


@dataclass(frozen=True)
class Model:
    intercepts: Array  # of the questions
    weights: Array  # questions x measures
    centre: Array  # of each measure: halfway between its means in true fates and in other groups
    calibration: float = 1.0  # the factor on the log odds

    @classmethod
    def of(cls, stored: dict[str, dict[str, float]]) -> Self:
        """From the layout of `weights.json`."""
        terms = [stored[question] for question in QUESTIONS]
        return cls(
            np.array([term["intercept"] for term in terms]),
            np.array([[term.get(name, 0.0) for name in RANGES] for term in terms]),
            np.array([stored["centre"][name] for name in RANGES]),
            stored["calibration"]["factor"],
        )

    def score(self, values: Array) -> Array:
        """The calibrated log odds, for the measures of one group or of several."""
        log_odds = self.intercepts + (values - self.centre) @ self.weights.T
        return np.asarray(self.calibration * logit(expit(log_odds).prod(axis=-1)))

    def deciding(self, values: Array) -> str:
        """The measure that speaks most for an accepted group, or most against another: the one
        whose central value would move the score furthest."""
        without = self.score(np.where(np.eye(len(values), dtype=bool), self.centre, values))
        accepted = probability(self.score(values)) >= ACCEPTED
        return list(RANGES)[without.argmin() if accepted else without.argmax()]


def probability(score: Array | float) -> Array:
    return np.asarray(FALLIBLE + (1 - 2 * FALLIBLE) * expit(score))


@cache
def fitted() -> Model:
    return Model.of(json.loads(WEIGHTS.read_text()))
