"""Talking to the user: log lines that follow scanpy's verbosity, and warnings."""

import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path


class VelotreeWarning(UserWarning):
    """A doubt about a result. Each is also kept in ``uns["velotree"]["diagnostics"]``."""

    __module__ = "velotree"


_muted = ContextVar("muted", default=False)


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
    """Warn at the user's line, however deep in the package the doubt arose."""
    package, frame, level = str(Path(__file__).parent), sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, VelotreeWarning, stacklevel=level)
