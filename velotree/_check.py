"""Checks of arguments, with errors that name the cause and the cure."""

import math
import os
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

FEWEST_CELLS = 20


def unknown(what: str, name: object, known: Iterable[object]) -> KeyError:
    """The error for a name that is not among `known`."""
    names = list(dict.fromkeys(str(k) for k in known if k is not None))
    close = get_close_matches(str(name), names[:50_000])
    close = close or [n for n in names if n.lower() == str(name).lower()]
    if close:
        hint = f"Did you mean {' or '.join(map(repr, close))}?"
    elif names:
        more = ", ..." if len(names) > 12 else ""
        hint = f"Choose from {', '.join(map(repr, names[:12]))}{more}."
    else:
        hint = "There are none."
    return KeyError(f"Unknown {what} {name!r}. {hint}")


def not_among(what: str, name: object, known: Iterable[str], otherwise: str = "") -> KeyError:
    """The error for a name that is not among a few `known` ones, all of which it lists."""
    listed = ", ".join(map(repr, known)) or "none"
    return KeyError(f"Unknown {what} {name!r}. Choose from {listed}{otherwise}.")


def one_of(name: str, value: object, choices: Collection[object]) -> None:
    """Refuse a value that is not one of `choices`."""
    if value not in choices:
        raise ValueError(f"`{name}` must be {' or '.join(map(repr, choices))}, not {value!r}.")


def whole(name: str, value: Any, least: int) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"`{name}` must be a whole number of at least {least}, not {value!r}.")


def number(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> None:
    """Refuse anything but a positive number under `below`."""
    if not isinstance(value, Real) or not (0 < float(value) < below or (zero and value == 0)):
        limit = f" under {below}" if math.isfinite(below) else ""
        sign = "zero or a positive" if zero else "a positive"
        raise ValueError(f"`{name}` must be {sign}, finite number{limit}, not {value!r}.")


def enough_cells(count: int) -> None:
    """Refuse too few cells."""
    if count < FEWEST_CELLS:
        raise ValueError(
            f"Too few cells: a tree needs at least {FEWEST_CELLS} distinct cells, and there are "
            f"{count}. Pass more cells, or leave fewer out with mask_obs=."
        )


def seed(rng: Any) -> int:
    """One integer that stands for the user's `rng`, and can be stored."""
    if isinstance(rng, Integral) and 0 <= int(rng) < 2**63:
        return int(rng)
    try:
        return int(np.random.default_rng(rng).integers(2**63))
    except (TypeError, ValueError):
        message = f"`rng` must be a non-negative integer or a NumPy Generator, not {rng!r}."
        raise ValueError(message) from None


def threads(n_jobs: Any) -> int:
    """The number of threads: every core by default, and -2 for all but one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if n_jobs is None:
        return cores or 1
    if not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(
            f"`n_jobs` must be a positive number, or -1 for all cores, not {n_jobs!r}."
        )
    return int(n_jobs) if int(n_jobs) > 0 else max(1, (cores or 1) + 1 + int(n_jobs))
