"""What every step has, and what each flavor of the method provides to it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, get_args

import numpy as np

from .. import _check
from .._aliases import Flavor, Mode
from .._core.curves.tracing import Trace
from .._core.graph.root import Hints
from .._core.polylines import Curves
from .._core.vectors import Array
from .._store.result import Result
from . import paper, robust
from .workspace import Workspace


class FlavorModule(Protocol):
    """Arrays have a row for each landmark. Each function chooses the parameters that are None, and
    notes them."""

    PSEUDOTIME: Mode  # the default mode
    TOLERANCE: float  # the default `tol`
    JOINS_ALONG_FORKS: bool  # so that the edges between cells may move to follow new forks

    def smooth(self, result: Result, t_diff: float | None) -> Array:
        """The smoothed velocity."""

    def project(self, result: Result, radius: float | None, k: int | None) -> tuple[Array, Array]:
        """The projected velocity, and the local dimension."""

    def follow(
        self, work: Workspace, hints: Hints, step: float | None, margin: float | None
    ) -> tuple[Trace, Array]:
        """The backward curves, and their agreement with the measured velocity."""

    def bandwidths(self, work: Workspace) -> tuple[float, float]:
        """The default `sigma_x` and `sigma_t`."""

    def compare(
        self,
        curves: Curves,
        sigma_x: float,
        sigma_t: float,
        tol: float | None,
        rng: np.random.Generator,
    ) -> tuple[Array, float]:
        """The features of the curves, and their error."""


FLAVORS: dict[str, FlavorModule] = {"robust": robust, "paper": paper}


@dataclass(frozen=True, kw_only=True)
class Step(ABC):
    """Its fields are its parameters. None stands for one that is to be chosen from the data."""

    name: ClassVar[str]  # in `keys.STEPS`

    @abstractmethod
    def check(self, result: Result) -> None:
        """Refuse what can be refused before any step has run."""

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}


@dataclass(frozen=True, kw_only=True)
class KeptStep(Step):
    """A step whose result is kept until its arguments or its input change."""

    @abstractmethod
    def run(self, work: Workspace, rng: np.random.Generator) -> None:
        """Read, compute and stage."""

    def check_size(self, n: int) -> None:
        """Refuse what cannot be done on that many cells in use."""


@dataclass(frozen=True, kw_only=True)
class FlavoredStep(KeptStep):
    """A step that runs again when the flavor changes."""

    flavor: Flavor | None = None

    def use_flavor(self, result: Result) -> FlavorModule:
        """Note this step's flavor, and return its module."""
        result.note("params", flavor=self.flavor)
        return FLAVORS[str(self.flavor)]


def check_positive(**values: float | None) -> None:
    """Refuse any that is given and is not a positive number."""
    for name, value in values.items():
        if value is not None:
            _check.number(name, value)


def check_at_least(least: int, **values: int | None) -> None:
    """Refuse any that is given and is not a whole number of at least `least`."""
    for name, value in values.items():
        if value is not None:
            _check.whole(name, value, least)


def check_among(choices: Any, **values: str | None) -> None:
    """Refuse any that is given and is not of the Literal type `choices`."""
    for name, value in values.items():
        if value is not None:
            _check.one_of(name, value, get_args(choices))
