"""The step that puts expression and velocity in one small space."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _check, _report
from .._aliases import Mask, Transform
from .._core.field import batches, landmarks, pca
from .._core.field.coherence import coherence
from .._core.parallel import meanwhile
from .._core.vectors import Array, single
from .._data import columns, covariates
from .._data.checksums import digest
from .._data.counts import Unsmoothed
from .._data.quality import PoorCells, Quality
from .._data.reduction import Reading, Remade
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

        with meanwhile(partial(source.checksums, result.kept)) as checksums:
            read, poor = self._read_healthy(result, cells, genes, rng)
            space, used = self._corrected(result, read, result.kept[~poor.either], rng)
            x, v = single(space.position), single(space.velocity, squared=False)
            space = replace(space, position=x, velocity=v)
            read = replace(read, space=space)  # so that the copies in double precision are freed
            marks = landmarks.select(x, v, space.weights, self.n_landmarks, rng)
        data, velocity = checksums()
        _check.enough_cells(len(marks.cells))
        if not v[marks.cells].any():
            raise ValueError(
                "Velocity is zero or NaN in every cell. Recompute it, or check its key."
            )
        x, v, marks = landmarks.with_empty(x, v, marks, read.empty)
        x, v, marks = landmarks.with_guests(x, v, marks, poor.either, poor.like)

        result["position"], result["velocity"] = x, v
        result.landmarks, result.weights = marks, space.weights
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
        _report.info("    using " + ", ".join(f"{name}={value!r}" for name, value in used.items()))

    def _read_healthy(
        self, result: Result, cells: Array, genes: Array, rng: np.random.Generator
    ) -> tuple[Reading, PoorCells]:
        """The space of the healthy cells, without ambient RNA; and which kept cells are poor.

        The counts are judged in a first space of all cells. For clean counts that is the last.
        """
        adata, scores = result.adata, covariates.names(self.covariates)

        def read_among(cells: Array, nuisance: averaging.Nuisance) -> Reading:
            remake = partial(self._remake, adata, nuisance, rng)
            options = self.n_comps, self.transform, scores, remake
            return self.source(adata).reduce(cells, genes, *options)

        read, poor = read_among(cells, averaging.Nuisance()), PoorCells.none(len(result.kept))
        if is_masked := _leaves_out_marked_cells(result):
            result["qc_pass"] = ~poor.either  # the mask must stay, so no more cells are marked
        if read.unsmoothed is None:
            return read, poor
        quality = Quality(adata, read.unsmoothed, genes, single(read.space.position))
        if not is_masked:
            poor = quality.find_poor_cells().among(~read.empty)
        if poor.either.any():
            result["qc_pass"] = ~poor.either & ~read.empty
        ambient = quality.contamination() if quality.is_contaminated else None
        nuisance = averaging.Nuisance(ambient, quality.has_small_cells)
        if poor.either.any() or nuisance.cause:
            read = read_among(np.isin(np.arange(adata.n_obs), result.kept[~poor.either]), nuisance)

        result.note("quality", depth=quality.depth)
        if quality.soup:
            result.note("quality", ambient=quality.soup.share)
        is_cleaned = read.used.get("moments_retaken") == averaging.AMBIENT_RNA
        warned = input_warnings.count_warnings(quality, is_cleaned=is_cleaned)
        warned |= input_warnings.poor_cell_warnings(poor, result.key("qc_pass"))
        result.note("diagnostics", **warned)
        return read, poor

    def _corrected(
        self, result: Result, read: Reading, rows: Array, rng: np.random.Generator
    ) -> tuple[pca.Space, dict[str, Any]]:
        """The space without the covariates and the batches, and all parameters that were used.
        `rows` are those that were read."""
        space, used, live = read.space, dict(read.used), rows[~read.empty]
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
        self,
        adata: AnnData,
        nuisance: averaging.Nuisance,
        rng: np.random.Generator,
        counts: Unsmoothed,
        molecule: float,
    ) -> Remade | None:
        """New moments and the reason for them, if the user's were taken over poor neighbours."""
        rows, scores = np.flatnonzero(counts.cells), None
        if names := covariates.names(self.covariates):
            scores = np.zeros((adata.n_obs, len(names)), np.float32)
            scores[rows] = covariates.read(adata, names, rows)
        cause = nuisance.cause or averaging.misleading_neighbours(counts, molecule, scores)
        if not cause:
            return None
        _report.info(
            f"    the moments' neighbours were chosen by the {cause}, so positions are averaged "
            "again over neighbours in the logged counts; velocity, layers and neighbours are kept"
        )
        batch = None if self.batch_key is None else columns.batches(adata, self.batch_key, rows)
        seed = int(rng.integers(2**31))
        moments = averaging.retake_moments(counts, molecule, scores, batch, nuisance, seed)
        soup = nuisance.ambient and nuisance.ambient.in_moments(counts.moments, counts.genes)
        return Remade(moments, cause, soup)


def _leaves_out_marked_cells(result: Result) -> bool:
    """Whether `mask_obs` leaves out the cells that an earlier run marked as poor."""
    if (key := result.key("qc_pass")) not in list(result.adata.obs.columns):
        return False
    passed = columns.flags(columns.column(result.adata, "obs", key))
    return bool(passed[result.kept].all() and not passed.all())
