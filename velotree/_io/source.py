"""Finding expression and velocity, in whichever form the AnnData has them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from anndata import AnnData

from .._check import unknown
from .._core.field import pca, transfer
from .._core.vectors import Array
from . import columns
from .fingerprint import digest, gene_sums
from .reduction import MOMENTS, check_components, finite, reduce_layers

FEWEST_CELLS = 20
PAIRS = {"velocity": MOMENTS, "velocity_S": MOMENTS[::-1]}  # scVelo or veloVI; dynamo
NO_VELOCITY = """\
adata has no RNA velocity: there is no layers["velocity"]. From spliced and unspliced counts, run
    vt.pp.recipe_velocity(adata)
or scVelo's
    scv.pp.moments(adata)
    scv.tl.velocity(adata, mode="deterministic")
If velocity is in another layer, name it with vkey=."""


@dataclass(frozen=True)
class Source:
    """Where expression and velocity are."""

    adata: AnnData
    xkey: str | None
    vkey: str | None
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
        """Fill in the layers that are not named."""
        if velocity_rep is not None:
            if use_rep is None:
                raise ValueError(
                    "`velocity_rep` needs `use_rep`, the positions that it belongs to."
                )
            return cls(adata, None, None, use_rep, velocity_rep)
        if vkey is None:
            vkey = next((name for name in PAIRS if name in adata.layers), None)
            if vkey is None:
                raise KeyError(_Lines(NO_VELOCITY))
        elif vkey not in adata.layers:
            raise unknown("velocity layer", vkey, adata.layers)
        if xkey is None:
            partners = PAIRS.get(vkey, PAIRS["velocity"])
            xkey = next((name for name in partners if name in adata.layers), "X")
        return cls(adata, xkey, vkey, use_rep, None)

    def velocity_sums(self, kept: Array) -> Array:
        """A checksum of each column of the velocity."""
        if self.velocity_rep is not None:
            return gene_sums(columns.embedding(self.adata, self.velocity_rep), kept)
        return gene_sums(self.adata.layers[self.vkey], kept)

    def digest(self, kept: Array, velocity_sums: Array) -> str:
        """A checksum of all that `reduce` reads, which the order of genes does not change."""
        parts = [] if self.use_rep is None else [columns.embedding(self.adata, self.use_rep)[kept]]
        if self.vkey is not None:
            expression = gene_sums(columns.layer(self.adata, self.xkey), kept)
            velocity_sums = 3 * velocity_sums * self._trusted() + expression
        return digest(np.sort(velocity_sums), *parts)

    def reduce(
        self, cells: Array, genes: Array, n_comps: int | None, transform: str | None
    ) -> tuple[pca.Space, dict[str, Any]]:
        """Reduce the cells and genes that the two masks keep."""
        if cells.sum() < FEWEST_CELLS:
            raise too_few(int(cells.sum()))
        if self.use_rep is None:
            return self._from_layers(cells, genes, n_comps, transform)
        rep = self._representation(self.use_rep, cells)
        if not np.isfinite(rep).all():
            raise ValueError(
                f"obsm[{self.use_rep!r}] holds NaN or infinity. Drop those cells by mask_obs=."
            )
        if self.velocity_rep is None:
            own, used = self._from_layers(cells, genes, None, transform)
            velocity = transfer.carry_over(
                own.position * own.weights, own.velocity * own.weights, rep
            )
        else:
            velocity = finite(self._representation(self.velocity_rep, cells))
            used = {"velocity_rep": self.velocity_rep}
            if velocity.shape != rep.shape:
                raise ValueError(
                    f"obsm[{self.velocity_rep!r}] has {velocity.shape[1]} columns and "
                    f"obsm[{self.use_rep!r}] has {rep.shape[1]}. Both must be in one space."
                )
        rep -= rep.mean(axis=0)
        check_components(n_comps, rep.shape[1], len(rep))
        space = pca.rotate(rep, velocity, n_comps)
        return space, used | {"use_rep": self.use_rep}

    def _representation(self, key: str, cells: Array) -> Array:
        return columns.embedding(self.adata, key).reshape(len(cells), -1)[cells].astype(float)

    def _trusted(self) -> Array:
        """The genes whose velocity the velocity tool vouches for."""
        name = f"{self.vkey}_genes"
        if name not in list(self.adata.var.columns):
            return np.ones(self.adata.n_vars, bool)
        return columns.flags(columns.column(self.adata, "var", name))

    def _from_layers(
        self, cells: Array, genes: Array, n_comps: int | None, transform: str | None
    ) -> tuple[pca.Space, dict[str, Any]]:
        masks = cells, genes, self._trusted()
        return reduce_layers(self.adata, str(self.xkey), str(self.vkey), masks, n_comps, transform)


class _Lines(str):
    """Text that KeyError shows as it is, line breaks included."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def too_few(count: int) -> ValueError:
    """The error for too few cells."""
    return ValueError(
        f"Too few cells: a tree needs at least {FEWEST_CELLS} distinct cells, and there are "
        f"{count}. Pass more cells, or leave fewer out with mask_obs=."
    )
