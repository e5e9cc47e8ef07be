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
from .._core.parallel import progress
from .counts import Counts

PIECE_VALUES = 2**24  # scVelo holds about a dozen dense arrays of this size
READ_ONLY = (
    ("_em_model_core", "_read_pars"),
    ("_em_model_utils", "get_vars"),
    ("_em_model_utils", "get_latent_vars"),
)
NEIGHBORS = {"connectivities_key": "connectivities", "distances_key": "distances"}


def fit(counts: Counts, links: sparse.csr_matrix, mode: str) -> Iterator[AnnData]:
    """scVelo's results for consecutive genes. The dynamical model ranks genes, so it takes all."""
    import scvelo as scv

    n, width = counts.spliced.shape
    mean = links + sparse.identity(n, np.float32) - sparse.diags(links.diagonal())
    mean = (sparse.diags(1 / np.ravel(mean.sum(axis=1))) @ mean).astype(np.float32)
    n_pieces = 1 if mode == "dynamical" else min(-(-n * width // PIECE_VALUES), max(width // 50, 1))
    for genes in progress(np.array_split(np.arange(width), n_pieces), "velocity"):
        s, u = counts.spliced[:, genes], counts.unspliced[:, genes]
        layers = {
            "spliced": s,
            "unspliced": u,
            "Ms": (mean @ s).toarray(),
            "Mu": (mean @ u).toarray(),
        }
        work = AnnData(s, layers=layers, obsp={"connectivities": links, "distances": links})
        work.uns["neighbors"] = NEIGHBORS | {"params": {}}
        with _mended(mode):
            if mode == "dynamical":
                scv.tl.recover_dynamics(work, show_progress_bar=False)
            scv.tl.velocity(work, mode=mode)
        if "velocity_genes" not in work.var:  # scVelo leaves out a column of equal values
            work.var["velocity_genes"] = work.layers["Mu"].any(axis=0)
        yield work


@contextmanager
def contained() -> Iterator[None]:
    """Keep scVelo's chatter, and its use of the global random state, from the user."""
    import scvelo as scv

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
