"""Cutting the neighbour graph at its cycles and merges, so that each part of it is a tree."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from ..field.neighbourhood import Neighbourhood
from ..field.unsmoothed import UnsmoothedCounts
from ..graph.clock import earliest
from ..graph.graph import Graph
from ..graph.populations import Bridge, find_populations
from ..graph.root import Hints, Origin, find_origin
from ..graph.walk import Walk
from ..parallel import threaded_map
from ..vectors import Array
from .crossings import led_through
from .cycles import SECTORS, Cycle, find_cycle
from .link import Link
from .merges import Loop, loops
from .tributaries import second_origin

MOST_LINKS = 4  # links of each kind in one population


@dataclass(frozen=True)
class Rooted:
    """Landmarks whose graph has been cut at any link, and whose walks end at one root."""

    cells: Array
    graph: Graph
    walks: Walk
    origin: Origin
    root: int
    loop_share: float = 0.0  # of its cells, around a loop that could not be cut
    phase: Array | None = None  # from the root on, if it is all one cycle


@dataclass
class LoopBreaking:
    """The trees that the landmarks form, and the links that were cut to make them."""

    near: Neighbourhood
    hints: Hints
    unsmoothed: UnsmoothedCounts | None
    mass: Array  # the number of cells that each stands for
    trees: list[Rooted] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    cycles: list[tuple[Cycle, Array]] = field(default_factory=list)  # each with its landmarks
    bridges: list[Bridge] = field(default_factory=list)
    shift: Array | None = None  # taken from state, which shrinks each partial cycle to a point

    def __post_init__(self) -> None:
        time, connect = self.hints.time, self.hints.connect
        populations = find_populations(self.near, self.unsmoothed, time, connect)
        parts, self.bridges = populations.graphs(), populations.bridges
        for _ in range(MOST_LINKS):
            found = [(cells, graph, self._cycle(cells)) for cells, graph in parts]
            inner = [(cells, c) for cells, _, c in found if c and c.closed and not c.whole]
            if not inner:
                break
            self._unwind(inner)
            parts = find_populations(self.near, None, time, connect, populations.label).graphs()
        else:
            found = [(*pair, None) for pair in parts]
        for cells, graph, cycle in found:
            if cycle and cycle.closed:
                self.trees.append(self._cut_cycle(cells, graph, cycle))
            else:
                turning = float(cycle.turning.mean()) if cycle else 0.0
                self.trees += self._cut_merges(cells, graph, MOST_LINKS, turning)

    @property
    def edges(self) -> Array:
        """The edges that are left, each once."""
        both = [tree.cells[np.c_[tree.graph.tail, tree.graph.head]] for tree in self.trees]
        return np.concatenate([ends[ends[:, 0] < ends[:, 1]] for ends in both], dtype=np.int32)

    def _cycle(self, cells: Array) -> Cycle | None:
        return find_cycle(self.near.among(cells), self.unsmoothed and self.unsmoothed.among(cells))

    def _on_cycle(self, cells: Array) -> bool:
        return any(np.isin(cells, turning).mean() > 0.5 for _, turning in self.cycles)

    def _unwind(self, cycles: list[tuple[Array, Cycle]]) -> None:
        """Move the cells of each cycle to where it meets the rest, and stop their turning."""
        shift = np.zeros_like(self.near.state)
        for cells, cycle in cycles:
            near, project = self.near.among(cells), cycle.span.T @ cycle.span
            contact = np.bincount(near.index[~cycle.near].ravel(), minlength=len(cells)) + 1e-9
            gate = np.average(near.position, axis=0, weights=contact * cycle.near)
            moved = np.hstack([(near.position - gate) @ project, near.velocity @ project])
            shift[cells] = moved * cycle.near[:, None]
            turning = cells[cycle.turning]
            at = int(turning[np.square(self.near.position[turning] - gate).sum(axis=1).argmin()])
            self.links.append(Link("cycle", cycle.strength, at, at, turning))
            self.cycles.append((cycle, turning))
        self.shift = shift if self.shift is None else self.shift + shift
        self.near = self.near.shifted(shift)

    def _cut_cycle(self, cells: Array, graph: Graph, cycle: Cycle) -> Rooted:
        """Cut it just before the root: the user's, or else after its emptiest sector."""
        phase, allowed = cycle.phase(self.near.position[cells]), self.hints.allowed(cells)
        if allowed is None:
            count, edges = np.histogram(phase, SECTORS, (0, 2 * np.pi))
            start = edges[count.argmin() : count.argmin() + 2].mean()
        else:
            ordered = np.sort(phase[allowed])
            start = ordered[np.diff(ordered, prepend=ordered[-1] - 2 * np.pi).argmax()]
        phase = (phase - start) % (2 * np.pi)
        graph = graph.without(np.abs(phase[graph.tail] - phase[graph.head]) > np.pi)
        root = int(phase.argmin())
        link = Link("cycle", cycle.strength, int(phase.argmax()), root, np.arange(len(cells)))
        self.links.append(link.within(cells))
        self.cycles.append((cycle, cells))
        origin = Origin(root, np.array([root]), cycle.strength, cycle.strength, 0.0)
        return Rooted(cells, graph, self._walks(cells, root, graph), origin, root, phase=phase)

    def _walks(self, cells: Array, root: int, graph: Graph) -> Walk:
        own = (values[cells] for values in (self.near.denoised, self.near.radius, self.mass))
        return Walk.to(root, graph, *own)

    def _cut_merges(
        self, cells: Array, graph: Graph, left: int, turning: float = 0.0
    ) -> Iterator[Rooted]:
        near, origin = self.near.among(cells), find_origin(graph, cells, self.hints)
        if origin.agreement < 0:
            near, graph = near.reversed(), graph.reversed()
        root = earliest(near, graph.paths(origin.cell)[0], origin.allowed)
        walk = partial(self._walks, cells, root)
        for tried in range(MOST_LINKS + 1):
            walks = walk(graph)
            found = list(islice(loops(graph, walks), MOST_LINKS))
            merges = threaded_map(partial(Loop.merge, graph=graph, near=near), found, "merges")
            merge = next(filter(None, merges), None)
            if merge is None or tried == MOST_LINKS:
                break
            link, cut, ways = merge
            if not (crossed := led_through(graph, near, walk, link.head, ways)):
                self.links.append(link.within(cells))
            graph = crossed or graph.without(cut)
        share = max([turning, *(loop.share(near) for loop in found)])
        given = self.hints.inside(cells)
        has_one_origin = given or origin.by_time or self.hints.connect
        if left and (len(given) > 1 or not has_one_origin):
            arm = second_origin(graph, near, origin.cell, given or None)
            if arm and not given and self._on_cycle(cells[arm[1]]):
                arm = None  # what is left of a cycle also flows toward the tree
            if arm and (sides := _split(graph, arm[1])):
                self.links.append(arm[0].within(cells))
                graph = graph.reversed() if origin.agreement < 0 else graph
                for side in sides:
                    yield from self._cut_merges(cells[side], graph.among(side), left - 1)
                return
        yield Rooted(cells, graph, walks, origin, root, share)


def _split(graph: Graph, arm: Array) -> tuple[Array, Array] | None:
    """The rest and the arm, each made connected."""
    for _ in range(2):
        piece = graph.pieces(arm[graph.tail] != arm[graph.head])
        arm = piece != np.bincount(piece[arm]).argmax()
    return (~arm, arm) if min(arm.sum(), (~arm).sum()) > 1 else None
