"""The size of one molecule in counts of molecules, of reads, or of either per million.

The pseudocount of the logarithm and the gene filter are meant in molecules.
"""

from dataclasses import dataclass
from statistics import median
from typing import Self

import numpy as np
from scipy import sparse

from .._core.vectors import Array, spaced

FEWEST = 5  # cells that detect a gene, and such genes, from which a size is estimated
MOST_GENES = 300  # that are looked at for it
FAINTEST = 0.1  # quantile over the genes, since a marker of few cells has many molecules in each
FEWEST_READS = 4  # for a molecule: smaller steps are as likely to be bursts of transcription
SAME = 1.5  # factor within which two units count as one, so that UMI counts stay as they are
SMALL = 20  # multiples up to which rounding errors leave a whole number recognisable


@dataclass(frozen=True)
class Units:
    """How a matrix on a linear scale counts."""

    raw: bool  # it is mostly whole numbers, so that no cell has been rescaled
    by_cell: bool  # each cell was rescaled, and its smallest value is one count
    size: float  # counts for each molecule

    @classmethod
    def of(cls, x: Array | sparse.csr_matrix) -> Self:
        """Judge by some cells."""
        counts = sparse.csr_matrix(x, dtype=float)
        if not counts.nnz or counts.data.min() < 0 or not np.isfinite(counts.data).all():
            return cls(True, False, 1)
        whole = np.isclose(counts.data, np.rint(counts.data), 1e-5, 0)
        if whole.mean() > 0.5:  # alevin-fry shares out some reads as fractions
            step = np.gcd.reduce(np.rint(counts.data).astype(np.int64)) if whole.all() else 1
            return cls(True, False, float(step) * _reads_per_molecule(counts / step))
        multiples = counts.copy()
        multiples.data /= np.repeat(smallest(counts), np.diff(counts.indptr))
        small = multiples.data[(multiples.data > 1.01) & (multiples.data < SMALL)]
        by_cell = bool(len(small) and np.mean(np.abs(small - np.rint(small)) < 0.02) > 0.8)
        return cls(False, by_cell, _reads_per_molecule(multiples if by_cell else counts))

    def per_cell(self, counts: sparse.csr_matrix) -> Array:
        """The value of one molecule in each row."""
        return self.size * (smallest(counts) if self.by_cell else np.ones(counts.shape[0]))

    def molecules(self, counts: sparse.csr_matrix) -> sparse.csr_matrix:
        """The rows of `counts` in molecules."""
        if not self.by_cell and self.size == 1:
            return counts
        found = counts.copy()
        found.data /= np.repeat(self.per_cell(counts), np.diff(counts.indptr))
        return found.rint() if self.by_cell and self.size == 1 else found


def typical(sizes: Array) -> float:
    """One size of a molecule for all cells, which is exactly 1 where it is near that."""
    size = float(np.median(sizes))
    return 1.0 if 1 / SAME < size < SAME else size


def smallest(counts: sparse.csr_matrix) -> Array:
    """Each row's least positive value, or 1 if it has none."""
    values = np.r_[np.where(counts.data > 0, counts.data, np.inf), np.inf]
    least = np.minimum.reduceat(values, counts.indptr[:-1])
    return np.where((np.diff(counts.indptr) > 0) & np.isfinite(least), least, 1)


def _reads_per_molecule(counts: sparse.csr_matrix) -> float:
    """A gene that most cells lack has, by Poisson's law, usually one molecule where it is found."""
    by_gene, n_cells = counts.tocsc(), np.count_nonzero(np.diff(counts.indptr))
    found = np.diff(by_gene.indptr)
    rare = np.flatnonzero((found >= FEWEST) & (found < n_cells / 2))
    if len(rare) < FEWEST:
        return 1.0
    genes = rare[spaced(len(rare), MOST_GENES)]
    medians = [
        median(by_gene.data[by_gene.indptr[g] : by_gene.indptr[g + 1]].tolist()) for g in genes
    ]
    size = float(np.quantile(medians, FAINTEST))
    return 1.0 if 1 / FEWEST_READS < size < FEWEST_READS else size
