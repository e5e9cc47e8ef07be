"""scVelo's moments and models, on some genes at a time."""

import re
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from types import SimpleNamespace
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.parallel import each
from .._core.vectors import Array
from .counts import Counts

PIECE_VALUES = 2**22  # scVelo holds about a dozen dense arrays of this size
FEWEST_GENES = 25  # in a piece, since scVelo lowers its bar where under two genes fit
READ_ONLY = (
    ("_em_model_core", "_read_pars"),
    ("_em_model_utils", "get_vars"),
    ("_em_model_utils", "get_latent_vars"),
)
NEIGHBORS = {"connectivities_key": "connectivities", "distances_key": "distances"}


def fit(counts: Counts, adjacency: sparse.csr_matrix, mode: str, *, thin: bool) -> AnnData:
    """scVelo's results for the cells and genes of `counts`.

    With `thin`, velocities are sparse, and kept for the velocity genes alone.
    """
    scv = _report.import_scvelo()
    n, width = counts.spliced.shape
    mean = adjacency + sparse.identity(n, np.float32) - sparse.diags(adjacency.diagonal())
    mean = (sparse.diags(1 / np.ravel(mean.sum(axis=1))) @ mean).astype(np.float32)

    def piece(genes: Array) -> AnnData:
        s, u = (layer[:, genes[0] : genes[-1] + 1] for layer in (counts.spliced, counts.unspliced))
        layers = {"spliced": s, "unspliced": u, "Ms": mean @ s.toarray(), "Mu": mean @ u.toarray()}
        work = AnnData(s, layers=layers, obsp={"connectivities": adjacency, "distances": adjacency})
        work.uns["neighbors"] = NEIGHBORS | {"params": {}}
        if mode == "dynamical":
            scv.tl.recover_dynamics(work, show_progress_bar=False)
        scv.tl.velocity(work, mode=mode)
        if "velocity_genes" not in work.var:  # scVelo leaves out a column of equal values
            work.var["velocity_genes"] = work.layers["Mu"].any(axis=0)
        del work.layers["spliced"], work.layers["unspliced"]
        for name in [name for name in work.layers if thin and "velocity" in str(name)]:
            used = work.var["velocity_genes"].to_numpy(bool) & np.isfinite(work.layers[name])
            work.layers[name] = sparse.csr_matrix(
                np.where(used, work.layers[name], 0), dtype=np.float32
            )
        return work

    n_pieces = min(-(-n * width // PIECE_VALUES), width // FEWEST_GENES)
    pieces = np.array_split(np.arange(width), max(n_pieces, 1))
    tables = []
    out = AnnData(shape=(n, width))
    parts: dict[str, list[Any]] = {}
    with _mended(mode):
        if mode == "dynamical" or len(pieces) == 1:  # that model ranks genes, so it takes all
            return piece(np.arange(width))
        for genes, work in zip(pieces, each(piece, pieces, "velocity", at_once=2), strict=True):
            for name in filter(None, work.layers):
                if sparse.issparse(work.layers[name]):
                    parts.setdefault(name, []).append(work.layers[name])
                    continue
                if name not in out.layers:
                    out.layers[name] = np.empty(out.shape, np.float32)
                out.layers[name][:, genes[0] : genes[-1] + 1] = work.layers[name]
            tables.append(work.var)
    for name in list(parts):
        out.layers[name] = sparse.hstack(parts.pop(name), "csr")
    out.var, out.uns = pd.concat(tables).set_axis(out.var_names), work.uns
    return out


@contextmanager
def contained() -> Iterator[None]:
    """Keep scVelo's chatter, and its use of the global random state, from the user."""
    scv = _report.import_scvelo()
    state, verbosity = np.random.get_state(), scv.settings.verbosity  # noqa: NPY002
    scv.settings.verbosity = _report.verbosity() if _report.verbosity() >= 2 else 0
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        np.random.set_state(state)  # noqa: NPY002
        scv.settings.verbosity = verbosity


@contextmanager
def _mended(mode: str) -> Iterator[None]:
    """Make scVelo up to 0.3.4 run on NumPy from 2.4 and pandas from 3, for the enclosed calls."""
    with ExitStack() as stack:

        def swap(module: str, name: str, value: Any) -> None:
            stack.enter_context(patch.object(import_module(f"scvelo.tools.{module}"), name, value))

        old = _release(import_module("scvelo")) <= (0, 3, 4)
        if old and mode == "stochastic" and _release(np) >= (2, 4):
            # It assigns the solution of a 1 x 1 system, an array, to a scalar.
            linalg = SimpleNamespace(pinv=lambda a: np.linalg.pinv(a)[0])
            swap("optimization", "np", SimpleNamespace(**vars(np) | {"linalg": linalg}))
        if old and mode == "dynamical" and _release(pd) >= (3,):
            # It passes a list to `pandas.unique`, and writes to the read-only arrays of columns.
            swap("_em_model_core", "make_unique_list", lambda names, **_: names)
            for module, name in READ_ONLY:
                swap(module, name, _copying(getattr(import_module(f"scvelo.tools.{module}"), name)))
        yield


def _copying(function: Any) -> Any:
    def copying(*args: Any, **kwargs: Any) -> list[Any]:
        return [a.copy() if isinstance(a, np.ndarray) else a for a in function(*args, **kwargs)]

    return copying


def _release(module: Any) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", module.__version__)[:3]))
