"""Talking to the user: log lines that follow scanpy's verbosity, and warnings."""

import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

IGNORE_ALL = ("ignore", None, Warning, None, 0)


class VelotreeWarning(UserWarning):
    """A warning about a result. Those about a fit are also kept in its ``diagnostics``."""

    __module__ = "velotree"


_muted = ContextVar("muted", default=False)
# The filters of warnings belong to the process. Two threads that each change them and put them
# back can leave them changed for good.
_filters = threading.RLock()
_users_filters: ContextVar[Sequence[Any] | None] = ContextVar("users_filters", default=None)


@contextmanager
def muted() -> Iterator[None]:
    """Log nothing, for work that repeats the pipeline many times."""
    token = _muted.set(True)
    try:
        yield
    finally:
        _muted.reset(token)


def verbosity() -> int:
    """`sc.settings.verbosity`. Until scanpy is imported, nobody can have changed its default."""
    scanpy = sys.modules.get("scanpy")
    return 1 if scanpy is None else int(scanpy.settings.verbosity)


def info(message: str) -> None:
    """Log through scanpy."""
    if verbosity() >= 2 and not _muted.get():
        sys.modules["scanpy"].logging.info(message)


def warn(message: str) -> None:
    """Warn at the user's line, however deep in the package its cause arose."""
    package, frame, level = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    with _filters, warnings.catch_warnings():
        users = _users_filters.get()
        warnings.filters = _without_scvelos(warnings.filters if users is None else users)
        warnings.warn(message, VelotreeWarning, stacklevel=level)


@contextmanager
def only_warnings() -> Iterator[None]:
    """Ignore every warning but our own, which the user's filters judge. One thread at a time."""
    with _filters:
        token = _users_filters.set(list(warnings.filters))
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        finally:
            _users_filters.reset(token)


def silenced() -> bool:
    """Whether Python was started with `-W` or `PYTHONWARNINGS` set to ignore our warnings."""
    for option in reversed(sys.warnoptions):
        action, text, category, *place = (part.strip() for part in f"{option}::".split(":"))
        ours = category in ("", "Warning", "UserWarning", "velotree.VelotreeWarning")
        if ours and not text and not any(place):
            return bool(action) and "ignore".startswith(action)
    return False


def _without_scvelos(filters: Sequence[Any]) -> list[Any]:
    """Importing scVelo turns off every warning, and its users must still hear ours.

    Its next filter is for SciPy's warning. A user who turns all off later gets in front of that.
    """
    names = [category.__name__ for _, _, category, _, _ in filters]
    if "scvelo" not in sys.modules or "SparseEfficiencyWarning" not in names or silenced():
        return list(filters)
    start = names.index("SparseEfficiencyWarning")
    return [*filters[:start], *(each for each in filters[start:] if each != IGNORE_ALL)]


def import_scvelo() -> ModuleType:
    """Import scVelo, and leave the user's warnings on."""
    with _filters, warnings.catch_warnings():
        return import_module("scvelo")
