"""Whether a matrix of expression is counts, their logarithm to some base, or scaled."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from .._core.vectors import Array, spaced
from .blocks import over_blocks

SAMPLE = 500  # cells by which it is judged
JUDGED = 50  # of those, that tell whether the counts are whole
LOGGED_UP_TO = 15  # the natural logarithm of three million
BASES = (np.e, 2, 10)


@dataclass(frozen=True)
class Scale:
    """The values are log(1 + x) / `log_base`, or x itself where that is 0."""

    log_base: float
    centred: bool = False  # it has negative values
    counted: bool = False  # in each cell, x is whole multiples of one count
    guessed: bool = False  # nothing tells the base

    @classmethod
    def of(cls, x: Array, what: str, base: float | None = None, *, linear: bool = False) -> Self:
        """Read the scale from some cells, since what `uns` says may be of another layer.

        `linear` says that the matrix is known not to be logged. `base` is the likeliest, and is
        taken if neither whole counts nor equal totals give the base away.
        """
        x = x[spaced(len(x), SAMPLE)].astype(float)
        if not np.isfinite(x).all():
            raise ValueError(f"{what} holds NaN or infinity. Mend it, or use another layer.")
        if x.min() < 0 or not len(x := x[x.any(axis=1)]):
            return cls(0, bool(x.size))
        if (x == np.rint(x)).all():
            return cls(0, counted=True)
        logs = [] if linear else [*np.log([base or np.e, *BASES]), _log_base(x)]
        options = [cls(float(log)) for log in (0, *logs) if 0 <= log * x.max() < 2 * LOGGED_UP_TO]
        whole = []
        for option in options:
            whole.append(_share_whole(option.linear(x)))
            if round(whole[-1], 2) == 1:  # which no later option can beat
                break
        if max(whole) > 0.8:
            return cls(options[int(np.argmax(np.round(whole, 2)))].log_base, counted=True)
        uneven = [np.std(np.log(option.linear(x).sum(axis=1))) for option in options]
        if len(x) > 2 and min(uneven) < 0.01:
            return options[int(np.argmin(uneven))]
        # Base 2 logarithms of counts per million are too large to be natural ones.
        likely = [log for log in logs[:3] if log * x.max() <= LOGGED_UP_TO]
        return cls(float(likely[0]), guessed=base is None) if likely else cls(0)

    @property
    def logged(self) -> bool:
        return self.log_base > 0

    def linear(self, x: Array) -> Array:
        return np.expm1(x * self.log_base, dtype=float) if self.logged else x.astype(float)

    def is_whole(self, x: Array) -> bool:
        """Whether some cells hold whole counts, which may be logged but were never normalised."""
        return _are_whole(self.linear(x[:JUDGED]))

    def counts(self, x: Array) -> Array:
        """With each cell's normalisation undone: exactly if `counted`, and otherwise roughly."""
        x = self.linear(x)
        if self.counted:
            return x if _are_whole(x) else x / _smallest(x)
        place = x.shape[1] - 1 - (x > 0).sum(axis=1, keepdims=True) * 3 // 4
        return x / _smallest(np.take_along_axis(np.sort(x, axis=1), place, axis=1))


def stated_base(adata: Any) -> float | None:
    """The base that `scanpy.pp.log1p` has noted."""
    if not hasattr(note := adata.uns.get("log1p"), "get"):
        return None
    return np.e if (base := note.get("base")) is None else float(np.asarray(base))


def _are_whole(x: Array) -> bool:
    return bool(np.allclose(x[:JUDGED], np.rint(x[:JUDGED]), 1e-5, 1e-3))


def _smallest(x: Array) -> Array:
    """The least of each row's positive values; infinite if it has none."""
    return np.where(x > 0, x, np.inf).min(axis=1, keepdims=True)


def _share_whole(x: Array) -> float:
    """The share of whole numbers among the small multiples of each cell's least value, or among
    the values if that is more."""
    multiples = x / _smallest(x)
    parts = multiples[(multiples > 1.001) & (multiples < 20.5)], x[(x > 0) & (x < 200)]
    return max(np.sum(np.abs(p - np.rint(p).clip(1)) < 0.02) / (len(p) + 1) for p in parts)


def _log_base(x: Array) -> float:
    """The base under which each cell's two least values are one count and two counts."""
    one = _smallest(x)
    two = _smallest(x * (x > 1.0001 * one))
    size = np.geomspace(1e6, 1e-3, 4000)  # of one count
    found = np.interp(two / one, np.log1p(2 * size) / np.log1p(size), size)
    return float(np.median(np.log1p(found) / one))


def sample(matrix: Any, rows: Array, columns: Array | None = None) -> Array:
    """Some rows, which are in rising order, of a matrix of any kind."""
    mask = np.isin(np.arange(matrix.shape[0]), rows)
    return np.concatenate(over_blocks(_itself, None, [matrix], mask, columns))


def _itself(_: Array, block: Array) -> Array:
    return block
