"""The root: the cell from which distance grows in the direction of the whole field."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from .geometry import spaced

if TYPE_CHECKING:
    from ._types import Array
    from .graph import Graph

SPREAD, NEARBY = 16, 8  # candidates over the whole graph, then around the best of those
RIVAL = 0.3  # a rival root is at least this share of the longest geodesic away


@dataclass(frozen=True)
class Root:
    """A root and the evidence for it."""

    cell: int
    agreement: float  # from -1 to 1: net share of the flow that runs away from the root
    firmness: float  # by how much that beats the best distant rival; negative if it loses


def find_root(graph: Graph, allowed: Array | None = None) -> Root:
    """The best of the `allowed` cells, or of all."""
    distance: dict[int, Array] = {}
    share = graph.cosine / np.bincount(graph.tail, graph.length)[graph.tail]
    # Summing share x (change in distance) over the edges is linear in the distance.
    inflow = np.bincount(graph.head, share) - np.bincount(graph.tail, share)

    def score(cell: int) -> float:
        if cell not in distance:
            distance[cell] = graph.paths(cell)[0]
        return float(distance[cell] @ inflow)

    cell, covered = 0, np.full(len(graph), np.inf)
    for _ in range(SPREAD):
        score(cell)
        covered = np.minimum(covered, distance[cell])
        cell = int(covered.argmax())
    if allowed is None:
        around = np.argsort(distance[max(distance, key=score)])[: max(20, len(graph) // 15)]
    else:
        around = allowed
    best = max(map(int, around[spaced(len(around), NEARBY)]), key=score)
    far = distance[best]
    rivals = [score(c) for c in list(distance) if far[c] > RIVAL * far.max()]
    possible = np.abs(share * (far[graph.head] - far[graph.tail])).sum() or 1.0
    margin = score(best) - max(rivals, default=0)
    return Root(best, float(score(best) / possible), float(np.clip(margin / possible, -1, 1)))
