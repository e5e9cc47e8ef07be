"""The step that follows each cell backward."""

from dataclasses import dataclass

import numpy as np

from .. import _report
from .._aliases import Root
from .._arguments import columns, roots
from .._core.curves import quality, timing
from .._core.curves.tracing import Trace
from .._core.graph.origin import Hints
from . import diagnose
from .base import positive
from .flavors import Flavored
from .workspace import Workspace


@dataclass(frozen=True, kw_only=True)
class Curves(Flavored):
    name = "curves"
    root: Root | None = None
    time_key: str | None = None
    connect: bool | None = None
    step: float | None = None
    margin: float | None = None

    def check(self, result: Workspace) -> None:
        positive(step=self.step, margin=self.margin)
        if not isinstance(self.connect, bool | np.bool_ | None):
            raise ValueError(f"`connect` must be True, False or None, not {self.connect!r}.")
        if self.root is not None:
            roots.parts(result.adata, self.root)
        if self.time_key is not None:
            columns.times(result.adata, self.time_key)

    def run(self, result: Workspace, rng: np.random.Generator) -> None:
        marks, wanted, time = result.landmarks, [], None
        if self.root is not None:
            wanted = result.among_kept(roots.parts(result.adata, self.root), "root")
        if self.time_key is not None:
            time = columns.times(result.adata, self.time_key)[result.kept]
            result.note("params", time_key=self.time_key)
        connect = None if self.connect is None else bool(self.connect)
        if connect is not None:
            result.note("params", connect=connect)
        hints = Hints.of(marks, wanted, time, connect)
        trace, agreement, edges = self.method(result).curves(result, hints, self.step, self.margin)
        first = timing.root_cells(trace, marks, wanted)
        result.uns["curves"] = {
            "points": trace.curves.points.astype(np.float32),
            "offsets": trace.curves.offsets,
            "root": trace.root,
            "roots": first,
            "time": timing.times(trace, marks, result["position"], result.weights, first),
            "bridges": np.array([bridge.ends for bridge in trace.bridges], np.int32).ravel(),
        }
        if edges is not None:
            result.uns["curves"]["edges"] = edges
        result["outlier"] = trace.outlier[marks.anchor]
        result["agreement"] = agreement[marks.anchor]
        largest = np.unique(trace.root, return_counts=True)[1].argmax()
        name = str(result.adata.obs_names[result.kept[first[largest]]])
        result.note("diagnostics", **diagnose.root_warnings(result.uns, name))
        result.note("diagnostics", **diagnose.shape_warnings(result.uns["quality"], result.links))
        arms = sum(trace.root[link.tail] != trace.root[link.head] for link in result.links)
        result.note("diagnostics", **diagnose.origin_warnings(0 if wanted else arms))
        _note_gaps(result, trace, hints)


def _note_gaps(result: Workspace, trace: Trace, hints: Hints) -> None:
    """Tell of the gaps that were left open, and of those that were bridged."""
    merging = [link.tail for link in result.links if link.kind == "merge"]
    explained = np.r_[np.flatnonzero(result.near.alone), merging].astype(int)
    trees = (np.flatnonzero(trace.root == root) for root in np.unique(trace.root))
    rooted = np.array([cells[0] for cells in trees if hints.inside(cells)], int)
    apart = quality.separate(trace.root, result.landmarks.anchor, rooted, explained)
    count, beyond = len(trace.bridges), quality.bridged(trace.bridges, trace.time)
    result.note("quality", separate=apart, bridged=beyond)
    result.note("diagnostics", **diagnose.forest_warnings(apart, hints.connect))
    result.note("diagnostics", **diagnose.bridge_warnings(count, beyond, hints.connect))
    if count:
        _report.info(f"    bridged {count} of the gaps between cells; vt.pl.tree draws them dashed")
