"""How much ambient RNA the cells hold, and their counts without it.

Ambient RNA is mature mRNA from burst cells, so it adds to the spliced counts alone. Where a cell
state has no unspliced counts of a gene, it does not transcribe it, and its spliced counts of that
gene are ambient. SoupX reasons likewise from marker genes (Young and Behjati 2020).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .._core.vectors import Array, by_position, nearest
from . import states

N_STATES = 16  # clusters of the cells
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

MEASURED = 30  # molecules that a state would have of a gene if it were all soup, for it to tell
FOREIGN = 0.05  # share of those genes, the faintest in a state, that are taken to be soup alone
OWN = 2.5  # times the usual share of soup, from which a state makes even its faintest genes itself
PRIOR = 5  # ambient molecules that the usual share counts for, in a cell with few that tell
ROUNDS = 5  # of the estimate for one cell
MOST = 0.8  # of a cell's molecules that are taken for soup


class Ambient(NamedTuple):
    """The ambient share of the spliced counts, and the genes that add most to it."""

    share: float
    genes: list[str]


def estimate(
    spliced: sparse.csr_matrix, unspliced: sparse.csr_matrix, position: Array, names: Array
) -> Ambient | None:
    """From the molecules of a sample of the cells; or None if too few genes are ever silent."""
    members = states.members(position, states.centres(position, N_STATES))
    # Silent genes are chosen in one half of the cells. The other half shows how silent they are.
    half = np.argsort(by_position(position)) % 2
    choosing, expected = _seen_and_expected(members * half, unspliced)
    silent = (expected >= EXPECTED) & (choosing < SILENT * expected)
    telling = np.flatnonzero(silent.sum(axis=1) >= FEWEST_GENES)
    if len(telling) < FEWEST_STATES:
        return None
    u, u_expected = _seen_and_expected(members * (1 - half), unspliced)
    s, s_expected = _seen_and_expected(members, spliced)
    shares = [
        np.quantile(s[k, silent[k]] / np.maximum(s_expected[k, silent[k]], 1), FAINTER_GENES)
        - u[k, silent[k]].sum() / max(u_expected[k, silent[k]].sum(), 1)
        for k in telling
    ]
    most = np.argsort(-(s * silent).sum(axis=0), kind="stable")[:N_NAMED]
    return Ambient(max(float(np.quantile(shares, WORSE_STATES)), 0), list(map(str, names[most])))


def _seen_and_expected(members: Array, counts: sparse.csr_matrix) -> tuple[Array, Array]:
    """Each state's counts, and those that it would have with the mean profile of all cells."""
    found = states.pooled(members, counts)
    return found, np.outer(found.sum(axis=1), found.sum(axis=0)) / max(found.sum(), 1)


@dataclass(frozen=True)
class Soup:
    """The ambient RNA, and for each state the genes that its cells have from that alone."""

    profile: Array  # the share of each gene
    centres: Array  # of the states
    foreign: Array  # states x genes
    usual: float  # share of a cell's molecules

    @classmethod
    def of(cls, spliced: sparse.csr_matrix, position: Array, genes: Array) -> Self:
        """From the molecules of a sample of the cells, in the genes of a mask."""
        centres = states.centres(position, N_STATES)
        pool = states.pooled(states.members(position, centres), spliced) * genes
        profile = _common_mixture(pool)
        expected = np.outer(pool.sum(axis=1), profile)
        share = np.where(expected >= MEASURED, pool / np.maximum(expected, 1), np.inf)
        place = (FOREIGN * np.isfinite(share).sum(axis=1, keepdims=True)).astype(int)
        floor = np.take_along_axis(np.sort(share, axis=1), place, axis=1)
        usual = float(np.clip(np.median(floor), 1e-3, MOST))
        return cls(profile, centres, share <= np.minimum(floor, OWN * usual), usual)

    def molecules(self, spliced: sparse.csr_matrix, position: Array) -> Array:
        """How many of each cell's molecules are ambient.

        A cell can make a gene that is foreign to the rest of its state. So a count that is too
        high for the cell's share of soup is left out, and the share is estimated again.
        """
        genes = np.flatnonzero(self.foreign.any(axis=0))
        foreign = self.foreign[:, genes][nearest(position, self.centres, 1)[:, 0]]
        seen, total = spliced[:, genes].toarray(), np.ravel(spliced.sum(axis=1))
        if_all_soup = np.outer(total, self.profile[genes])
        share = np.full(len(total), self.usual)
        for _ in range(ROUNDS):
            telling = foreign & (seen <= _most_by_chance(share[:, None] * if_all_soup, 1))
            found, possible = (x.sum(axis=1, where=telling) for x in (seen, if_all_soup))
            share = (found + PRIOR) / (possible + PRIOR / self.usual)
        return total * np.minimum(share, MOST)


def _most_by_chance(expected: Array, spare: int) -> Array:
    """Two standard deviations and some `spare` molecules over the mean of a Poisson count."""
    return np.asarray(expected + 2 * np.sqrt(expected) + spare)


def _common_mixture(pool: Array) -> Array:
    """The profile of the largest mixture of the states that each state holds, by a linear
    programme. The soup comes from burst cells, so it is such a mixture."""
    from scipy.optimize import linprog

    pool = pool[pool.any(axis=1)]
    total = pool.sum(axis=1, keepdims=True)
    profiles, ceiling = pool / total, (_most_by_chance(pool, 3) / total).min(axis=0)
    limits = (profiles / ceiling).T
    limits = limits[limits.max(axis=1) > 1]  # the other genes allow any mixture
    weights = linprog(-np.ones(len(pool)), limits, np.ones(len(limits)), bounds=(0, 1)).x
    return np.asarray(weights @ profiles / weights.sum())


class Contamination(NamedTuple):
    """The ambient RNA of all cells."""

    profile: Array  # the share of each gene
    molecules: Array  # of each cell
    usual: float  # share of a cell's molecules

    def in_moments(self, moments: Array, genes: Array) -> Array:
        """How much of each of these genes a typical one of some `moments` has from the soup."""
        return (
            self.usual
            * np.median(moments.sum(axis=1))
            * self.profile[genes]
            / self.profile[genes].sum()
        )

    def removed(self, counts: sparse.csr_matrix, rows: Array, genes: Array) -> sparse.csr_matrix:
        """The molecules of some rows and genes, less those that the soup is expected to give."""
        out, cell = counts.copy(), np.repeat(rows, np.diff(counts.indptr))
        expected = self.molecules[cell] * self.profile[genes][out.indices]
        out.data[:] = np.maximum(out.data - expected, 0)
        out.eliminate_zeros()
        return out
