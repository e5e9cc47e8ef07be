"""Measures of whether the data are a tree with a usable velocity field."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .geometry import diameter, dot, nearest, norm, spaced, unit
from .parallel import chunks
from .walk import walk

if TYPE_CHECKING:
    from ._types import Array
    from .graph import Graph

SEAM = 8  # edges
WIDE = 0.35  # width of a loop that counts, in diameters of the data


def coherence(x: Array, v: Array, k: int) -> tuple[float, float]:
    """The mean cosine between a cell's velocity and its neighbours', and that with any k cells'.

    Both are 0 for random velocity. They are equal for velocity that was dealt to the wrong cells.
    """
    moving = v.any(axis=1)
    x, direction = x[moving], unit(v[moving])
    if len(x) <= k:
        return 0.0, 0.0
    probes = spaced(len(x), 1000)
    near = nearest(x[probes], x, k + 1)[:, 1:]
    anywhere = (probes[:, None] + spaced(len(x), k + 2)[1:-1]) % len(x)
    local, overall = (
        dot(direction[probes], unit(direction[i].mean(axis=1))) for i in (near, anywhere)
    )
    return float(local.mean()), float(overall.mean())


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
