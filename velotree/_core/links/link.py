"""An edge that the tree leaves out."""

from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from ..vectors import Array, dot, norm


@dataclass(frozen=True, eq=False)
class Link:
    """The flow goes on from the landmark `tail` to the landmark `head`."""

    kind: Literal["merge", "cycle"]
    strength: float
    tail: int
    head: int
    cells: Array  # those on the cycle, or on the last stretch of the route that merges

    def within(self, cells: Array) -> Self:
        """The link with each landmark's new number from `cells`, which is -1 if it has none."""
        tail, head = cells[[self.tail, self.head]].tolist()
        return replace(self, tail=tail, head=head, cells=cells[self.cells][cells[self.cells] >= 0])


def inflow(y: Array, flow: Array) -> float:
    """The mean cosine between a path and the flow along it."""
    step = np.diff(y, axis=0)
    return float(dot(step, flow[1:] + flow[:-1]).sum() / (2 * norm(step).sum() or 1))
