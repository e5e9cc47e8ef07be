"""The centre line of each lineage of one tree.

These are principal curves (Hastie and Stuetzle 1989): running means over time of the cells that
lie nearest to each, starting from the curves of the tips. Cells with one past share one lineage.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..field.neighbourhood import mean_over
from ..vectors import Array, dot, nearest, soft_nearest, squared_distances
from .branches import Branch
from .tissue import Tissue

VOTERS = 12  # cells nearest in the varifold distance, whose lines replace a cell's own
OUTVOTED = 0.4  # if less than this share of them agree with it
HEADING = 1.6  # radii that the typical velocity counts for when a cell is compared with a line
# Times are in mean lengths of a segment, so that a deep tree is resolved as finely as a fork.
WINDOW = 0.085  # width of the average that gives a centre line
SHARPNESS = 4.0  # a centre line one mean squared residual further away is exp(-4) as likely


@dataclass(frozen=True)
class Lines:
    """The centre lines of the lineages."""

    unit: float  # mean length of a segment
    stations: Array  # times
    centres: Array  # lineages x stations x position; a line stays at its end
    last: Array  # the station at which each line stops
    scatter: Array  # at each station, the covariance of cells about their line
    likelihood: Array  # landmarks x lineages
    narrowing: Array  # a matrix that shrinks the directions in which all branches are wide

    @classmethod
    def through(cls, tissue: Tissue, branches: list[Branch]) -> Self:
        x, time, narrowing = tissue.near.position, tissue.time, _narrowing(tissue, branches)
        state = np.hstack([x @ narrowing, HEADING * tissue.near.velocity @ narrowing])
        on_route = np.zeros((len(time), len(branches)), bool)
        for column, branch in enumerate(branches):
            on_route[tissue.route(branch.tip), column] = True
        unit = _segment_length(on_route, time)
        sure = np.full(len(time), -1)
        # The smaller last, since a side route can lie among the cells of the branch that it joins.
        for column in np.argsort([-len(branch.cells) for branch in branches], kind="stable"):
            branch = branches[column]
            sure[branch.cells if branch.kind == "closer" else branch.late] = column
        sure[[branch.tip for branch in branches]] = np.arange(len(branches))
        stations = np.arange(0, time.max() + WINDOW * unit, WINDOW * unit / 2)
        window = soft_nearest((np.subtract.outer(stations, time) / (WINDOW * unit)) ** 2)
        last = np.digitize([np.quantile(time[b.late], 0.9) for b in branches], stations)
        rough = _running_means(state, _pinned(_by_route(state, on_route), sure), window, last)
        lag = np.where(np.abs(time[:, None] - stations) > unit / 2, np.float32(np.inf), 0)
        away = _gaps(state, rough, lag).astype(float)
        residual = window @ away.min(axis=1) + 1e-9 * state.var() + 1e-100
        likelihood = soft_nearest(away * (SHARPNESS / np.interp(time, stations, residual))[:, None])
        past = (tissue.features - tissue.features.mean(axis=0)).astype(np.float32)
        vote = mean_over(likelihood, nearest(past, past, VOTERS))
        outvoted = dot(vote, likelihood) < OUTVOTED * dot(likelihood, likelihood)
        likelihood[outvoted] = vote[outvoted]
        centres = _running_means(x, _pinned(likelihood, sure), window, last)
        offset = x - centres[likelihood.argmax(axis=1), np.rint(time / stations[1]).astype(int)]
        scatter = np.array([_covariance(offset, weight) for weight in window])
        barred = time[:, None] > stations[last - 1] + unit / 2  # from a line that has long ended
        for column, branch in enumerate(branches):
            if branch.kind == "closer":
                later = time > np.quantile(time[branch.cells], 0.2)
                barred[later & (sure != column), column] = True
            if branch.kind == "end":  # and from one that the sweep kept apart from them
                later = tissue.height > np.quantile(tissue.height[branch.cells], 0.2)
                touching = np.isin(tissue.near.index, branch.cells).any(axis=1)
                barred[later & ~touching, column] = True
        likelihood[barred] *= 1e-28
        return cls(unit, stations, centres, last, scatter, _pinned(likelihood, sure), narrowing)


def _narrowing(tissue: Tissue, branches: list[Branch]) -> Array:
    """A gradient that crosses every branch says nothing of lineage, but lines would share it out
    among them. So distance is that of Mahalanobis (1936), on the scatter within branches beyond
    the noise. Their inverses are averaged, so that a direction counts if any is narrow in it."""
    noise = np.median(tissue.near.radius) ** 2 / tissue.near.position.shape[1] + 1e-100
    variance, axes = np.linalg.eigh([tissue.cross_section(branch.cells) for branch in branches])
    inverses = axes * (noise / np.maximum(variance, noise))[:, None] @ axes.transpose(0, 2, 1)
    weight, axes = np.linalg.eigh(inverses.mean(axis=0))
    return np.asarray(axes * np.sqrt(np.abs(weight)))


def _segment_length(on_route: Array, time: Array) -> float:
    """The length of all the routes together, over the segments that they can have."""
    new = on_route & (on_route.cumsum(axis=1) == 1)
    total = (time[:, None] * on_route).max(axis=0) @ (new.sum(axis=0) / on_route.sum(axis=0))
    return float(max(total / (2 * on_route.shape[1] - 1), time.max() / 30)) or 1.0


def _by_route(state: Array, on_route: Array) -> Array:
    """First weights of cells x lineages, from the nearest cell on the route of any."""
    cells = np.flatnonzero(on_route.any(axis=1))
    member = on_route[cells[nearest(state, state[cells], 1)[:, 0]]]
    return np.asarray(member / member.sum(axis=1, keepdims=True))


def _pinned(weights: Array, sure: Array) -> Array:
    """Weights in which a cell that is `sure` of its lineage has no other."""
    return np.where(sure[:, None] < 0, weights, sure[:, None] == np.arange(weights.shape[1]))


def _running_means(values: Array, weights: Array, window: Array, last: Array) -> Array:
    out = np.empty((len(last), len(window), values.shape[1]))
    for line, weight, stop in zip(out, weights.T, last, strict=True):
        own = np.flatnonzero(weight >= 1e-3 * weight.max())
        local = window[:stop, own] * weight[own] + 1e-200
        line[:stop] = local @ values[own] / local.sum(axis=1, keepdims=True)
        line[stop:] = line[stop - 1]
    return out


def _gaps(state: Array, centres: Array, lag: Array) -> Array:
    """Cells x lineages: the squared distance to a line, at the stations that `lag` leaves open."""
    middle = state.mean(axis=0)
    cells, lines = ((a - middle).astype(np.float32) for a in (state, centres))
    return np.column_stack([(squared_distances(cells, line) + lag).min(axis=1) for line in lines])


def _covariance(offset: Array, weight: Array) -> Array:
    used = np.flatnonzero(weight > 1e-3 * weight.max())
    return offset[used].T * weight[used] @ offset[used]
