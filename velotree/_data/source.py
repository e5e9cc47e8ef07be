"""Reading expression and velocity, from layers or from an embedding."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from anndata import AnnData

from .._check import enough_cells
from .._core.field import pca, transfer
from .._core.field.scaling import finite
from .._core.vectors import Array
from . import columns, covariates
from .checksums import as_floats, digest, gene_sums, velocity_sums
from .counts import LAYERS, UNSPLICED, first_layer
from .poor_cells import mitochondrial_genes
from .producers import MOMENTS, Pair, pair
from .reduction import Reading, Remake, check_components, reduce_layers


@dataclass(frozen=True)
class Source:
    """Where expression and velocity are."""

    adata: AnnData
    layers: Pair | None
    use_rep: str | None
    velocity_rep: str | None

    @classmethod
    def find(
        cls,
        adata: AnnData,
        xkey: str | None,
        vkey: str | None,
        use_rep: str | None,
        velocity_rep: str | None,
    ) -> Self:
        if velocity_rep is not None and use_rep is None:
            raise ValueError("`velocity_rep` needs `use_rep`, the positions that it belongs to.")
        return cls(adata, None if velocity_rep else pair(adata, xkey, vkey), use_rep, velocity_rep)

    def checksum(self, kept: Array) -> str:
        """Of all that the first step reads in the `kept` cells, in any order of the genes."""
        adata, layers = self.adata, self.layers
        reps = filter(None, (self.use_rep, self.velocity_rep))
        parts = [columns.embedding(adata, rep)[kept].astype(float) for rep in reps]
        if layers is None:
            return digest(*parts)
        matrices = [adata.layers[layers.producer.vkey], columns.layer(adata, layers.xkey)]
        if layers.xkey in MOMENTS:
            counts = first_layer(adata, LAYERS, adata.X), first_layer(adata, UNSPLICED)
            matrices += [matrix for matrix in counts if matrix is not None]
        sums = gene_sums(matrices, kept)
        sums[0, layers.factors(adata) == 0] = 0
        of_gene = (2 * np.arange(len(sums)) + 3) @ sums + mitochondrial_genes(adata)
        return digest(np.sort(of_gene), *parts)

    def checksums(self, kept: Array) -> tuple[str, Array]:
        """That `checksum`, and one of each column of the velocity."""
        vkey = self.layers.producer.vkey if self.layers else None
        return self.checksum(kept), as_floats(
            velocity_sums(self.adata, vkey, self.velocity_rep, kept)
        )

    def reduce(
        self,
        cells: Array,
        genes: Array,
        n_comps: int | None,
        transform: str | None,
        scores: list[str],
        remake: Remake,
    ) -> Reading:
        """Reduce the cells and genes that the two masks keep. `scores` names the covariates."""
        enough_cells(int(cells.sum()))
        if self.layers is None:
            rep = self._positions(cells)
            velocity = finite(self._representation(str(self.velocity_rep), cells))
            if velocity.shape != rep.shape:
                raise ValueError(
                    f"obsm[{self.velocity_rep!r}] has {velocity.shape[1]} columns and "
                    f"obsm[{self.use_rep!r}] has {rep.shape[1]}. Both must be in one space."
                )
            used = {"velocity_rep": self.velocity_rep, "use_rep": self.use_rep}
            return Reading(_rotated(rep, velocity, n_comps), np.zeros(len(rep), bool), used)
        if self.use_rep is None:
            return reduce_layers(self.adata, self.layers, cells, genes, n_comps, transform, remake)
        rep = self._positions(cells)
        read = reduce_layers(self.adata, self.layers, cells, genes, None, transform)
        x, v = (a * read.space.weights for a in (read.space.position, read.space.velocity))
        rep = rep[~read.empty]
        if scores:  # which must not choose the neighbours over which single cells are averaged
            live = np.flatnonzero(cells)[~read.empty]
            rep = covariates.from_cells(rep, covariates.read(self.adata, scores, live))
        rep, velocity = transfer.into(rep, x, v)
        used = read.used | {"use_rep": self.use_rep}
        return replace(read, space=_rotated(rep, velocity, n_comps), used=used, genes=None)

    def _positions(self, cells: Array) -> Array:
        if not np.isfinite(rep := self._representation(str(self.use_rep), cells)).all():
            raise ValueError(
                f"obsm[{self.use_rep!r}] holds NaN or infinity. Drop those cells by mask_obs=."
            )
        return rep

    def _representation(self, key: str, cells: Array) -> Array:
        return columns.embedding(self.adata, key).reshape(len(cells), -1)[cells].astype(float)


def _rotated(rep: Array, velocity: Array, n_comps: int | None) -> pca.Space:
    check_components(n_comps, rep.shape[1], len(rep))
    return pca.rotate(rep - rep.mean(axis=0), velocity, n_comps)
