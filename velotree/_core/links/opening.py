"""From a neighbourhood to graphs that are trees in the large, and the links that this takes."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np

from ..curves.clock import earliest
from ..curves.graph import Graph
from ..curves.origin import Hints, Origin
from ..curves.populations import graphs
from ..curves.walk import Walk
from ..field.neighbourhood import Neighbourhood
from ..field.singles import Singles
from ..vectors import Array
from .crossings import led_through
from .cycles import SECTORS, Cycle, find_cycle
from .link import Link
from .merges import loops
from .tributaries import second_origin

MOST = 4  # links of each kind in one population


@dataclass(frozen=True)
class Part:
    """The landmarks of one tree. Its walks end at its root."""

    cells: Array
    walks: Walk
    origin: Origin
    root: int
    loop_share: float = 0.0
    phase: Array | None = None  # from the root on, if it is all one cycle


@dataclass
class Opening:
    """What is done to the landmarks so that they form trees."""

    near: Neighbourhood
    hints: Hints
    singles: Singles | None
    mass: Array  # the number of cells that each stands for
    parts: list[Part] = field(default_factory=list)
    links: list[Link] = field(default_factory=list)
    cycles: list[tuple[Cycle, Array]] = field(default_factory=list)  # each with its landmarks
    shift: Array | None = None  # taken from state, which shrinks each partial cycle to a point

    def __post_init__(self) -> None:
        parts = graphs(self.near, self.singles.touch if self.singles else None)
        label = np.zeros(len(self.near.index), int)
        for number, (cells, _) in enumerate(parts):
            label[cells] = number
        for _ in range(MOST):
            found = [(cells, graph, self._cycle(cells)) for cells, graph in parts]
            inner = [(cells, c) for cells, _, c in found if c and c.closed and not c.whole]
            if not inner:
                break
            self._unwind(inner)
            parts = graphs(self.near, lambda a, b: label[a[0]] == label[b[0]])
        else:
            found = [(*pair, None) for pair in parts]
        for cells, graph, cycle in found:
            if cycle and cycle.closed:
                self.parts.append(self._open_cycle(cells, graph, cycle))
            else:
                turning = float(cycle.turning.mean()) if cycle else 0.0
                self.parts += self._open_merges(cells, graph, MOST, turning)

    def _cycle(self, cells: Array) -> Cycle | None:
        return find_cycle(self.near.among(cells), self.singles and self.singles.among(cells))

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

    def _open_cycle(self, cells: Array, graph: Graph, cycle: Cycle) -> Part:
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
        return Part(cells, self._walks(cells, root, graph), origin, root, phase=phase)

    def _walks(self, cells: Array, root: int, graph: Graph) -> Walk:
        own = (values[cells] for values in (self.near.denoised, self.near.radius, self.mass))
        return Walk.to(root, graph, *own)

    def _open_merges(
        self, cells: Array, graph: Graph, left: int, turning: float = 0.0
    ) -> Iterator[Part]:
        near, origin = self.near.among(cells), self.hints.origin(cells, graph)
        if origin.agreement < 0:
            near, graph = near.reversed(), graph.reversed()
        root = earliest(near, graph.paths(origin.cell)[0], origin.allowed)
        walk = partial(self._walks, cells, root)
        for tried in range(MOST + 1):
            walks = walk(graph)
            found = list(islice(loops(graph, walks), MOST))
            merge = next(filter(None, (loop.merge(graph, near) for loop in found)), None)
            if merge is None or tried == MOST:
                break
            link, cut, ways = merge
            if not (crossed := led_through(graph, near, walk, link.head, ways)):
                self.links.append(link.within(cells))
            graph = crossed or graph.without(cut)
        share = max([turning, *(loop.share(near) for loop in found)])
        given = self.hints.inside(cells)
        if left and (len(given) > 1 or not (given or origin.by_time)):
            arm = second_origin(graph, near, origin.cell, given or None)
            if arm and not given and self._on_cycle(cells[arm[1]]):
                arm = None  # what is left of a cycle also flows toward the tree
            if arm and (sides := _split(graph, arm[1])):
                self.links.append(arm[0].within(cells))
                graph = graph.reversed() if origin.agreement < 0 else graph
                for side in sides:
                    yield from self._open_merges(cells[side], graph.among(side), left - 1)
                return
        yield Part(cells, walks, origin, root, share)


def _split(graph: Graph, arm: Array) -> tuple[Array, Array] | None:
    """The rest and the arm, each made connected."""
    for _ in range(2):
        piece = graph.pieces(arm[graph.tail] != arm[graph.head])
        arm = piece != np.bincount(piece[arm]).argmax()
    return (~arm, arm) if min(arm.sum(), (~arm).sum()) > 1 else None
