"""What goes into a call of scVelo and what comes out, and leaving the process as it was."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numba
import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse
from threadpoolctl import threadpool_limits

from .. import _report
from .._core.vectors import Array
from .neighbours import NEIGHBORS


@dataclass(frozen=True)
class VelocityFit:
    """A model's results for the fitted genes, under scVelo's keys."""

    var: pd.DataFrame
    uns: dict[str, Any]
    varm: dict[str, Array] = field(default_factory=dict)
    layers: dict[str, Array] = field(default_factory=dict)  # if they do not follow from `var`


def scvelo_input(layers: dict[str, Any], graph: sparse.csr_matrix) -> AnnData:
    """An AnnData of these layers, with `graph` where scVelo looks for neighbours."""
    obsp = dict.fromkeys(NEIGHBORS.values(), graph)
    uns: dict[str, Any] = {"neighbors": NEIGHBORS | {"params": {}}}
    return AnnData(layers["Ms"], layers=layers, obsp=obsp, uns=uns)


@contextmanager
def contained(threads: int) -> Iterator[None]:
    """Bind scVelo and scanpy to `threads`, quieten them, and restore the global random state.

    Most of that belongs to the whole process, so a second recipe waits its turn.
    """
    with _report.only_warnings(), ExitStack() as undo:
        settings = _report.import_scvelo().settings
        undo.callback(setattr, settings, "verbosity", settings.verbosity)
        settings.verbosity = _report.verbosity() if _report.verbosity() >= 2 else 0
        undo.callback(np.random.set_state, np.random.get_state())  # noqa: NPY002
        undo.callback(numba.set_num_threads, numba.get_num_threads())
        numba.set_num_threads(min(threads, numba.get_num_threads()))
        undo.enter_context(threadpool_limits(numba.get_num_threads(), "openmp"))
        yield
