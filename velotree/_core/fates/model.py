"""The logistic regression from the measures of a group to the chance that it is a fate.

`python -m benchmarks.fit_model` fits it and writes `weights.json`. Nothing is fitted at run time.
"""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from scipy.special import expit

from ..vectors import Array
from .measures import RANGES

WEIGHTS = Path(__file__).with_name("weights.json")
# The probability from which a candidate is a fate. The F1 score is highest at about half its own
# value (Lipton, Elkan and Naryanaswamy 2014).
ACCEPTED = 0.45
SURE = 0.8  # and from which it is shown as one without a doubt
FALLIBLE = 0.03  # share of the clearest cases in which a study's own labels say otherwise


@dataclass(frozen=True)
class Model:
    """Arrays have an entry for each measure."""

    intercept: float
    weights: Array
    centre: Array  # halfway between the mean of the true fates and that of the other candidates

    def log_odds(self, values: Array) -> float:
        return self.intercept + float(self.weights @ (values - self.centre))

    def deciding(self, values: Array) -> str:
        """The measure that speaks most for an accepted group, or most against another."""
        parts = self.weights * (values - self.centre)
        accepted = probability(self.log_odds(values)) >= ACCEPTED
        return list(RANGES)[np.argmax(parts if accepted else -parts)]


def probability(log_odds: float) -> float:
    return float(FALLIBLE + (1 - 2 * FALLIBLE) * expit(log_odds))


@cache
def fitted() -> Model:
    stored = json.loads(WEIGHTS.read_text())
    weights, centre = ([stored[part][name] for name in RANGES] for part in ("weights", "centre"))
    return Model(stored["intercept"], np.array(weights), np.array(centre))
