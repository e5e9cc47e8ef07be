"""From the walks in each tree to the curves of all landmarks, and a time for every cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..field.landmarks import Landmarks
from ..field.neighbourhood import Neighbourhood
from ..graph.clock import fit_clock
from ..graph.populations import Bridge
from ..links.breaking import Rooted
from ..links.link import Link
from ..parallel import chunks
from ..polylines import Curves
from ..vectors import Array, dot, norm, unit

# Velocity helps to tell the time as far as it is coherent. Its weight beside position is this
# factor on the squared coherence, up to a limit, so that noise in it does not become time.
CLOCK_VELOCITY, CLOCK_VELOCITY_LIMIT = 3.0, 2.2


@dataclass
class Trace:
    """Curves, and what they say about each landmark."""

    curves: Curves
    root: Array  # the root of each one's tree
    time: Array
    slope: Array  # change of time with position, for placing other cells
    heading: Array  # forward direction of each curve at its cell
    outlier: Array
    bridges: Sequence[Bridge] = ()
    links: Sequence[Link] = ()  # at which the graph was cut
    neighbours: Array | None = None  # as in `Pasts`
    shift: Array | None = None


def trace(trees: list[Rooted], near: Neighbourhood, x: Array, coherence: float) -> Trace:
    """Each curve steps from its cell in `x` onto the denoised cells, and follows them to the root.
    Only its first piece holds the noise of the cell, so cells with one past share the rest."""
    curves, roots, time = list(x[:, None].astype(np.float32)), np.arange(len(x)), np.zeros(len(x))
    slope, heading = np.zeros_like(x), np.zeros_like(x)
    weight = min(CLOCK_VELOCITY * coherence**2, CLOCK_VELOCITY_LIMIT)
    for tree in trees:
        cells, root, y = tree.cells, tree.cells[tree.root], near.denoised[tree.cells]
        state, walks = np.hstack([near.position[cells], weight * near.velocity[cells]]), tree.walks
        arc = None if tree.phase is None else tree.phase * norm(y - y.mean(axis=0)).mean()
        when, rise = fit_clock(state, y, walks.curves.lengths() if arc is None else arc)
        when = when if arc is None else arc
        points, ends = walks.curves.points, pairwise(walks.curves.offsets.tolist())
        for cell, (start, stop) in zip(cells.tolist(), ends, strict=True):
            if cell != root:
                on_the_way = points[start + 1 : stop - 1]
                curves[cell] = np.concatenate([curves[cell], on_the_way, curves[root]])
        roots[cells], time[cells] = root, when - when.min()
        slope[cells], heading[cells] = rise[:, : x.shape[1]], walks.curves.headings()
        time[root], heading[root] = 0, unit(slope[root])
    return Trace(Curves.of(curves), roots, time, slope, heading, np.zeros(len(x), bool))


def root_cells(trace: Trace, marks: Landmarks, wanted: list[Array]) -> Array:
    """The root of each tree: its landmark, unless that only stands in for a `wanted` cell."""
    roots = marks.cells[np.unique(trace.root)]
    cells = np.concatenate([roots[:0], *wanted])
    for i, root in enumerate(roots):
        own = cells[marks.anchor[cells] == marks.anchor[root]]
        roots[i] = own[0] if len(own) and root not in own else root
    return roots


def cell_times(trace: Trace, marks: Landmarks, x: Array, weights: Array, roots: Array) -> Array:
    """Each cell's time, from its landmark's time and the slope of time there."""
    slope = trace.slope * weights

    def work(rows: slice) -> Array:
        own = marks.anchor[rows]
        offset = x[rows] - x[marks.cells[own]]
        return np.asarray(trace.time[own] + dot(slope[own], offset))

    time = np.concatenate(chunks(work, len(x), slope.shape[1], "placing"))
    return _distinct(time, marks.cells, marks.anchor, roots)


def _distinct(time: Array, landmarks: Array, anchor: Array, roots: Array) -> Array:
    """Nudge times so that roots alone are at 0, and no landmark ties with any other cell.

    A root that is not a landmark is followed at once by its landmark.
    """
    tick = 1e-10 * (time.max() if time.max() > 0 else 1)
    level = np.maximum(np.round(time / tick), 2)
    order = np.argsort(level[landmarks], kind="stable")
    step = 2 * np.arange(len(landmarks))
    spread = np.maximum.accumulate(2 * level[landmarks[order]] - step) + step
    shift = np.empty(len(landmarks))
    shift[order] = spread - 2 * level[landmarks[order]]
    out = 2 * level + shift[anchor] + 1
    out[landmarks] -= 1
    out[landmarks[anchor[roots]]] = 2
    out[roots] = 0
    return np.asarray(out * tick / 2)
