"""How much ambient RNA the cells hold.

Ambient RNA is mature mRNA from burst cells, so it adds to the spliced counts alone. Where a cell
state has no unspliced counts of a gene, it does not transcribe it, and its spliced counts of that
gene are ambient. SoupX reasons likewise from marker genes (Young and Behjati 2020).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._core.vectors import Array, by_position, nearest, spaced

N_STATES = 16  # clusters of the cells
ROUNDS = 5  # of k-means
EXPECTED = 10  # unspliced molecules that a state would have of a gene, for their lack to tell
SILENT = 0.1  # share of those under which the state does not transcribe the gene
FEWEST_GENES = 7  # that are silent in a state, for it to give an estimate
FEWEST_STATES = 4  # that give an estimate
# Quantile over a state's silent genes. Ambient RNA raises them all, whereas the few that were just
# switched off still have mRNA of their own.
FAINTER_GENES = 1 / 3
# Quantile over the states. Ambient RNA from one cell type does not show in that type.
WORSE_STATES = 0.7
N_NAMED = 5  # genes


class Ambient(NamedTuple):
    """The ambient share of the spliced counts, and the genes that add most to it."""

    share: float
    genes: list[str]


def estimate(
    spliced: sparse.csr_matrix, unspliced: sparse.csr_matrix, position: Array, names: Array
) -> Ambient | None:
    """From the molecules of a sample of the cells; or None if too few genes are ever silent."""
    order = by_position(position)
    rank = np.argsort(order)
    members = _states(position[order])[:, rank]
    # Silent genes are chosen in one half of the cells. The other half shows how silent they are.
    half = rank % 2
    choosing, expected = _pooled(members * half, unspliced)
    silent = (expected >= EXPECTED) & (choosing < SILENT * expected)
    states = np.flatnonzero(silent.sum(axis=1) >= FEWEST_GENES)
    if len(states) < FEWEST_STATES:
        return None
    u, u_expected = _pooled(members * (1 - half), unspliced)
    s, s_expected = _pooled(members, spliced)
    shares = [
        np.quantile(s[k, silent[k]] / np.maximum(s_expected[k, silent[k]], 1), FAINTER_GENES)
        - u[k, silent[k]].sum() / max(u_expected[k, silent[k]].sum(), 1)
        for k in states
    ]
    most = np.argsort(-(s * silent).sum(axis=0), kind="stable")[:N_NAMED]
    return Ambient(max(float(np.quantile(shares, WORSE_STATES)), 0), list(map(str, names[most])))


def _states(x: Array) -> Array:
    """Clusters by k-means, as states x cells of 0 and 1."""
    centres = x[spaced(len(x), N_STATES)]
    for _ in range(ROUNDS):
        label = nearest(x, centres, 1)[:, 0]
        members = (np.unique(label)[:, None] == label).astype(x.dtype)
        centres = members @ x / members.sum(axis=1, keepdims=True)
    return members


def _pooled(members: Array, counts: sparse.csr_matrix) -> tuple[Array, Array]:
    """Each state's counts, and those that it would have with the mean profile of all cells."""
    found = np.asarray(sparse.csr_matrix(members, dtype=counts.dtype).dot(counts).toarray(), float)
    return found, np.outer(found.sum(axis=1), found.sum(axis=0)) / max(found.sum(), 1)
