"""Whether the data cycle or converge."""

import numpy as np

from ..parallel import chunks
from ..vectors import Array, diameter, norm
from .graph import Graph
from .walk import walk

SEAM = 8  # edges
WIDE = 0.35  # width of a loop that counts, in diameters of the data


def loop_share(graph: Graph, position: Array, height: Array, before: Array) -> float:
    """The share of the cells around the thinner side of the widest loop; 0 without a wide one.

    In a tree, neighbours share their route to the root. Where the data cycle or converge, there
    is a seam of cells whose neighbours came the other way round.
    """
    chance = (graph.head == before[graph.tail]).astype(float)
    route = walk(graph, position, height, chance, 8).position.astype(np.float32)
    once = graph.tail < graph.head
    tail, head = graph.tail[once], graph.head[once]
    gaps = chunks(
        lambda e: norm(route[tail[e]] - route[head[e]]), len(tail), route[0].size, "loops"
    )
    gap = np.concatenate(gaps).T - graph.length[once]
    # Not the very widest edge, so that a few stray ones are no seam.
    edge = np.argsort(gap.max(axis=0))[-min(SEAM, len(tail))]
    level = gap[:, edge].argmax()
    if gap[level, edge] < WIDE * diameter(position):
        return 0.0
    sides = route[[tail[edge], head[edge]], level]
    return float(min((norm(position - side) < gap[level, edge] / 2).mean() for side in sides))
