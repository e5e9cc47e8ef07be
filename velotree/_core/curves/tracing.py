"""From the walks in each tree to the curves and times of all landmarks."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..field.neighbourhood import Neighbourhood
from ..graph.clock import fit_clock
from ..graph.populations import Bridge
from ..graph.rooted import Rooted
from ..links.link import Link
from ..polylines import Curves
from ..vectors import Array, norm, unit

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
        for i, cell in enumerate(cells):
            if cell != root:
                curves[cell] = np.concatenate([curves[cell], walks.curves[i][1:-1], curves[root]])
        roots[cells], time[cells] = root, when - when.min()
        slope[cells], heading[cells] = rise[:, : x.shape[1]], walks.curves.headings()
        time[root], heading[root] = 0, unit(slope[root])
    return Trace(Curves.of(curves), roots, time, slope, heading, np.zeros(len(x), bool))
