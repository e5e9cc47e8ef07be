"""From a velocity field to curves, roots and times, in either flavor."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..field.neighbourhood import Neighbourhood
from ..links.opening import Opening
from ..vectors import Array, dot, norm, unit
from . import flow
from .clock import fit_clock
from .origin import Hints, Origin
from .polylines import Curves
from .populations import graphs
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
    near: Neighbourhood, x: Array, regressed: flow.Field, pace: flow.Pace, hints: Hints
) -> Trace:
    """The paper's way: integrate, and take the root from the consensus of the curve ends."""
    origin, measures = None, {}
    if hints.roots or hints.time is not None:
        cells, graph = max(graphs(near), key=lambda pair: len(pair[0]))
        origin = hints.origin(cells, graph)
        measures = _measures([(origin, 0.0, 1.0)], hints)
        del measures["loop_share"]
        if origin.agreement < -0.5:  # three quarters of the flow run toward the root
            regressed = replace(regressed, v=-regressed.v)
    curves = flow.integrate(regressed, x, pace.step, pace.margin, flow.SUBSTEPS)
    end, outlier = flow.consensus(curves, regressed.radius)
    candidates = np.flatnonzero(~outlier)
    if origin is not None and (origin.allowed is not None or origin.conflict):
        candidates = cells[[origin.cell]]
    elif hints.roots:
        candidates = np.concatenate(hints.roots)
    root = int(candidates[norm(x[candidates] - end).argmin()])
    outlier[root] = False
    outlier[near.alone] = False
    length = curves.lengths()
    time = np.where(near.alone, 0, np.maximum(length - length[root], 0))
    measures |= {"root_firmness": float(1 - outlier.mean()), "strays": float(outlier.mean())}
    roots = np.where(near.alone, np.arange(len(x)), root)
    heading = regressed(x)[0]
    return Trace(curves, roots, time, np.zeros_like(near.state), heading, outlier, measures)


def by_walking(opening: Opening, x: Array) -> Trace:
    """The robust way: each tree has its root already, and its cells walk back to it."""
    n, near = len(x), opening.near
    curves, roots, time = list(x[:, None]), np.arange(n), np.zeros(n)
    slope, heading, found = np.zeros_like(near.state), np.zeros_like(x), []
    for part in opening.parts:
        cells, graph, root = part.cells, part.graph, part.root
        y, state = near.denoised[cells], near.state[cells]
        height = routes(graph, y, root)[0]
        walks = walk(graph, y, height, step_chances(graph, height), LEVELS)
        if part.phase is None:
            clock = fit_clock(state, y, walks.lengths())
        else:
            arc = part.phase * norm(y - y.mean(axis=0)).mean()
            clock = replace(fit_clock(state, y, arc), time=arc)
        for cell, curve in zip(cells, walks.pinned(x[cells], root), strict=True):
            curves[cell] = curve
        roots[cells], time[cells] = cells[root], clock.time - clock.time.min()
        slope[cells], heading[cells] = clock.slope, unit(walks.heading)
        heading[cells[root]] = unit(clock.slope[root, : x.shape[1]])
        found.append((part.origin, part.loop_share, height.sum()))
    measures = _measures(found, opening.hints)
    return Trace(Curves.of(curves), roots, time, slope, heading, np.zeros(n, bool), measures)


def _measures(found: list[tuple[Origin, float, float]], hints: Hints) -> dict[str, float]:
    """The worst of each measure, over the trees whose root rests on it."""
    # A resting cell type has no root to be sure of, and its cells are all near any root.
    major = [row for row in found if row[2] >= MINOR * max(other[2] for other in found)]
    origins = [origin for origin, _, _ in major]
    unaided = [o for o in origins if o.allowed is None and not o.by_time]
    out = {
        "root_agreement": min(o.agreement for o in unaided or origins),
        "root_firmness": min(o.firmness for o in unaided or origins),
        "root_conflict": max(o.conflict * (o.allowed is not None) for o in origins),
        "loop_share": max(loop for _, loop, _ in major),
        "unaided_roots": float(len(unaided)),
    }
    if hints.time is not None:
        out["time_conflict"] = max(o.conflict * o.by_time for o in origins)
    return out


def agreement(near: Neighbourhood, trace: Trace) -> Array:
    """The cosine between the measured flow around each cell and the direction of its curve."""
    return np.clip(dot(near.flow, trace.heading), -1, 1)
