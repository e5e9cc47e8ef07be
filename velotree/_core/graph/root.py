"""Where a population starts: by the user's root, else by collection times, else by the flow.

By the flow, the root is the cell from which distance grows in the direction of the whole field.
Candidates come from farthest-point sampling (Gonzalez 1985), and a search around the best.
"""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from ..field.landmarks import Landmarks
from ..parallel import threaded_map
from ..vectors import Array, spaced
from .graph import Graph

FIRST_ROOTS, NEARBY_ROOTS = 16, 12  # candidates over the whole graph, then around the best of those
PERIPHERY = 0.15  # worth of lying far from all cells, beside that of a flow that all runs away
RIVAL = 0.3  # a rival root is at least this share of the longest geodesic away
STRAY = 0.2  # a population with a smaller share of a given group holds only its strays
ORDERING = 0.15  # correlation with distance from which collection times order the cells
NEAR_ENOUGH = 0.8  # the flow's root stays if it fits the times this well, beside the best root


@dataclass
class RootSearch:
    """Candidates for the root of one graph, with the geodesics from each that was tried."""

    graph: Graph
    tried: dict[int, tuple[Array, Array]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        graph = self.graph
        self._share = graph.cosine / np.bincount(graph.tail, graph.length)[graph.tail]
        # Summing share x (change in distance) over the edges is linear in the distance.
        self.inflow = np.bincount(graph.head, self._share) - np.bincount(graph.tail, self._share)
        cell, covered = 0, np.full(len(graph), np.inf)
        for _ in range(FIRST_ROOTS):
            covered = np.minimum(covered, self.distance(cell))
            cell = int(covered.argmax())
        # Where the flow cannot tell, a root at an end needs one fate fewer than a root at a fork.
        longest = max(distance.max() for distance, _ in self.tried.values())
        self.inflow += PERIPHERY * np.abs(self._share) @ graph.length / (len(graph) * longest)
        # A tree can have more tips than there are candidates, so also go upstream from each.
        self._try([int(graph.carried(before).argmin()) for _, before in self.tried.values()])

    def _try(self, cells: list[int]) -> None:
        fresh = [cell for cell in dict.fromkeys(cells) if cell not in self.tried]
        self.tried.update(zip(fresh, threaded_map(self.graph.paths, fresh, "root"), strict=True))

    def distance(self, cell: int) -> Array:
        self._try([cell])
        return self.tried[cell][0]

    def best(self, lateness: Array, allowed: Array | None = None) -> int:
        """The cell from which distance grows most with `lateness`."""

        def score(cell: int) -> float:
            return float(self.distance(cell) @ lateness)

        cells = np.arange(len(self.graph)) if allowed is None else allowed
        count, found = len(cells), list(self.tried) if allowed is None else cells[:1].tolist()
        if allowed is not None:
            count *= NEARBY_ROOTS
        while (count := count // NEARBY_ROOTS) > 1:
            around = cells[np.argsort(self.distance(max(found, key=score))[cells])[:count]]
            found += around[spaced(count, NEARBY_ROOTS)].tolist()
            self._try(found)
        return max(found, key=score)

    def agreement(self, cell: int) -> float:
        """From -1 to 1: the net share of the flow that runs away from a root."""
        return self._net_share(self.distance(cell))

    def reversed_agreement(self) -> float:
        """The agreement of the best root that was tried, if the whole flow ran the other way."""
        return -self.agreement(min(self.tried, key=lambda cell: self.distance(cell) @ self.inflow))

    def firmness(self, cell: int) -> float:
        """The agreement of a root, over the cells that its best distant rival would reverse."""
        far = self.distance(cell)
        rivals = [distance for c, (distance, _) in self.tried.items() if far[c] > RIVAL * far.max()]
        return self._net_share(far - max(rivals, key=lambda rival: rival @ self.inflow, default=0))

    def _net_share(self, distance: Array) -> float:
        along = self._share * (distance[self.graph.head] - distance[self.graph.tail])
        return float(along.sum() / (np.abs(along).sum() or 1))


@dataclass(frozen=True)
class Hints:
    """What the user knows about the landmarks."""

    roots: list[Array]  # those in each cell or group that was given as a root
    time: Array | None  # the mean rank of the collection times, around 0
    n: int  # landmarks in all
    connect: bool | None = None  # whether to bridge every gap, or none

    @classmethod
    def of(
        cls, marks: Landmarks, roots: list[Array], time: Array | None, connect: bool | None = None
    ) -> Self:
        """From the same for all cells. An unknown time is NaN."""
        if time is not None:
            known, rank = ~np.isnan(time), np.zeros(len(time))
            _, which, count = np.unique(time[known], return_inverse=True, return_counts=True)
            rank[known] = (np.cumsum(count) - count / 2)[which] / known.sum() - 0.5
            time = np.bincount(marks.anchor, rank) / np.bincount(marks.anchor)
        landmarks = [np.unique(marks.anchor[part]) for part in roots]
        return cls(landmarks, time, len(marks.cells), connect)

    def inside(self, cells: Array) -> list[Array]:
        """The roots among one population's `cells`."""
        place, found = np.full(self.n, -1), []
        place[cells] = np.arange(len(cells))
        for part in self.roots:
            inside = place[part][place[part] >= 0]
            # A small population can be rich in a group and still hold little of it.
            if len(inside) >= len(part) * min(STRAY, len(cells) / self.n):
                found.append(inside)
        return found

    def allowed(self, cells: Array) -> Array | None:
        """Those of a population's `cells` that were offered as its root, if any were."""
        given = self.inside(cells)
        return np.unique(np.concatenate(given)) if given else None


@dataclass(frozen=True)
class Origin:
    """A root, and what the flow says of it."""

    cell: int
    allowed: Array | None  # the cells that the user offered
    agreement: float
    firmness: float
    conflict: float  # half the agreement that the flow's own root has over this one
    by_time: bool = False  # the collection times chose it, or bore it out
    backward: float = 0.0  # the agreement that the flow would have if it were reversed


def find_origin(graph: Graph, cells: Array, hints: Hints) -> Origin:
    """Given cells count as earlier than the others, so their direction needs no velocity."""
    search, allowed = RootSearch(graph), hints.allowed(cells)
    cell = by_flow = search.best(search.inflow)
    by_time = False
    if allowed is not None and len(allowed) < len(graph):
        late = ~np.isin(np.arange(len(graph)), allowed)
        cell = search.best(late - late.mean(), allowed)
    elif hints.time is not None and np.ptp(time := hints.time[cells]):
        late = time - time.mean()
        best = search.best(late)
        distance = search.distance(best)
        chance = max(ORDERING, 3 / np.sqrt(len(late)))
        by_time = bool(distance @ late > chance * distance.std() * late.std() * len(late))
        if by_time and search.distance(by_flow) @ late < NEAR_ENOUGH * (distance @ late):
            cell = best
    agreement = search.agreement(cell)
    conflict = 0.0 if cell == by_flow else max(search.agreement(by_flow) - agreement, 1e-9) / 2
    firmness, backward = search.firmness(cell), search.reversed_agreement()
    return Origin(cell, allowed, agreement, firmness, conflict, by_time, backward)
