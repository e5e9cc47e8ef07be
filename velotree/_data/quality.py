"""Quality control of the unsmoothed counts: depth, poor cells, ambient RNA and the two layers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._core.vectors import Array, by_position, nearest, spaced
from . import ambient, poor_cells, splicing
from .blocks import over_rows
from .counts import JUDGED, UNSPLICED, Unsmoothed, first_layer
from .poor_cells import LIKE, Measures, Standard
from .scales import Scale
from .states import Likeness
from .units import Units

SAMPLE = 3000  # cells by which the rest are judged; all are read only if these hold poor ones
NOTABLE = 0.01  # share of the cells from which poor ones are set aside
FEWEST = 5  # poor cells, likewise
MARGIN = 1  # deviations by which the cut is widened once there are poor cells, to find them all
AMBIENT = 0.08  # share of the spliced counts over which it is removed


@dataclass(frozen=True)
class PoorCells:
    """Masks of the cells in the tree. Each is all False unless there are notably many."""

    shallow: Array
    broken: Array
    like: Array  # for each poor cell, the healthy ones that are most like it

    @classmethod
    def none(cls, n_cells: int) -> Self:
        return cls(np.zeros(n_cells, bool), np.zeros(n_cells, bool), np.empty((0, LIKE), int))

    @property
    def either(self) -> Array:
        return np.asarray(self.shallow | self.broken)

    def among(self, judged: Array) -> Self:
        """The same, numbered among more cells. The mask marks those that were judged."""
        masks = np.zeros((2, len(judged)), bool)
        masks[:, judged] = self.shallow, self.broken
        return type(self)(masks[0], masks[1], np.flatnonzero(judged)[self.like])


@dataclass(frozen=True)
class Quality:
    """What a sample of the counts says of the cells in the tree."""

    adata: AnnData
    counts: Unsmoothed
    genes: Array  # a mask of those that the user left in
    position: Array  # of each cell

    @property
    def depth(self) -> float:
        """The spliced molecules of the median cell."""
        return float(np.median(np.ravel(self._sample[0].sum(axis=1))))

    @cached_property
    def layer_fault(self) -> str:
        """What is wrong with the spliced and unspliced counts; or ""."""
        totals = [np.ravel(layer.sum(axis=0, dtype=float)) for layer in self._linear_sample]
        return splicing.fault(*totals) if len(totals) == 2 else ""

    @cached_property
    def soup(self) -> ambient.Ambient | None:
        """None without sound unspliced counts."""
        if len(self._sample) < 2 or self.layer_fault:
            return None
        s, u = (m if self.genes.all() else m[:, self.genes] for m in self._sample)
        names = np.asarray(self.adata.var_names, str)[self.genes]
        return ambient.estimate(s, u, self.position[self._some], names)

    @property
    def is_contaminated(self) -> bool:
        return self.soup is not None and self.soup.share > AMBIENT

    def contamination(self) -> ambient.Contamination:
        """The ambient RNA of each row of `adata`."""
        soup = ambient.Soup.of(self._sample[0], self.position[self._some], self.genes)
        position = self.position
        parts = self._over_cells(lambda cells, s, *_: soup.molecules(s, position[cells]))
        molecules = np.zeros(self.adata.n_obs)
        molecules[self._rows] = np.concatenate(parts)
        return ambient.Contamination(soup.profile, molecules, soup.usual)

    @cached_property
    def _standard(self) -> tuple[Standard, Likeness] | None:
        """What cells are judged by, unless too few of the sample stand out from the rest."""
        usual = self._measuring(*self._sample)
        if poor_cells.outliers(usual, usual, 0).any(axis=0).sum() < self._notable:
            return None
        likeness = Likeness.of(self._sample[0], self.position[self._some], ~self._mitochondrial)
        return Standard(usual, likeness.coordinates(self._sample[0])), likeness

    @property
    def _notable(self) -> float:
        return max(NOTABLE * len(self._some), FEWEST)

    @property
    def has_small_cells(self) -> bool:
        """Whether some healthy type has far fewer molecules than the others."""
        if self._standard is None:
            return False
        return bool(self._standard[0].typical_outliers[0].sum() >= self._notable)

    def find_poor_cells(self) -> PoorCells:
        """The shallow cells and the broken ones."""
        if self._standard is None:
            return PoorCells.none(len(self._rows))
        (standard, likeness), measure = self._standard, self._measuring
        is_notable = (
            standard.judge(standard.usual, standard.coordinates, 0).sum(axis=1) >= self._notable
        )
        if not is_notable.any():
            return PoorCells.none(len(self._rows))

        def judge(_: Array, s: Any, *u: Any) -> tuple[Array, Array]:
            place = likeness.coordinates(s)
            return standard.judge(measure(s, *u), place, MARGIN), place

        masks, places = zip(*self._over_cells(judge), strict=True)
        shallow, broken = np.hstack(masks) & is_notable[:, None]
        healthy = ~(shallow | broken)[self._some]
        like = nearest(np.vstack(places)[shallow | broken], standard.coordinates[healthy], LIKE)
        return PoorCells(shallow, broken, self._some[healthy][like])

    @property
    def _measuring(self) -> Callable[..., Measures]:
        """The measures of some molecules, as a function that a worker can take without `adata`."""
        return partial(_measures, self._mitochondrial, has_ratio=not self.layer_fault)

    @cached_property
    def _mitochondrial(self) -> Array:
        return poor_cells.mitochondrial_genes(self.adata)

    # Reading the counts

    @cached_property
    def _rows(self) -> Array:
        return np.flatnonzero(self.counts.cells)

    @cached_property
    def _some(self) -> Array:
        """The cells of the sample."""
        return np.sort(by_position(self.position)[spaced(len(self._rows), SAMPLE)])

    @cached_property
    def _matrices(self) -> list[Any]:
        unspliced = first_layer(self.adata, UNSPLICED)
        return [self.counts.matrix] if unspliced is None else [self.counts.matrix, unspliced]

    @cached_property
    def _linear_sample(self) -> list[sparse.csr_matrix]:
        scale = self.counts.scale
        blocks = self._over_rows(lambda _, *m: _linear(scale, *m), self._rows[self._some])
        return [sparse.vstack(parts, "csr") for parts in zip(*blocks, strict=True)]

    @cached_property
    def _units(self) -> list[Units]:
        judged = spaced(len(self._some), JUDGED)
        return [self.counts.units, *(Units.of(m[judged]) for m in self._linear_sample[1:])]

    @cached_property
    def _sample(self) -> list[sparse.csr_matrix]:
        """The spliced molecules of the sample, and any unspliced ones."""
        return _molecules(self._units, self._linear_sample)

    def _over_cells(self, work: Callable[..., Any]) -> list[Any]:
        """`work(cells, *molecules)` on blocks of all the cells."""
        scale, units, kept = self.counts.scale, self._units, self._rows

        def on_molecules(rows: Array, *blocks: Any) -> Any:
            return work(np.searchsorted(kept, rows), *_molecules(units, _linear(scale, *blocks)))

        return self._over_rows(on_molecules, kept)

    def _over_rows(self, work: Callable[..., Any], rows: Array) -> list[Any]:
        mask = np.isin(np.arange(self.adata.n_obs), rows)
        return over_rows(work, None, self._matrices, mask, self.adata.n_vars)


def _measures(mitochondrial: Array, s: Any, u: Any = None, *, has_ratio: bool) -> Measures:
    unspliced = np.ravel(u.sum(axis=1)) if has_ratio and u is not None else None
    return Measures.of(s @ ~mitochondrial, s @ mitochondrial, unspliced)


def _molecules(units: list[Units], blocks: list[Any]) -> list[sparse.csr_matrix]:
    return [unit.molecules(block) for unit, block in zip(units, blocks, strict=True)]


def _linear(scale: Scale, *blocks: Any) -> list[sparse.csr_matrix]:
    """Blocks as sparse counts, of which the first is on that `scale`. What cannot be a count is
    left out."""
    found = [sparse.csr_matrix(block, dtype=np.float32, copy=True) for block in blocks]
    if scale.logged:
        found[0].data = scale.linear(found[0].data).astype(np.float32)
    for block in found:
        block.data[~np.isfinite(block.data) | (block.data < 0)] = 0
    return found
