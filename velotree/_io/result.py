"""The results in an AnnData, as the method's own types, and whether they still fit the data."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .. import _report
from .._core import forests, varifold
from .._core.field.landmarks import Landmarks
from .._core.lineages.segments import Segments
from .._core.links.link import Link
from .._core.polylines import Curves
from .._core.vectors import Array
from .._expression.source import velocity_sums
from .._scheduling.blocks import dense
from . import links, names
from .fingerprint import digest
from .keys import OUTPUTS, with_dependents
from .store import Store


class Result(Store):
    """One tree's results."""

    @classmethod
    def current(cls, adata: AnnData, stem: str, *steps: str) -> Self:
        """The results, if `steps` have been run and still fit the data."""
        result = cls(adata, stem)
        result.require(*steps)
        return result

    @property
    def params(self) -> dict[str, Any]:
        return dict(self.uns["params"])

    @property
    def landmarks(self) -> Landmarks:
        return Landmarks(np.asarray(self.uns["landmarks"]), np.asarray(self.uns["anchor"]))

    @property
    def is_placed(self) -> bool:
        """Whether the cells were put on another tree by `tl.ingest`."""
        return "placed" in self.uns["input"]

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

    @property
    def n_empty(self) -> int:
        """The number of cells without counts. The last landmark stands for them, if any."""
        return int(self.uns["input"].get("n_empty", 0))

    @property
    def weights(self) -> Array:
        """Of the components. Results from before there were any have them all equal."""
        return np.asarray(self.uns.get("weights", np.ones(self.params["n_comps"])))

    @property
    def links(self) -> list[Link]:
        return links.read(self.uns.get("links", {}))

    @property
    def curves(self) -> Curves:
        return Curves(self.uns["curves"]["points"], self.uns["curves"]["offsets"])

    @property
    def features(self) -> Array:
        """The landmarks' varifold features, which may be some that the user put there."""
        stored, whole = self.at_landmarks("varifold"), self.uns.get("varifold")
        if stored.ndim != 2 or not stored.size or not np.isfinite(stored).all():
            raise ValueError(
                f"obsm[{self.key('varifold')!r}] must be a matrix of finite numbers. Mend it, or "
                "delete it to have it computed again."
            )
        # With many cells, obsm has room for the leading columns only.
        is_ours = whole is not None and np.array_equal(whole[:, : stored.shape[1]], stored)
        return np.asarray(whole, float) if is_ours else stored

    @property
    def has_matrix(self) -> bool:
        """Whether the dissimilarity is stored as a matrix, which new features have not outdated."""
        written = self.uns["steps"]["dissimilarity"].get("features")
        return self.has("dissimilarity") and written in (None, digest(self.features))

    def dissimilarity(self, which: Array) -> tuple[Array, Array]:
        """A matrix that holds some of the landmarks, and their rows in it."""
        if not self.has_matrix:
            return varifold.distances(self.features[which], np.float32), np.arange(len(which))
        return dense(self.whole("dissimilarity")), self.kept[self.landmarks.cells[which]]

    def tree(self) -> tuple[Array, Array]:
        """Each cell's parent, and the length of the edge from it."""
        edges = sparse.coo_array(self.whole("tree"))
        parent, length = np.full(len(self.kept), -1), np.zeros(len(self.kept))
        child = np.searchsorted(self.kept, edges.col)
        parent[child], length[child] = np.searchsorted(self.kept, edges.row), edges.data
        return parent, length

    def descent(self) -> tuple[Array, Array]:
        """Each cell's parent, and a time that never falls along an edge.

        The paper's tree can run against curve length, so it is the latest on the way down.
        """
        above = self.tree()[0]
        return above, forests.accumulate(above, self.uns["curves"]["time"], np.maximum)

    def segments(self) -> Segments:
        """Their names are those in `obs`, so that users may rename them.

        The tables in `obsm` take any new names, when a call that writes has ended.
        """
        stored, column = self.uns["segments"], pd.Categorical(self.whole("segment"))[self.kept]
        if (codes := stored.get("of_cell")) is None:
            codes = names.former_codes(column, stored, None if self.is_placed else self["lineages"])
        noted = self.adata.uns.get(names.NOTE.format(self.key("segment")))
        if codes is None or (now := names.matched(column, codes, stored["name"], noted)) is None:
            raise ValueError(
                f"obs[{self.key('segment')!r}] was edited: its cells are grouped differently, and "
                "only new names can be followed. Put the column back, or rerun vt.tl.lineages. "
                "Then add, drop or merge branches with vt.tl.edit."
            )
        tree = self.arrange(now, np.asarray(codes, np.int64), self["pseudotime"])
        fates = [now[s] for s in tree.last if tree.is_fate[s]]
        for name, own in (("lineages", tree.lineages), ("fates", fates)):
            table, wanted = self.adata.obsm.get(self.key(name)), names.headings(own)
            outdated = isinstance(table, pd.DataFrame) and list(table.columns) != wanted
            if outdated and self.has(name) and self.whole(name).shape[1] == len(wanted):
                self[name] = pd.DataFrame(self[name], columns=wanted)
        return tree

    def put_segments(self, labels: list[str], codes: Array, weights: Array) -> None:
        """Stage the names of the stored segments, and each cell's segment and lineage weights."""
        stored = self.uns["segments"]
        stored |= {"name": np.array(labels, object), "of_cell": codes.astype(np.int16)}
        self["segment"] = pd.Categorical.from_codes(codes, labels)
        key = names.NOTE.format(self.key("segment"))
        self.remove([("uns", key)])
        if not np.bincount(codes, minlength=len(labels)).all():
            self.stage_foreign("uns", key, names.note(self.key("segment"), labels))
        lineages = names.headings(labels[s] for s in stored["last"])
        self["lineages"] = pd.DataFrame(weights, columns=lineages)

    def begin(self, step: str, record: dict[str, Any]) -> None:
        """Undo any edits first, if the step leads to new branches."""
        if "lineages" in with_dependents(step) and "edits" in self.uns:
            self._discard_edits(from_the_start=step == "reduce")
        super().begin(step, record)

    def _discard_edits(self, *, from_the_start: bool) -> None:
        """With a warning. Cells that were taken out stay out, unless all steps run again."""
        edits = self.uns.pop("edits")
        lasting = edits[edits["action"].isin([] if from_the_start else ["drop", "subtree"])]
        if (edits["action"] != "subtree").any():
            dropped = " Dropped cells stay out until you rerun vt.tl.tree."
            _report.warn(
                "The branches are found afresh, which discards the edits of vt.tl.edit. To keep "
                f"both trees, pass copy=True.{dropped * ('drop' in set(lasting['action']))}"
            )
        if len(lasting):
            self.uns["edits"] = lasting.reset_index(drop=True)

    def arrange(self, labels: list[str], codes: Array, time: Array) -> Segments:
        """The stored segments and links, with these names, cells and times."""
        stored = self.uns["segments"]
        ends = zip(self.links, stored.get("link_ends", ()), strict=True)
        found = [replace(k.within(self.landmarks.cells), tail=a, head=b) for k, (a, b) in ends]
        idle = codes[self.landmarks.cells[-1]] if self.n_empty else -1
        joined = codes[np.array([(k.tail, k.head) for k in found], int).reshape(-1, 2)]
        known = self.uns["input"].get("placed", {"link_ends": joined, "idle": idle})
        shape = stored["parent"], stored["last"]
        probability = np.full(len(labels), np.nan)
        probability[stored["last"]] = stored.get("probability", np.nan)
        shores = np.asarray(self.uns["curves"].get("bridges", ()), int).reshape(-1, 2)
        shores = self.landmarks.cells[shores]
        return Segments(
            labels,
            *shape,
            codes,
            time,
            found,
            known["link_ends"],
            int(known["idle"]),
            known.get("end"),
            probability,
            np.take_along_axis(shores, np.argsort(time[shores], axis=1), axis=1),
            stored.get("span"),
        )

    def among_kept(self, parts: list[Array], what: str) -> list[Array]:
        """Sets of rows as numbers of kept cells, without those sets that are all masked."""
        place = np.full(self.adata.n_obs, -1)
        place[self.kept] = np.arange(len(self.kept))
        if not (found := [own for part in parts if len(own := place[part][place[part] >= 0])]):
            raise ValueError(f"The {what} is left out by mask_obs or an edit. Choose another.")
        return found

    def done(self, step: str) -> bool:
        """Whether a step has been run and its results are all there."""
        spec = OUTPUTS[step]
        present = all(map(self.has, spec.fields)) and all(e in self.uns for e in spec.entries)
        return step in self.uns["steps"] and present

    def same_cells(self) -> bool:
        return bool(digest(self["position"]) == self.uns["input"]["cells"])

    def require(self, *steps: str) -> None:
        """Refuse results that are missing, or that no longer fit the cells or their velocity."""
        option = "" if self.stem == "velotree" else f", key_added={self.stem!r}"
        for step in (*steps, "reduce"):
            if not self.done(step):
                own = step in ("support", "rank_genes", "compare", "fates", "modules")
                if not own and self.done("reduce") and self.is_placed:
                    raise KeyError(
                        "These cells were placed on a reference by vt.tl.ingest, and have no "
                        f"result of vt.{OUTPUTS[step].call}. Use the reference, or run "
                        "vt.tl.tree(adata) for a tree of their own."
                    )
                call = OUTPUTS[step].call if own else "tl.tree"
                raise KeyError(
                    f"adata has no result of vt.{OUTPUTS[step].call} under {self.stem!r}. "
                    f"Run vt.{call}(adata{option}) first."
                )
        if not self.same_cells():
            cause = "The cells have been subset, reordered or joined"
        elif not self._same_velocity():
            cause = "The velocity has changed"
        else:
            return
        call = "ingest(adata, adata_ref" if self.is_placed else "tree(adata"
        raise ValueError(f"{cause} since velotree ran. Rerun vt.tl.{call}{option}).")

    @property
    def has_velocity(self) -> bool:
        """Whether the velocity that the tree was built on is still there."""
        vkey, rep = self.params.get("vkey"), self.params.get("velocity_rep")
        return rep in self.adata.obsm if rep else bool(vkey) and vkey in self.adata.layers

    def _same_velocity(self) -> bool:
        """Dropping genes, or the velocity itself, leaves a tree true. Changing it does not."""
        if not self.has_velocity:
            return True
        vkey, rep = self.params.get("vkey"), self.params.get("velocity_rep")
        now = velocity_sums(self.adata, vkey, rep, self.kept)
        return bool(np.isin(now, self.uns["input"]["velocity"]).all())
