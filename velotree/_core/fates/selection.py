"""Which groups are fates, by stepwise selection.

A group is judged against the routes to all the others. So a stage fails as long as a fate beyond it
is there. Of two groups in one fate the weaker goes first, which leaves the other standing clear.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from ..vectors import Array
from .measures import Comparison, Routes
from .model import ACCEPTED, Model, probability
from .searches import Group, Terrain


@dataclass(frozen=True, eq=False)
class Verdict:
    """What the model says of a group, beside some others."""

    group: Group
    values: Array  # of the measures
    score: float
    branch: Array  # the landmarks that would be on its last segment alone

    @property
    def probability(self) -> float:
        return float(probability(self.score))


@dataclass(frozen=True)
class Judge:
    """Judges the groups of one terrain."""

    terrain: Terrain
    model: Model
    settled: Sequence[Group] = ()  # tips that are not in question
    _known: dict[tuple[Group, frozenset[Group]], Verdict] = field(default_factory=dict, init=False)

    def verdict(self, group: Group, others: Sequence[Group]) -> Verdict:
        rivals = [other for other in (*others, *self.settled) if other is not group]
        if (key := (group, frozenset(rivals))) not in self._known:
            compared = Comparison(self.terrain, group, Routes.to([self.terrain.root, *rivals]))
            values = compared.values()
            self._known[key] = Verdict(
                group, values, float(self.model.score(values)), compared.branch
            )
        return self._known[key]

    def weakest_first(self, groups: list[Group], kept: list[Group]) -> Iterator[Verdict]:
        """Each of the `groups` in turn, beside those `kept`. The caller may remove it."""
        return self._in_turn(groups, kept, 1)

    def strongest_first(self, groups: list[Group], kept: list[Group]) -> Iterator[Verdict]:
        """Each of the `groups` in turn, beside those `kept`. The caller may add it."""
        return self._in_turn(groups, kept, -1)

    def _in_turn(self, groups: list[Group], kept: list[Group], sign: int) -> Iterator[Verdict]:
        """A removal seldom lowers another's score, and an addition seldom raises it. So only the
        group at the head of the queue is judged again (Minoux 1978)."""
        queue = {group: sign * self.verdict(group, kept).score for group in groups}
        while queue:
            verdict = self.verdict(min(queue, key=queue.__getitem__), kept)
            queue[verdict.group] = sign * verdict.score
            if queue[verdict.group] <= min(queue.values()):
                del queue[verdict.group]
                yield verdict

    def select(self, groups: list[Group]) -> list[Verdict]:
        """The fates, strongest first. There is at least one."""
        kept = self._pruned(groups)
        for verdict in self.strongest_first([g for g in groups if g not in kept], kept):
            if verdict.probability < ACCEPTED:
                break
            kept.append(verdict.group)
        kept = self._pruned(kept)
        return sorted((self.verdict(g, kept) for g in kept), key=lambda v: -v.score)

    def runners_up(self, groups: list[Group], fates: list[Verdict]) -> list[Verdict]:
        """The groups that are no fates, strongest first. Each is judged as if the stronger ones
        were fates, as they are for `n_tips`."""
        kept, rest = [fate.group for fate in fates], []
        for verdict in self.strongest_first([g for g in groups if g not in kept], kept):
            rest.append(verdict)
            kept.append(verdict.group)
        return rest

    def _pruned(self, groups: list[Group]) -> list[Group]:
        """Without the weakest, for as long as that is no fate."""
        kept = list(groups)
        for verdict in self.weakest_first(groups, kept):
            if verdict.probability < ACCEPTED and len(kept) > 1:
                kept.remove(verdict.group)
        return kept
