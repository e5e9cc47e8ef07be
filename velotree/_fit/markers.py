"""The genes that tell groups of cells apart, by Cohen's d of their logged expression."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from .._core.vectors import Array, by_position, spaced
from .._data.blocks import over_blocks
from .._data.counts import JUDGED
from .._data.genes import Genes
from .._data.scales import Scale, stated_base
from .._data.units import smallest
from .._store.result import Result

GROUP_CELLS, BACKGROUND_CELLS = 100, 1000  # that are read, at most
# Share of the genes that vary less than the variance that is added to each gene's own. Without it,
# a gene that is hardly expressed would win by its tiny variance (Tusher et al. 2001).
STEADY = 0.9


def source(result: Result, genes: Genes | None = None) -> Genes | None:
    """The user's `genes`; or if they name no matrix and X is empty, a layer of expression."""
    adata, genes = result.adata, genes or Genes(result.adata)
    if genes.layer is not None or genes.use_raw or (adata.X is not None and adata.n_vars):
        return genes
    held = [
        name for name in ("spliced", result.params.get("xkey")) if name and name in adata.layers
    ]
    return Genes(adata, held[0], None, genes.symbols) if held and adata.n_vars else None


@dataclass(frozen=True)
class Markers:
    """Groups x genes. The last group is a sample of all cells."""

    genes: Array
    mean: Array
    variance: Array

    @classmethod
    def of(cls, result: Result, groups: list[Array], genes: Genes | None) -> Self:
        """For `groups` of kept cells. With no `genes`, no group has a marker."""
        if genes is None:
            return cls(np.empty(0, object), *np.empty((2, len(groups) + 1, 0)))
        x = result["position"]  # by which cells are sampled, so that their order does not matter
        samples = [own[by_position(x[own])][spaced(len(own), GROUP_CELLS)] for own in groups]
        marks = result.landmarks.cells
        samples.append(marks[spaced(len(marks), BACKGROUND_CELLS)])
        cells = np.unique(np.concatenate(samples))
        rows = np.isin(np.arange(result.adata.n_obs), result.kept[cells])
        stored = sparse.vstack(over_blocks(_sparse, None, [genes.matrix], rows), "csr")
        y = _logged(stored, stated_base(result.adata))
        share = np.array([np.isin(cells, own) / max(len(own), 1) for own in samples])
        mean = share @ y
        return cls(genes.names, mean, np.maximum(share @ y.power(2) - mean**2, 0))

    def top(self, group: int, against: int = -1) -> list[str]:
        """The genes that are higher in a group than in another, the most telling first."""
        if not len(self.genes):
            return []
        steady = np.quantile(self.variance[-1], STEADY) + 1e-12
        spread = np.sqrt((self.variance[group] + self.variance[against]) / 2 + steady)
        effect = (self.mean[group] - self.mean[against]) / spread
        order = np.argsort(-effect, kind="stable")
        return list(dict.fromkeys(map(str, self.genes[order[effect[order] > 0]])))


def _sparse(_: Array, block: Array) -> sparse.csr_array:
    return sparse.csr_array(np.where(np.isfinite(block), block, 0), dtype=float)


def _logged(y: Any, base: float | None) -> Any:
    """Counts are normalised by depth and logged. Values that the user has logged or scaled without
    normalising them stay as they are."""
    some = y[spaced(y.shape[0], JUDGED)].toarray()
    scale = Scale.of(some, "", base)
    if y.data.min(initial=0) < 0 or (scale.logged and (scale.is_whole(some) or not scale.counted)):
        return y
    y.data = scale.linear(y.data)
    if scale.counted:  # the sample is read alone, so each cell's least value is taken for one count
        y.data /= np.repeat(smallest(y), np.diff(y.indptr))
        depth = np.asarray(y.sum(axis=1)).ravel()
        y.data *= np.median(depth[depth > 0]) / np.repeat(depth, np.diff(y.indptr))
    return y.log1p()
