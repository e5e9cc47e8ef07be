"""The candidates for the tips of a tree, each with its probability of being a fate."""

from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from ..curves.landmark_graph import TracedGraph, thirds
from ..links.link import Link
from ..vectors import TINY, Array, nearest, norm
from .model import ACCEPTED, Model
from .searches import Group, Search, Terrain, find_peaks, find_side_routes
from .selection import Judge, Verdict

CERTAIN = 0.7  # share of the cells of a candidate that lie well beyond its last fork


@dataclass(frozen=True, eq=False)
class Candidate:
    """A candidate for the tip of a lineage."""

    tip: int  # the landmark whose past stands for it
    cells: Array  # its own landmarks, latest first
    found_as: Search
    probability: float = np.nan  # unless it was not judged
    accepted: bool = False  # whether the method takes it by itself
    decided_by: str = ""  # a measure, or the kind of link on which it lies
    branch: Array = field(default_factory=lambda: np.empty(0, int))  # as in `Verdict`

    # What has become of it in a fitted tree
    evidence: float = np.nan  # which passes at 1 or more
    segment: int = -1  # the last of its lineage, if it has one
    name: str = ""  # once an edit has fixed it
    merged: bool = False  # by an edit

    @classmethod
    def of(cls, tree: TracedGraph, verdict: Verdict, model: Model, *, accepted: bool) -> Self:
        group, cells = verdict.group, verdict.group.cells
        if group.found_as == "side route":  # whose crest may be a small part of its branch
            cells = np.union1d(cells, verdict.branch)
            cells = cells[np.argsort(-tree.geodesic[cells], kind="stable")]
        tip = tree.tip(group.cells, bulk=group.found_as == "peak")
        # A group that was dropped can pass beside the fates that remain, if one of them then fails.
        chance = verdict.probability if accepted else min(verdict.probability, 0.99 * ACCEPTED)
        measure = model.deciding(verdict.values)
        return cls(tip, cells, group.found_as, chance, accepted, measure, verdict.branch)

    @property
    def weakness(self) -> tuple[bool, float]:
        """The key by which candidates are sorted. The end of a route that merges has no doubt."""
        return not self.accepted, -float(np.nan_to_num(self.probability, nan=ACCEPTED))

    @property
    def late(self) -> Array:
        return np.r_[self.tip, thirds(self.cells)[0]]

    @property
    def typical(self) -> Array:
        """The landmarks whose pasts stand for it. A peak's early cells can be those of a trunk."""
        return self.late if self.found_as == "peak" else self.cells

    @property
    def certain(self) -> Array:
        """The landmarks that are on its lineage, whatever their curves say."""
        share = 1 if self.found_as == "subcluster" else CERTAIN  # curves cannot part subclusters
        cells = self.cells[: int(share * len(self.cells))]
        if self.found_as == "peak" and len(self.branch):  # its basin may hold other fates
            cells = cells[np.isin(cells, self.branch)]
        return np.r_[self.tip, cells]

    def overlap(self, member: Array) -> float:
        """The Dice coefficient of its landmarks and those of a mask."""
        return float(2 * member[self.cells].sum() / (member.sum() + len(self.cells)))

    def renumbered(self, number: Array) -> Self:
        """The candidate with each landmark's new `number`, which is -1 if it has none."""
        cells, branch = number[self.cells], number[self.branch]
        tip = int(number[self.tip])
        return replace(self, tip=tip, cells=cells[cells >= 0], branch=branch[branch >= 0])


def propose(tree: TracedGraph) -> tuple[Terrain, list[Group]]:
    """The groups that the searches find in a tree."""
    # Cells that were all collected first are early, however far they lie from the root.
    terrain = Terrain(tree, np.minimum(tree.time / (tree.time.max() + TINY), 2 * tree.collected))
    peaks = [terrain.group("peak", *peak) for peak in find_peaks(tree)]
    return terrain, peaks + find_side_routes(terrain, peaks)


def merging(tree: TracedGraph, terrain: Terrain) -> dict[Link, Group]:
    """The end of each route that merges. It is a tip, whatever its measures, and no fate."""
    return {
        link: terrain.group("merge", link.cells[np.argsort(-tree.time[link.cells], kind="stable")])
        for link in tree.links
        if link.kind == "merge"
    }


def on_link(tree: TracedGraph, group: Group) -> str:
    """The kind of link on which most of a group's end lies, if any. No fate lies on one."""
    return next((k.kind for k in tree.links if np.isin(group.end, k.cells).mean() > 0.5), "")


@dataclass(frozen=True)
class JudgedGroups:
    """What the searches and the model make of one tree. None of it needs the varifold features."""

    tree: TracedGraph
    merges: dict[Link, Group] = field(default_factory=dict)
    on_links: dict[Group, str] = field(default_factory=dict)  # each with the kind of its link
    fates: list[Verdict] = field(default_factory=list)
    rest: list[Verdict] = field(default_factory=list)

    @classmethod
    def of(cls, tree: TracedGraph, model: Model) -> Self:
        if len(tree.time) == 1:
            return cls(tree)
        terrain, groups = propose(tree)
        merges = merging(tree, terrain)
        on_links = {group: kind for group in groups if (kind := on_link(tree, group))}
        if not (free := [group for group in groups if group not in on_links]):
            return cls(tree, merges, on_links)
        judge = Judge(terrain, model, list(merges.values()))
        fates = judge.select(free)
        rest = judge.runners_up(free, fates)
        if any(link.head < 0 for link in merges) and fates[0].probability < ACCEPTED:
            fates, rest = [], fates + rest  # the whole tree flows into another
        return cls(tree, merges, on_links, fates, rest)

    def candidates(self, model: Model) -> list[Candidate]:
        """Each group with its tip, strongest first. At least one is accepted."""
        tree = self.tree
        if len(tree.time) == 1:
            return [Candidate(0, np.array([0]), "cell", accepted=True)]
        found = [Candidate(k.tail, g.cells, "merge", accepted=True) for k, g in self.merges.items()]
        found += [Candidate.of(tree, verdict, model, accepted=True) for verdict in self.fates]
        found += [Candidate.of(tree, verdict, model, accepted=False) for verdict in self.rest]
        for group in sorted(self.on_links, key=lambda group: -tree.time[group.end].mean()):
            tip, is_first, kind = tree.tip(group.cells), not found, self.on_links[group]
            found.append(Candidate(tip, group.cells, group.found_as, 0.0, is_first, kind))
        return ranked(found)


def ranked(candidates: list[Candidate]) -> list[Candidate]:
    """Strongest first, each tip once."""
    order = sorted(candidates, key=lambda each: each.weakness)
    first = {each.tip: each for each in reversed(order)}
    return [each for each in order if first[each.tip] is each]


def topped_up(tree: TracedGraph, found: list[Candidate], count: int) -> list[Candidate]:
    """Up to `count` candidates: those `found`, and then the cells furthest from their routes."""
    found, y, away = list(found), tree.near.denoised, np.full(len(tree.time), np.inf)
    known = np.union1d(tree.root, np.concatenate([tree.route(each.tip) for each in found]))
    while len(found) < count:
        away = np.minimum(away, norm(y - y[known[nearest(y, y[known], 1)[:, 0]]]))
        away[known] = -1
        if away[tip := int(away.argmax())] < 0:
            break
        cells = np.array([tip, *(i for i in tree.near.index[tip] if i != tip and away[i] >= 0)])
        found.append(Candidate(tip, cells, "cell", 0.0))
        known = np.union1d(tree.route(tip), cells)
    return found
