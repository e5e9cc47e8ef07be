"""Which cells belong to one trajectory, and which are types of their own.

The neighbour graph falls into pieces. Those with no real gap between them are joined first. Then a
real gap is bridged if the collection times, the flow or a few cells in it show that it is crossed.
"""

from dataclasses import dataclass, field, replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from ..field.neighbourhood import Neighbourhood, closest, gaps, symmetric
from ..field.unsmoothed import UnsmoothedCounts
from ..vectors import Array, nearest
from .gaps import MANY_CROSSING, WIDEST_GAP, Gap, Piece, follows
from .graph import Graph

CLOSE = 10  # neighbours that hold a piece together, so that a type of 15 cells can be one
STRAYS = 0.1  # share of a population that may have been collected outside its own times


class Bridge(NamedTuple):
    """An edge across a real gap."""

    ends: tuple[int, int]
    sizes: tuple[int, int]  # landmarks in the piece at each end
    is_guess: bool  # too few cells lie in the gap to show the way


@dataclass
class Populations:
    """Each landmark's population, and the edges that hold each population together."""

    near: Neighbourhood
    label: Array
    joins: list[tuple[Array, Array]] = field(default_factory=list)  # edges between pieces
    bridges: list[Bridge] = field(default_factory=list)

    def is_open(self, gap: Gap) -> bool:
        """Whether the two sides of a gap are still different populations."""
        return bool(self.label[gap.shores[0][0]] != self.label[gap.shores[1][0]])

    def join(self, gap: Gap) -> None:
        tail, head = gap.edges
        self.label[self.label == self.label[head[0]]] = self.label[tail[0]]
        self.joins.append((tail, head))

    def bridge(self, gap: Gap, *, is_guess: bool = True) -> None:
        self.join(gap)
        (tail, head), (one, other) = gap.edges, gap.pieces
        self.bridges.append(
            Bridge((tail[0], head[0]), (len(one.cells), len(other.cells)), is_guess)
        )

    @property
    def edges(self) -> csr_array:
        """The neighbour graph, cut between populations and joined inside them."""
        index, n = self.near.index, len(self.label)
        neighbours = np.repeat(np.arange(n), self.near.k), index[:, 1:].ravel()
        tail, head = map(np.concatenate, zip(neighbours, *self.joins, strict=True))
        inside = self.label[tail] == self.label[head]
        return symmetric(tail[inside], head[inside], n)

    def graphs(self) -> list[tuple[Array, Graph]]:
        """The cells and the graph of each population of more than one cell."""
        edges, near = self.edges, self.near
        large = np.flatnonzero(np.bincount(self.label) > 1)
        parts = (np.flatnonzero(self.label == label) for label in large)
        return [(c, Graph.of(edges[c][:, c], near.denoised[c], near.flow[c])) for c in parts]


def find_populations(
    near: Neighbourhood,
    unsmoothed: UnsmoothedCounts | None = None,
    time: Array | None = None,
    connect: bool | None = None,
    together: Array | None = None,
) -> Populations:
    """`time` is when each landmark was collected. `connect` bridges every gap, or if False none.
    Landmarks with one label in `together` are known to be one population."""
    label, radius, firm = _pieces(near)
    found = Populations(near, label)
    pieces = [Piece.of(near, np.flatnonzero(label == p), radius) for p in np.unique(label[firm])]
    # The easiest gaps first, as in Kruskal's algorithm (1956).
    between = (Gap.between(near, *pair) for pair in combinations(pieces, 2))
    easiest_first = sorted(between, key=lambda gap: gap.width)
    for gap in filter(found.is_open, easiest_first):
        if gap.is_apparent(unsmoothed):
            found.join(gap)
    if connect is not False and time is not None:
        _bridge_stages(found, firm, radius, time)
    for gap in filter(found.is_open, [] if connect is False else easiest_first):
        crossing = gap.crossing(unsmoothed)
        if crossing >= MANY_CROSSING or gap.is_suggested(crossing, has_moments=bool(unsmoothed)):
            found.bridge(gap, is_guess=crossing < MANY_CROSSING)
    for gap in filter(found.is_open, sorted(easiest_first, key=lambda gap: gap.length)):
        tail, head = gap.edges
        if connect or (together is not None and together[tail[0]] == together[head[0]]):
            found.bridge(gap)
    if len(loose := np.flatnonzero(~firm & ~near.alone)):
        held = np.flatnonzero(firm)
        host = held[nearest(near.position[loose], near.position[held], 1)[:, 0]]
        found.label[loose] = found.label[host]
        found.joins.append((loose, host))
    return found


def connected(near: Neighbourhood) -> csr_array:
    """The neighbour graph of cells that are known to be one tree, with every gap bridged."""
    return find_populations(near, connect=True).edges if len(near.index) > 1 else csr_array((1, 1))


def _pieces(near: Neighbourhood) -> tuple[Array, Array, Array]:
    """Each landmark's piece, its distance from its close neighbours, and whether that piece is
    large enough to be a population."""
    x, n = near.position, len(near.index)
    close = closest(near.index, gaps(x, x, near.index), CLOSE)[:, 1:]
    length = np.sqrt(gaps(x, x, close))
    radius = length.mean(axis=1)
    # A stray cell in a gap reaches both sides, but neither side reaches it.
    tail, column = np.nonzero(length <= WIDEST_GAP * radius[close])
    label = connected_components(symmetric(tail, close[tail, column], n))[1]
    size = np.bincount(label)
    return label, radius, size[label] >= min(close.shape[1] + 1, size.max())


def _bridge_stages(found: Populations, firm: Array, radius: Array, time: Array) -> None:
    """Bridge each population that appears late to one that came before it, from the cells of that
    one which were collected last to its own first ones."""
    members = (np.flatnonzero(found.label == label) for label in np.unique(found.label[firm]))
    stages = [Piece.of(found.near, cells, radius) for cells in members]

    def span(cells: Array) -> Array:
        return np.quantile(time[cells], [STRAYS, 1 - STRAYS], method="nearest")

    def gap_to(later: Piece, earlier: Piece) -> Gap:
        start = span(later.bulk)[0]
        last = time[earlier.bulk] >= min(start, span(earlier.bulk)[1])
        first = time[later.bulk] <= start
        shores = replace(earlier, bulk=earlier.bulk[last]), replace(later, bulk=later.bulk[first])
        return Gap.between(found.near, *shores)

    def unlikeliness(gap: Gap) -> tuple[bool, bool, float]:
        """A type that is there throughout is the last resort, and then one that vanished early."""
        earlier, later = (piece.cells for piece in gap.pieces)
        start, end = span(earlier)
        throughout = start <= span(firm)[0] and end >= span(firm)[1]
        previous = time[time < span(later)[0]].max(initial=end)
        return bool(throughout), bool(end < previous), gap.length

    for later in stages:
        before = [each for each in stages if follows(time, each.cells, later.cells)]
        gap = min((gap_to(later, each) for each in before), key=unlikeliness, default=None)
        if gap is not None and found.is_open(gap):
            found.bridge(gap)
