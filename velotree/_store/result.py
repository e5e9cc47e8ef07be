"""One tree's results in an AnnData: what each step has stored, and which steps have run."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core.cell_tree import Edges
from .._core.curves.traced import Pasts
from .._core.field.landmarks import Landmarks
from .._core.links.link import Link
from .._core.polylines import starting_at
from .._core.vectors import Array
from .._data import columns
from .._data.blocks import dense, is_dask
from .._data.checksums import digest
from .._data.structure import check_adata
from . import entries, migration
from .derived import DERIVED
from .entries import Entry, Input, Record
from .fields import Fields, Place, holds
from .keys import DEFAULT_STEM, FIELDS, FORMAT, SECTIONS, STEPS

OUTPUTS = STEPS | {name: derived.output for name, derived in DERIVED.items()}
# Fields that no other tool writes. Two of them show a result of ours whose `uns` was dropped.
DISTINCTIVE = {"smoothed", "projected", "local_dim", "varifold", "lineages"}


class Result(Fields):
    """The fields under one stem, with a copy of `uns[stem]`. Nothing is written until `commit`."""

    def __init__(self, adata: AnnData, stem: str) -> None:
        stored = _stored_entries(adata, stem)
        check_adata(adata, every_matrix=False)
        super().__init__(adata, stem)
        self.entries: Entry = {name: {} for name in (*SECTIONS, "steps")} | _in_memory(stored)
        if int(self.entries.setdefault("format", FORMAT)) < FORMAT:
            self.entries = migration.to_format_2(self.entries, self)
        self._foreign = self._foreign_fields()
        self._running: Entry = {}
        self.begun: set[str] = set()  # the steps that have run in this call

    def _foreign_fields(self) -> set[str]:
        """The fields whose keys hold someone else's data, as `X_scVI` does for the stem "scVI"."""
        if self.stem == DEFAULT_STEM:
            return set()
        ran = OUTPUTS.keys() & self.entries["steps"].keys()
        ours = {name for step in ran for name in OUTPUTS[step].fields}
        ours.update(str(self.entries.get("fields", "")).split())
        others = {name for name in FIELDS if holds(self.adata, self.place(name))} - ours
        return set() if len(others & DISTINCTIVE) > 1 else others

    # The steps

    def done(self, step: str) -> bool:
        """Whether a step has been run and its results are all there."""
        output = OUTPUTS[step]
        return (
            step in self.entries["steps"]
            and all(map(self.has, output.fields))
            and all(name in self.entries for name in output.entries)
        )

    def record(self, step: str) -> Record | None:
        """How a step was last run, if it was."""
        stored = self.entries["steps"].get(step)
        return None if stored is None else entries.record_from(stored)

    def begin(self, step: str, record: Record | None = None) -> None:
        """Clear what a step wrote before, and start to record what it writes now."""
        for name in OUTPUTS[step].fields:
            self.refuse_foreign(name)
        self.clear(step)
        self.begun.add(step)
        self._running = self.entries["steps"][step] = entries.record_entry(record or Record())

    def clear(self, step: str) -> None:
        """Remove all that one step wrote."""
        output = OUTPUTS[step]
        self.remove(map(self.place, filter(self.owns, output.fields + output.optional_fields)))
        for name in output.entries + output.optional_entries:
            self.entries.pop(name, None)
        for section, name in self._noted_by(step):
            self.entries[section].pop(name, None)
        self.entries["steps"].pop(step, None)

    def note(self, section: str, **values: Any) -> None:
        """Add to one of the `SECTIONS`, on behalf of the running step."""
        self.entries[section].update(values)
        self._running["wrote"] += "".join(f"{section}.{name} " for name in values)

    def warn_of(self, step: str) -> None:
        """Raise each warning that a step has noted."""
        for section, name in self._noted_by(step):
            if section == "diagnostics":
                _report.warn(self.diagnostics[name])

    def _noted_by(self, step: str) -> list[list[str]]:
        """The section and the name of each value that a step has noted."""
        wrote = self.entries["steps"].get(step, {}).get("wrote", "")
        return [note.split(".", 1) for note in str(wrote).split()]

    def commit(self) -> None:
        if self.stem != DEFAULT_STEM:
            self.entries["fields"] = " ".join(filter(self.has, FIELDS))
        self.stage(("uns", self.stem), self.entries)
        super().commit()

    def put(self, name: str, entry: Any) -> None:
        """Stage an entry, or its removal if it is empty."""
        if len(entry):
            self.entries[name] = entry
        else:
            self.entries.pop(name, None)

    # What the steps have noted

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.entries["params"])

    @property
    def quality(self) -> dict[str, Any]:
        return dict(self.entries["quality"])

    @property
    def diagnostics(self) -> dict[str, str]:
        return dict(self.entries["diagnostics"])

    @property
    def tuning(self) -> dict[str, pd.DataFrame]:
        return dict(self.entries["tuning"])

    def named_column(self, parameter: str) -> pd.Series | None:
        """The column of `obs` that a parameter names, if it was given and is still there."""
        if (name := self.params.get(parameter)) not in list(self.adata.obs.columns):
            return None
        return columns.column(self.adata, "obs", str(name))

    # The space

    @property
    def input(self) -> Input:
        """An empty one before any step has run."""
        return entries.input_from(self.entries.get("input", {"cells": ""}))

    @input.setter
    def input(self, source: Input) -> None:
        self.entries["input"] = entries.input_entry(source)

    @property
    def landmarks(self) -> Landmarks:
        return Landmarks(np.asarray(self.entries["landmarks"]), np.asarray(self.entries["anchor"]))

    @landmarks.setter
    def landmarks(self, marks: Landmarks) -> None:
        self.entries.update(landmarks=marks.cells, anchor=marks.anchor.astype(np.int32))

    @property
    def n_live(self) -> int:
        """The number of landmarks that have counts. They come first."""
        return len(self.landmarks.cells) - bool(self.input.n_empty)

    @property
    def weights(self) -> Array:
        """The weight of each component."""
        return np.asarray(self.entries["weights"])

    @weights.setter
    def weights(self, weights: Array) -> None:
        self.entries["weights"] = weights

    @property
    def weighted_position(self) -> Array:
        """Each cell's position, with each component scaled by its weight."""
        return np.asarray(self["position"] * self.weights.astype(np.float32))

    def at_landmarks(self, name: str) -> Array:
        return self[name][self.landmarks.cells].astype(float)

    def field(self, name: str) -> Array:
        """The landmarks' rows of a velocity field, which may be one that the user put there."""
        v, shape = self[name], self["position"].shape
        if v.shape != shape or not np.isfinite(v := v[self.landmarks.cells].astype(float)).all():
            raise ValueError(
                f"obsm[{self.key(name)!r}] must be finite, with the {shape[1]} columns of "
                f"obsm[{self.key('position')!r}]. Mend it, or delete it to have it computed again."
            )
        return v

    # The curves

    @property
    def pasts(self) -> Pasts:
        return entries.pasts_from(self.entries["curves"])

    @pasts.setter
    def pasts(self, pasts: Pasts) -> None:
        self.entries["curves"] = entries.pasts_entry(pasts)

    def curves_of(self, rows: Array) -> list[Array]:
        """The curve of each of some rows, from its cell on; or no points if it is masked."""
        stored, position, anchor = self.pasts.curves, self["position"], self.landmarks.anchor
        place = np.full(self.adata.n_obs, -1)
        place[self.kept] = np.arange(len(self.kept))
        return [
            starting_at(stored[anchor[i]], position[i]) if i >= 0 else position[:0]
            for i in place[rows]
        ]

    @property
    def links(self) -> list[Link]:
        return entries.links_from(self.entries.get("links", {}))

    @links.setter
    def links(self, links: list[Link]) -> None:
        self.put("links", entries.links_entry(links))

    @property
    def bridges(self) -> Array:
        """The two landmarks on the sides of each gap that is bridged."""
        return entries.pairs(self.entries.get("bridges"))

    @bridges.setter
    def bridges(self, bridges: Array) -> None:
        self.put("bridges", bridges.astype(np.int32))

    # The dissimilarity

    @property
    def features(self) -> Array:
        """The landmarks' varifold features, which may be some that the user put there."""
        stored, whole = self.at_landmarks("varifold"), self.wide_features
        if stored.ndim != 2 or not stored.size or not np.isfinite(stored).all():
            raise ValueError(
                f"obsm[{self.key('varifold')!r}] must be a matrix of finite numbers. Mend it, or "
                "delete it to have it computed again."
            )
        is_ours = whole is not None and np.array_equal(whole[:, : stored.shape[1]], stored)
        return np.asarray(whole, float) if is_ours else stored

    @property
    def wide_features(self) -> Array | None:
        """All columns of the landmarks' features, if `obsm` has room for the leading ones only."""
        return self.entries.get("varifold")

    @wide_features.setter
    def wide_features(self, features: Array) -> None:
        self.entries["varifold"] = features

    @property
    def has_matrix(self) -> bool:
        """Whether the dissimilarity is stored as a matrix, which new features have not outdated."""
        if not self.has("dissimilarity"):
            return False
        return bool(self.entries["steps"]["dissimilarity"].get("features") == digest(self.features))

    def vouch_for_matrix(self) -> None:
        """Record that any stored matrix is that of the present features."""
        self.entries["steps"]["dissimilarity"]["features"] = digest(self.features)

    def matrix(self) -> tuple[Array, Array]:
        """The stored dissimilarity, and the row of each landmark in it."""
        return dense(self.whole("dissimilarity")), self.kept[self.landmarks.cells]

    # The tree of cells

    @property
    def edges(self) -> Edges:
        stored = sparse.coo_array(self.whole("tree"))
        parent, length = np.full(len(self.kept), -1), np.zeros(len(self.kept))
        child = np.searchsorted(self.kept, stored.col)
        parent[child], length[child] = np.searchsorted(self.kept, stored.row), stored.data
        return Edges(parent, length)

    @property
    def fitted_edges(self) -> Edges | None:
        """The edges from before an edit or a given tip moved any."""
        stored = self.entries.get("fitted_tree")
        return stored and Edges(entries.indices(stored["parent"]), np.asarray(stored["length"]))

    @property
    def edits(self) -> list[str]:
        """Each change of `tl.edit` in a few words."""
        table = self.entries.get("edits")
        rows = [] if table is None else table[["action", "name", "to"]].to_numpy()
        return [f"{action} {name}" + f" to {to}" * bool(to) for action, name, to in rows]

    # What was carried over from a reference, under the user's keys

    def carry(self, place: Place, value: Any) -> None:
        """Stage a column or an embedding, and record that it is not the user's own."""
        self.stage(place, value)
        others = [
            known for known in self.entries.get("carried", ()) if known != _mark(place, value)
        ]
        self.entries["carried"] = np.array([*others, _mark(place, value)], object)

    def was_carried(self, place: Place) -> bool:
        """Whether a key still holds what `carry` put there."""
        slot, key = place
        value = (
            columns.column(self.adata, "obs", key)
            if slot == "obs"
            else columns.embedding(self.adata, key)
        )
        return _mark(place, value) in list(self.entries.get("carried", ()))

    # What is derived from the tree

    def findings(self, step: str) -> Entry:
        """The arrays that a call such as `tl.support` has stored; or none, if it has not run."""
        (name,) = OUTPUTS[step].entries
        return dict(self.entries.get(name, {}))

    def put_findings(self, step: str, findings: Entry) -> None:
        (name,) = OUTPUTS[step].entries
        self.entries[name] = entries.storable_findings(findings)


def _mark(place: Place, value: Any) -> str:
    """A checksum of a column or an embedding, with its place."""
    values = np.asarray(value, object if place[0] == "obs" else np.float32)
    return digest(np.array(place), values.astype(str) if place[0] == "obs" else values)


def _stored_entries(adata: AnnData, stem: str) -> Any:
    """`uns[stem]`, if it is ours and of a format that we can read."""
    if not isinstance(adata, AnnData):
        raise TypeError(f"Expected an AnnData, not {type(adata).__name__}.")
    if not isinstance(stem, str) or not stem or set(stem) & set("/\\"):
        raise ValueError(f"The key must be a name without slashes, not {stem!r}.")
    stored = adata.uns.get(stem, {})
    if not hasattr(stored, "get") or (len(stored) and "format" not in stored):
        raise ValueError(f"uns[{stem!r}] was not written by velotree. Use another key_added.")
    if int(stored.get("format", FORMAT)) > FORMAT:
        raise ValueError(
            f"uns[{stem!r}] has format {int(stored['format'])}, and this velotree reads up to "
            f"format {FORMAT}. Upgrade velotree, or use another key_added."
        )
    return stored


def _in_memory(stored: Any) -> Any:
    """A copy of the nested dictionaries that shares their arrays, with lazy ones loaded."""
    if isinstance(stored, pd.DataFrame):
        return stored
    if hasattr(stored, "to_memory"):
        return stored.to_memory()
    if hasattr(stored, "items"):
        return {name: _in_memory(value) for name, value in stored.items()}
    return stored.compute() if is_dask(stored) else stored
