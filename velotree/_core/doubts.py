"""Measures of whether the data are a tree with a usable velocity field."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .geometry import diameter, dot, nearest, norm, spaced, unit
from .walk import walk

if TYPE_CHECKING:
    from ._types import Array
    from .graph import Graph

SEAM = 5  # cells


def coherence(x: Array, v: Array, k: int) -> float:
    """The mean cosine between a cell's velocity and its neighbours': 0 for random velocity."""
    moving = v.any(axis=1)
    x, direction = x[moving], unit(v[moving])
    if len(x) <= k:
        return 0.0
    probes = spaced(len(x), 1000)
    others = nearest(x[probes], x, k + 1)[:, 1:]
    return float(dot(direction[probes], unit(direction[others].mean(axis=1))).mean())


def loop_width(graph: Graph, position: Array, height: Array, before: Array) -> float:
    """How far apart the routes of neighbouring cells run, as a share of the data's diameter.

    In a tree, neighbours share their route. Where the data cycle or converge, there is a seam
    of cells whose neighbours came the other way round. Several cells must agree, so that one
    stray edge is no seam.
    """
    chance = (graph.head == before[graph.tail]).astype(float)
    route = walk(graph, position, height, chance, 8).position
    once = graph.tail < graph.head
    tail, head = graph.tail[once], graph.head[once]
    gap = np.max([norm(route[tail, a] - route[head, a]) for a in range(1, 8)], axis=0)
    widest = np.zeros(len(graph))
    for side in (tail, head):
        np.maximum.at(widest, side, gap - graph.length[once])
    return float(np.sort(widest)[-min(SEAM, len(graph))] / (diameter(position) or 1))
