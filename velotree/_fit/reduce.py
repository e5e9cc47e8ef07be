"""The step that puts expression and velocity in one small space."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _check, _report
from .._aliases import Mask, Transform
from .._core.field import batches, landmarks, pca
from .._core.field.coherence import coherence
from .._core.vectors import Array, single
from .._data import columns, covariates
from .._data.checksums import digest
from .._data.counts import Unsmoothed
from .._data.quality import Quality
from .._data.reduction import Reading
from .._data.source import Source
from .._recipe import averaging
from .._store.entries import Input
from .._store.result import Result
from . import input_warnings, tree_warnings
from .step import KeptStep, check_among, check_at_least
from .workspace import Workspace

MOST_LANDMARKS = 20_000
OF_LAYERS = ("vkey", "xkey", "transform", "mask_var")  # arguments that `velocity_rep` leaves idle


@dataclass(frozen=True, kw_only=True)
class Reduce(KeptStep):
    name = "reduce"
    vkey: str | None = None
    xkey: str | None = None
    transform: Transform | None = None
    use_rep: str | None = None
    velocity_rep: str | None = None
    batch_key: str | None = None
    covariates: str | Sequence[str] | None = None
    mask_obs: Mask | None = None
    mask_var: Mask | None = None
    n_comps: int | None = None
    n_landmarks: int | None = None

    def check(self, result: Result) -> None:
        check_at_least(1, n_comps=self.n_comps)
        check_at_least(_check.FEWEST_CELLS, n_landmarks=self.n_landmarks)
        check_among(Transform, transform=self.transform)
        if self.batch_key is not None:
            columns.column(result.adata, "obs", self.batch_key)
        for name in covariates.names(self.covariates):
            covariates.column(result.adata, name)
        if (count := min(self.n_landmarks or 0, result.adata.n_obs)) > MOST_LANDMARKS:
            raise ValueError(
                f"That many landmarks need a {count**2 * 4 / 2**30:.1f} GiB matrix. Keep "
                f"`n_landmarks` at or under {MOST_LANDMARKS:,}; the other cells are placed on the "
                "landmarks' tree."
            )

    def source(self, adata: AnnData) -> Source:
        return Source.find(adata, self.xkey, self.vkey, self.use_rep, self.velocity_rep)

    def run(self, work: Workspace, rng: np.random.Generator) -> None:
        result = work.result
        adata, source = result.adata, self.source(result.adata)
        if self.velocity_rep is not None:
            idle = [name for name in OF_LAYERS if name in self.given()]
            result.note("diagnostics", **tree_warnings.unused_warnings(idle, "velocity_rep"))
        cells = columns.mask(adata, "obs", self.mask_obs)
        genes = columns.mask(adata, "var", self.mask_var)
        result.kept = np.flatnonzero(cells)

        scores, remake = covariates.names(self.covariates), partial(self._remake, adata, rng)
        read = source.reduce(cells, genes, self.n_comps, self.transform, scores, remake)
        space, used = self._corrected(result, read, rng)
        x, v = single(space.position), single(space.velocity, squared=False)
        marks = landmarks.select(x, v, space.weights, self.n_landmarks, rng)
        _check.enough_cells(len(marks.cells))
        if not v[marks.cells].any():
            raise ValueError(
                "Velocity is zero or NaN in every cell. Recompute it, or check its key."
            )
        x, v, marks = landmarks.with_empty(x, v, marks, read.empty)

        result["position"], result["velocity"] = x, v
        result.landmarks, result.weights = marks, space.weights
        data, velocity = source.checksums(result.kept)
        names = np.asarray(adata.var_names, dtype=object)
        result.input = Input(
            cells=digest(x),
            data=data,
            velocity=velocity,
            genes=np.sort(names[[] if read.genes is None else read.genes]),
            left_out=names[~genes],
            n_empty=int(read.empty.sum()),
        )
        result.note("params", **used, n_comps=x.shape[1], n_landmarks=len(marks.cells))
        rank = np.arange(1, len(space.spectrum) + 1)
        result.note("tuning", spectrum=pd.DataFrame({"n_comps": rank, "variance": space.spectrum}))
        local, drift = coherence(x[marks.cells].astype(float), v[marks.cells].astype(float))
        result.note("quality", coherence=local, drift=drift)
        result.note("diagnostics", **input_warnings.input_warnings(read, local, len(marks.cells)))
        _check_counts(result, read, genes, x)
        _report.info("    using " + ", ".join(f"{name}={value!r}" for name, value in used.items()))

    def _corrected(
        self, result: Result, read: Reading, rng: np.random.Generator
    ) -> tuple[pca.Space, dict[str, Any]]:
        """The space without the covariates and the batches, and all parameters that were used."""
        space, used, live = read.space, dict(read.used), result.kept[~read.empty]
        if scores := covariates.names(self.covariates):
            space = covariates.from_space(space, covariates.read(result.adata, scores, live))
            used["covariates"] = np.array(scores, object)
        if self.batch_key is not None:
            batch, before = columns.batches(result.adata, self.batch_key, live), space.position
            space = pca.without_batches(space, batch, int(rng.integers(2**31)))
            erased = batches.erased(before, space.position, batch)
            result.note("quality", erased=erased)
            result.note("diagnostics", **input_warnings.batch_warnings(erased))
            used["batch_key"] = self.batch_key
        return space, used

    def _remake(
        self, adata: AnnData, rng: np.random.Generator, counts: Unsmoothed, molecule: float
    ) -> tuple[averaging.RetakenMoments, str] | None:
        """New moments and the reason for them, if the user's were taken over poor neighbours."""
        rows, scores = np.flatnonzero(counts.cells), None
        if names := covariates.names(self.covariates):
            scores = np.zeros((adata.n_obs, len(names)), np.float32)
            scores[rows] = covariates.read(adata, names, rows)
        if not (cause := averaging.misleading_neighbours(counts, molecule, scores)):
            return None
        _report.info(
            f"    the moments' neighbours were chosen by the {cause}, so positions are averaged "
            "again over neighbours in the logged counts; velocity, layers and neighbours are kept"
        )
        batch = None if self.batch_key is None else columns.batches(adata, self.batch_key, rows)
        return averaging.retake_moments(
            counts, molecule, scores, batch, int(rng.integers(2**31))
        ), cause


def _check_counts(result: Result, read: Reading, genes: Array, position: Array) -> None:
    """Warn of poor counts, and mark the cells concerned in a column that `mask_obs` takes."""
    adata, key, live = result.adata, result.key("qc_pass"), ~read.empty
    masked = False
    if key in list(adata.obs.columns):
        before = columns.flags(columns.column(adata, "obs", key))
        masked = bool(before[result.kept].all() and not before.all())
    if masked:  # The marked cells are left out, so the mask must stay, and no more are marked.
        result["qc_pass"] = np.ones_like(live)
    if read.unsmoothed is None:
        return
    quality = Quality.of(adata, read.unsmoothed, genes, position[live], outliers=not masked)
    if (poor := quality.shallow | quality.broken).any():
        passed = live.copy()
        passed[live] = ~poor
        result["qc_pass"] = passed
    result.note("quality", depth=quality.depth)
    if quality.ambient:
        result.note("quality", ambient=quality.ambient.share)
    result.note("diagnostics", **input_warnings.count_warnings(quality, key))
