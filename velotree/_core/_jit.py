"""The one place that sets numba's flags."""

from collections.abc import Callable
from typing import TypeVar, cast

import numba

F = TypeVar("F", bound=Callable[..., object])


def kernel(function: F) -> F:
    """Compile once an install, and release the GIL so that `parallel.chunks` can thread it."""
    return cast("F", numba.njit(cache=True, nogil=True)(function))
