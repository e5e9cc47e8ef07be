"""The paper's curves: Euler's method, backward through the kernel-regressed velocity field."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.spatial.distance import pdist

from ..parallel import chunks
from ..vectors import SAMPLE, Array, diameter, nearest, norm, spaced, squared_distances, unit
from .polylines import Curves

POINTS = 100  # on the longest curve
SUBSTEPS = 5  # integration steps between two points
LONGEST = 4.0  # bound on a curve's length, in diameters of the data
FINEST_STEP = 1e-5  # of the diameter of the data
PILOTS = 32  # curves that choose the step and the margin


@dataclass(frozen=True)
class Field:
    """Kernel regression (Nadaraya 1964, Watson 1964), with a Gaussian of width radius / 3."""

    x: Array
    v: Array
    radius: float

    @classmethod
    def of(cls, x: Array, v: Array, radius: float) -> Self:
        """The field as a bounded number of the cells carry it."""
        used = spaced(len(x), SAMPLE)
        return cls(x[used], v[used], radius)

    def __call__(self, at: Array) -> tuple[Array, Array]:
        """The direction of the field at each point, and the distance to the nearest cell."""
        squared = squared_distances(at, self.x).astype(np.float32)
        closest = squared.min(axis=1, keepdims=True)
        squared -= closest
        squared *= np.float32(-4.5 / self.radius**2)
        weight = np.exp(np.maximum(squared, -60, out=squared), out=squared)
        return unit(weight @ self.v), np.sqrt(closest[:, 0])


def integrate(field: Field, starts: Array, step: float, margin: float, every: int) -> Curves:
    """Follow the field backward in steps of fixed length, keeping every `every`-th point."""
    n_points = int(np.ceil(LONGEST * diameter(field.x) / (step * every)))

    def work(rows: slice) -> list[Array]:
        return _follow(field, starts[rows], step, margin, every, n_points)

    parts = chunks(work, len(starts), 4 * len(field.x), "curves")
    return Curves.of([curve for part in parts for curve in part])


def _follow(
    field: Field, starts: Array, step: float, margin: float, every: int, n_points: int
) -> list[Array]:
    """A curve stops when it leaves the margin, stalls, or comes back to where it has been."""
    trail, count = [starts], np.ones(len(starts), int)
    active, mark = np.arange(len(starts)), starts
    while len(active) and len(trail) <= n_points:
        at = trail[-1][active]
        for _ in range(every):
            direction, away = field(at)
            at = at - step * direction
        moving = norm(at - trail[-1][active]) > 0.5 * step * every
        # Brent's cycle test: compare with a mark that moves up at each power of two.
        looped = (norm(at - mark[active]) < 0.6 * step * every) & (mark is not trail[-1])
        active, at, away = (a[moving & ~looped] for a in (active, at, away))
        trail.append(trail[-1].copy())
        trail[-1][active] = at
        count[active] += 1
        active = active[away <= margin]
        if len(trail).bit_count() == 1:
            mark = trail[-1]
    points = np.stack(trail, axis=1)
    return [points[i, :n] for i, n in enumerate(count)]


def pilot(field: Field, margin: float) -> Curves:
    """A few coarse curves."""
    starts = field.x[spaced(len(field.x), PILOTS)]
    return integrate(field, starts, diameter(field.x) / 30, margin, 2)


def best_pace(field: Field, step: float | None, margin: float | None) -> tuple[float, float]:
    """Whichever is not given: the step that puts about `POINTS` points on the longest curve, and
    the margin, from one to two radii, at which curves end closest together."""
    margins, size = field.radius * np.array([1, 1.5, 2]), diameter(field.x)
    margin = margin or min(margins, key=lambda m: pdist(pilot(field, m).ends).sum())
    step = step or max(pilot(field, margin).lengths().max(), size / 2) / (POINTS * SUBSTEPS)
    if step < FINEST_STEP * size:
        raise ValueError(f"`step` must be at least {FINEST_STEP * size:.2g} here.")
    return float(step), float(margin)


def consensus(curves: Curves, radius: float) -> tuple[Array, Array]:
    """The point at which most curves end, and which curves end elsewhere."""
    ends = curves.ends
    voters = ends[spaced(len(ends), SAMPLE)]
    votes = np.exp(-squared_distances(voters, voters) / radius**2).sum(axis=1)
    agreeing = norm(ends - voters[votes.argmax()]) <= 2 * radius
    return ends[agreeing].mean(axis=0), ~agreeing


def hosts(x: Array, stray: Array) -> Array:
    """For a cell whose curve is a `stray`, the nearest whose curve is not. Others are their own."""
    found = np.flatnonzero(~stray)
    return np.where(stray, found[nearest(x, x[found], 1)[:, 0]], np.arange(len(x)))


def completed(curves: Curves, x: Array, stray: Array) -> Curves:
    """The curves, with each stray's replaced by a step to its host and then the host's."""
    return Curves.of([np.r_[x[[i]], curves[j]] for i, j in enumerate(hosts(x, stray))])
