"""An edge that the tree leaves out."""

from dataclasses import dataclass, replace
from typing import Literal, Self

from ..vectors import Array

STRONG = 0.6  # cosine between a route and the flow along it, from which it is part of a merge


@dataclass(frozen=True)
class Link:
    """The flow goes on from the landmark `tail` to the landmark `head`."""

    kind: Literal["merge", "cycle"]
    strength: float
    tail: int
    head: int
    cells: Array  # those on the cycle, or on the last stretch of the route that merges

    def within(self, cells: Array) -> Self:
        """The same in a larger set of landmarks, in which ours are `cells`."""
        tail, head = cells[[self.tail, self.head]].tolist()
        return replace(self, tail=tail, head=head, cells=cells[self.cells])
