"""From a velocity field to curves, roots and times, in either flavor."""

from dataclasses import dataclass, field

import numpy as np

from ..field.neighbourhood import Neighbourhood
from ..vectors import Array, dot, norm, unit
from . import flow
from .clock import fit_clock
from .graph import Graph
from .loops import loop_share
from .polylines import Curves
from .populations import populations
from .root import find_root
from .walk import LEVELS, routes, step_chances, walk

MINOR = 0.25  # a tree with less than this share of the largest one's cell-time raises no doubts


@dataclass
class Trace:
    """Curves, and what they say about each cell."""

    curves: Curves
    root: Array  # the root of each cell's tree
    time: Array
    slope: Array  # change of time with state, for placing other cells
    heading: Array  # forward direction of each curve at its cell
    outlier: Array
    measures: dict[str, float] = field(default_factory=dict)


def by_integration(
    near: Neighbourhood, x: Array, regressed: flow.Field, pace: flow.Pace, allowed: Array | None
) -> Trace:
    """The paper's way: integrate, and take the root from the consensus of the curve ends."""
    curves = flow.integrate(regressed, x, pace.step, pace.margin, flow.SUBSTEPS)
    end, outlier = flow.consensus(curves, regressed.radius)
    away = norm(x - end)
    candidates = np.flatnonzero(~outlier) if allowed is None else allowed
    root = int(candidates[away[candidates].argmin()])
    outlier[root] = False
    length = curves.lengths()
    time = np.maximum(length - length[root], 0)
    measures = {"root_firmness": float(1 - outlier.mean()), "strays": float(outlier.mean())}
    if allowed is not None:
        time_before = length[root] - length[~outlier].min()
        measures["root_conflict"] = float(time_before / (2 * length.max() or 1))
    slope, heading = np.zeros_like(near.state), regressed(x)[0]
    return Trace(curves, np.full(len(x), root), time, slope, heading, outlier, measures)


def by_walking(near: Neighbourhood, x: Array, allowed: Array | None) -> Trace:
    """The robust way: find each population's root first, then walk back to it."""
    adjacency, population = populations(near)
    n = len(x)
    curves: list[Array] = [x[:0]] * n
    roots, time = np.empty(n, np.int64), np.empty(n)
    slope, heading = np.empty_like(near.state), np.empty_like(x)
    found = []
    for label in range(population.max() + 1):
        cells = np.flatnonzero(population == label)
        y, state = near.denoised[cells], near.state[cells]
        graph = Graph.of(adjacency[cells][:, cells], y, near.flow[cells])
        wanted = _local(allowed, cells)
        evidence = find_root(graph, wanted)
        rough = fit_clock(state, y, graph.paths(evidence.cell)[0]).time
        root = int(rough.argmin() if wanted is None else wanted[rough[wanted].argmin()])
        height, before = routes(graph, y, root)
        walks = walk(graph, y, height, step_chances(graph, height), LEVELS)
        clock = fit_clock(state, y, walks.lengths())
        for cell, curve in zip(cells, walks.pinned(x[cells], root), strict=True):
            curves[cell] = curve
        roots[cells], time[cells] = cells[root], clock.time - clock.time.min()
        slope[cells], heading[cells] = clock.slope, unit(walks.heading)
        heading[cells[root]] = unit(clock.slope[root, : x.shape[1]])
        conflict = 0.0 if wanted is None else find_root(graph).agreement - evidence.agreement
        loop = loop_share(graph, y, height, before)
        found.append((evidence.agreement, evidence.firmness, conflict / 2, loop, height.sum()))
    # A resting cell type has no root to be sure of, and its cells are all near any root.
    judged = [row for row in found if row[-1] >= MINOR * max(other[-1] for other in found)]
    least, most = np.min(judged, axis=0), np.max(judged, axis=0)
    measures = {
        "root_agreement": float(least[0]),
        "root_firmness": float(least[1]),
        "root_conflict": float(most[2]),
        "loop_share": float(most[3]),
    }
    return Trace(Curves.of(curves), roots, time, slope, heading, np.zeros(n, bool), measures)


def agreement(near: Neighbourhood, trace: Trace) -> Array:
    """The cosine between the measured flow around each cell and the direction of its curve."""
    return np.clip(dot(near.flow, trace.heading), -1, 1)


def _local(allowed: Array | None, cells: Array) -> Array | None:
    """Which of one population's cells may be its root. A few strays do not bind it."""
    if allowed is None:
        return None
    inside = np.flatnonzero(np.isin(cells, allowed))
    return inside if len(inside) >= 0.2 * len(allowed) else None
