"""The root: the cell from which distance grows in the direction of the whole field."""

from dataclasses import dataclass

import numpy as np

from ..forests import accumulate
from ..vectors import Array, spaced
from .graph import Graph

SPREAD, NEARBY = 16, 12  # candidates over the whole graph, then around the best of those
RIVAL = 0.3  # a rival root is at least this share of the longest geodesic away


@dataclass(frozen=True)
class Root:
    """A root and the evidence for it."""

    cell: int
    agreement: float  # from -1 to 1: net share of the flow that runs away from the root
    firmness: float  # the same, over only the cells that the best distant rival would reverse


def find_root(graph: Graph, allowed: Array | None = None) -> Root:
    """The best of the `allowed` cells, or of all."""
    paths: dict[int, tuple[Array, Array]] = {}
    share = graph.cosine / np.bincount(graph.tail, graph.length)[graph.tail]
    # Summing share x (change in distance) over the edges is linear in the distance.
    inflow = np.bincount(graph.head, share) - np.bincount(graph.tail, share)

    def score(cell: int) -> float:
        if cell not in paths:
            paths[cell] = graph.paths(cell)
        return float(paths[cell][0] @ inflow)

    def net_share(distance: Array) -> float:
        along = share * (distance[graph.head] - distance[graph.tail])
        return float(along.sum() / (np.abs(along).sum() or 1))

    cell, covered = 0, np.full(len(graph), np.inf)
    for _ in range(SPREAD):
        score(cell)
        covered = np.minimum(covered, paths[cell][0])
        cell = int(covered.argmax())
    # A tree can have more tips than there are candidates, so also go upstream from each.
    for cell in list(paths):
        score(_upstream(graph, paths[cell][1]))
    if allowed is None:
        count = len(graph)
        while (count := count // NEARBY) > 1:
            around = np.argsort(paths[max(paths, key=score)][0])[:count]
            for cell in around[spaced(count, NEARBY)].tolist():
                score(cell)
    tried = paths if allowed is None else allowed[spaced(len(allowed), NEARBY)].tolist()
    best = max(tried, key=score)
    far = paths[best][0]
    rivals = [distance for c, (distance, _) in paths.items() if far[c] > RIVAL * far.max()]
    rival = max(rivals, key=lambda distance: distance @ inflow, default=0)
    return Root(best, net_share(far), net_share(far - rival))


def _upstream(graph: Graph, before: Array) -> int:
    """The cell whose path, in the tree `before`, runs furthest against the flow."""
    taken = before[graph.head] == graph.tail
    gain = np.bincount(graph.head[taken], (graph.cosine * graph.length)[taken], len(graph))
    return int(accumulate(before, gain).argmin())
