"""What each flavor of the method provides to the steps."""

from typing import Protocol

from numpy.random import Generator

from .._aliases import Mode
from .._core.curves.tracing import Trace
from .._core.graph.origin import Hints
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
        self, curves: Curves, sigma_x: float, sigma_t: float, tol: float | None, rng: Generator
    ) -> tuple[Array, float]:
        """The features of the curves, and their error."""


FLAVORS: dict[str, FlavorModule] = {"robust": robust, "paper": paper}
