"""Which candidates become tips: those that are accepted, a number of them, or the user's own."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..curves.landmark_graph import TracedGraph
from ..fates.candidates import Candidate, topped_up
from ..vectors import Array
from .forks import Forks

TURNED_DOWN = 3  # candidates that are listed beyond the lineages, at least


@dataclass(frozen=True)
class TipCandidates:
    """The candidates for the tips of one tree, strongest first."""

    graph: TracedGraph
    candidates: list[Candidate]
    width: float  # of the default kernel, by which forks are read

    @property
    def accepted(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if candidate.accepted]

    @cached_property
    def forks(self) -> Forks:
        """The forks between the accepted candidates."""
        return Forks.of(self.graph, self.accepted, self.accepted, self.width)

    def forks_between(self, tips: list[Candidate]) -> Forks:
        """The forks between any tips."""
        if tips == self.accepted:
            return self.forks
        return Forks.of(self.graph, tips, self.accepted, self.width)


@dataclass(frozen=True)
class ChosenTips:
    """The tips that get a lineage, and the candidates that are listed beside them."""

    of_tree: list[list[Candidate]]  # each among the landmarks of its own tree
    listed: list[Candidate]  # among all landmarks, strongest first
    given: dict[int, int] = field(default_factory=dict)  # the landmark of the tip for each group


def choose_tips(
    trees: list[TipCandidates], n_tips: int | None, groups: Mapping[int, Array] | None
) -> ChosenTips:
    """A tip for each of the user's `groups` of landmarks, whose key is a late one of them; or else
    the `n_tips` strongest candidates; or else those that are accepted."""
    count = max(n_tips or 0, sum(len(fates.accepted) for fates in trees)) + len(groups or ())
    order = _strongest_first(trees, count + TURNED_DOWN)
    listed = [candidate.renumbered(trees[t].graph.landmarks) for t, candidate in order]
    if groups is not None:
        of_tree, given = [], dict[int, int]()
        for fates in trees:
            own = _tips_of_groups(fates, groups)
            given |= {key: int(fates.graph.landmarks[tip.tip]) for key, tip in own.items()}
            of_tree.append(list(own.values()) or fates.candidates[:1])
        return ChosenTips(of_tree, listed, given)
    if n_tips is None:
        return ChosenTips([fates.accepted for fates in trees], listed)
    if n_tips < len(trees):
        raise ValueError(f"There are {len(trees)} trees, so `n_tips` cannot be fewer.")
    if n_tips > len(order):
        raise ValueError(f"`n_tips` is {n_tips}, but the tree has only {len(order)}. Lower it.")
    of_tree = [[tip for t, tip in order[:n_tips] if t == tree] for tree in range(len(trees))]
    return ChosenTips(of_tree, listed)


def _strongest_first(trees: list[TipCandidates], count: int) -> list[tuple[int, Candidate]]:
    """The candidates of all trees, each with its tree's number: the strongest of each, then the
    rest. The largest tree fills the list up to `count`, where its cells allow."""
    first = [(t, fates.candidates[0]) for t, fates in enumerate(trees)]
    rest = [(t, other) for t, fates in enumerate(trees) for other in fates.candidates[1:]]
    order = [pair for part in (first, rest) for pair in sorted(part, key=lambda p: p[1].weakness)]
    if count > len(order):
        known = trees[0].candidates
        filled = topped_up(trees[0].graph, known, len(known) + count - len(order))
        order += [(0, filler) for filler in filled[len(known) :]]
    return order


def _tips_of_groups(fates: TipCandidates, groups: Mapping[int, Array]) -> dict[int, Candidate]:
    """A tip for each of the `groups` whose key lies in this tree.

    It is a fate around that landmark, or a candidate mostly in the group, unless another group
    overlaps it more. A single cell takes any candidate around it. Else the group itself is the tip.
    """
    graph = fates.graph
    member = {
        key: np.isin(graph.landmarks, groups[key]) for key in groups if key in graph.landmarks
    }
    chosen: dict[int, Candidate] = {}
    for key, inside in member.items():
        cell, others = int(np.searchsorted(graph.landmarks, key)), member.keys() - {key}
        fits = []
        for candidate in fates.candidates:
            is_around = cell in candidate.cells and (candidate.accepted or inside.sum() == 1)
            is_inside = inside[candidate.cells].mean() > 0.5
            is_taken = candidate in chosen.values() or graph.landmarks[candidate.tip] in others
            is_rivalled = any(
                candidate.overlap(member[other]) > candidate.overlap(inside) for other in others
            )
            if (is_around or is_inside) and not is_taken and not is_rivalled:
                fits.append(candidate)
        own = np.union1d(cell, np.flatnonzero(inside & (graph.time > 0)))
        itself = Candidate(cell, own[np.argsort(-graph.time[own])], "cell")
        chosen[key] = max(fits, key=lambda c: (c.accepted, c.overlap(inside)), default=itself)
    return chosen
