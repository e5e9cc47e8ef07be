"""Cell states, and which cells are alike however deeply each was sequenced."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from .._core.vectors import Array, by_position, nearest, spaced

ROUNDS = 5  # of k-means
N_PROFILES = 32  # states with which a cell's counts are compared
BLEND = 0.05  # share of the mean profile in each state's, so that no gene rules a state out


def centres(position: Array, count: int) -> Array:
    """Up to `count` centres by k-means, which do not depend on the order of the cells."""
    x = position[by_position(position)]
    found = x[spaced(len(x), count)]
    for _ in range(ROUNDS):
        member = members(x, found)
        member = member[member.any(axis=1)]
        found = member @ x / member.sum(axis=1, keepdims=True)
    return found


def members(position: Array, of_states: Array) -> Array:
    """States x cells: 1 where a cell is nearest to the centre of that state, and otherwise 0."""
    label = nearest(position, of_states, 1)[:, 0]
    return (np.arange(len(of_states))[:, None] == label).astype(position.dtype)


def pooled(member: Array, counts: sparse.csr_matrix) -> Array:
    """The counts of each state."""
    return np.asarray((sparse.csr_matrix(member, dtype=counts.dtype) @ counts).toarray(), float)


@dataclass(frozen=True)
class Likeness:
    """A cell's coordinates are the log likelihood of its average molecule under each state.

    They are linear in its shares of the genes, so a lower depth adds noise to them and no bias. On
    the logarithm of the counts, shallow cells would be like each other whatever their type.
    """

    log_odds: Array  # genes x states
    genes: Array  # a mask of those that count

    @classmethod
    def of(cls, counts: sparse.csr_matrix, position: Array, genes: Array) -> Self:
        pool = pooled(members(position, centres(position, N_PROFILES)), counts) * genes
        profile = pool / np.maximum(pool.sum(axis=1, keepdims=True), 1)
        log = np.log(profile + BLEND * profile.mean(axis=0) + 1e-12)
        return cls((log - log.mean(axis=0)).T.astype(np.float32), genes)

    def coordinates(self, counts: sparse.csr_matrix) -> Array:
        total = counts @ self.genes.astype(np.float32)
        return np.asarray(counts @ self.log_odds / np.where(total > 0, total, 1)[:, None])
