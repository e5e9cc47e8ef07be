"""Which expression each tool's velocity belongs to."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from anndata import AnnData

from .._check import unknown
from .._core.vectors import Array
from . import columns

MOMENTS = ("Ms", "M_s", "M_t", "M_total")  # smoothed counts
DYNAMO_GENES = ("use_for_transition", "use_for_dynamics")


@dataclass(frozen=True)
class Producer:
    """A layer of velocity, and the layers of expression that it may belong to, best first."""

    tool: str
    vkey: str
    xkeys: tuple[str, ...]
    flags: tuple[str, ...] = ()  # var columns of the genes that it vouches for, beside {vkey}_genes
    sign: str | None = None  # a layer or uns key without which this row does not apply
    divisor: str | None = None  # a var column by which it is to be divided


# The first row that applies is taken.
PRODUCERS = (
    Producer("TFvelo", "velocity", ("M_total",), sign="velo_hat"),
    Producer("scVelo", "velocity", ("Ms", "M_s", "spliced"), sign="velocity_params"),
    Producer("scVelo", "velocity", ("Ms", "M_s", "M_total", "X")),  # or veloVI, or a simulator
    Producer("dynamo", "velocity_S", ("M_s", "Ms", "X_spliced"), DYNAMO_GENES),
    Producer("dynamo", "velocity_T", ("M_t", "X_total"), DYNAMO_GENES),
    Producer("Pyro-Velocity", "velocity_pyro", ("spliced_pyro",), ("velocity_genes",)),
    Producer("MultiVelo", "velo_s", ("Ms",)),
    Producer("TFvelo", "velo_hat", ("M_total",), ("velocity_genes",), divisor="fit_scaling_y"),
)
# Velocities of another kind of molecule, which are taken only when they are named.
ON_REQUEST = (
    Producer("scVelo", "velocity_u", ("Mu",), ("velocity_genes",)),
    Producer("dynamo", "velocity_U", ("M_u", "X_unspliced"), DYNAMO_GENES),
    Producer("dynamo", "velocity_N", ("M_n", "X_new"), DYNAMO_GENES),
    Producer("MultiVelo", "velo_u", ("Mu",)),
    Producer("MultiVelo", "velo_s_norm", ("Ms",)),
)
LINEAR = {xkey for row in PRODUCERS + ON_REQUEST for xkey in row.xkeys} - {"X"}
NO_VELOCITY = """\
adata has no RNA velocity: there is no layers["velocity"]. From spliced and unspliced counts, run
    vt.pp.recipe_velocity(adata)
or scVelo's
    scv.pp.moments(adata)
    scv.tl.velocity(adata, mode="deterministic")
If velocity is in another layer, name it with vkey=. If it is in an embedding, name the two
with use_rep= and velocity_rep=."""


@dataclass(frozen=True)
class Pair:
    """Expression, and the velocity that belongs to it."""

    producer: Producer
    xkey: str
    guess: str  # what to tell the user, if another pair was possible

    def factors(self, adata: AnnData) -> Array:
        """What each gene's velocity is multiplied by: 0 where the tool does not vouch for it."""
        row, known, out = self.producer, list(adata.var.columns), np.ones(adata.n_vars)
        for name in (f"{row.vkey}_genes", *row.flags):
            if name in known:
                out *= columns.flags(columns.column(adata, "var", name))
                break
        if row.divisor and row.divisor in known:
            divisor = pd.to_numeric(columns.column(adata, "var", row.divisor)).to_numpy(float)
            out = np.divide(out, divisor, out=0 * out, where=np.nan_to_num(divisor) != 0)
        return out


def pair(adata: AnnData, xkey: str | None, vkey: str | None) -> Pair:
    """Fill in the layers that are not named."""
    layers = list(adata.layers)
    if vkey is not None and vkey not in layers:
        raise unknown("velocity layer", vkey, layers)
    rows = [
        row
        for row in (PRODUCERS if vkey is None else PRODUCERS + ON_REQUEST)
        if row.vkey in ([vkey] if vkey else layers) and row.sign in (None, *layers, *adata.uns)
    ]
    if not rows and vkey is None:
        raise KeyError(_Lines(NO_VELOCITY))
    sure = bool(rows) or f"{vkey}_params" in adata.uns  # scVelo, under the user's own key
    row = rows[0] if rows else Producer("", str(vkey), ("Ms", "M_s", *["spliced"] * sure))
    partner = xkey or next((name for name in row.xkeys if name in (*layers, "X")), "X")
    others = [
        r.vkey for r in rows if r.vkey != row.vkey and (r.tool, r.xkeys) != (row.tool, row.xkeys)
    ]
    taken = f"Took layers[{row.vkey!r}] as velocity and {partner!r} as its expression."
    if others:
        guess = f"{taken} There is also {' and '.join(map(repr, others))}. Choose with vkey=."
    elif xkey is None and not (sure and partner in row.xkeys):
        guess = f"{taken} That partner is a guess. Confirm or change it with xkey=."
    else:
        guess = ""
    return Pair(row, partner, guess)


class _Lines(str):
    """Text that KeyError shows as it is, line breaks included."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)
