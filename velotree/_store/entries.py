"""The entries of `uns[stem]`, to and from the types that the rest of the package uses.

Whatever is stored must survive h5ad, zarr and R. So an entry holds only text, numbers of which no
integer needs over 32 bits, arrays of those, and DataFrames. An array that would be empty is left
out here. A table is a dictionary of columns, and a reader passes over those that it does not know.
"""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, TypeAlias

import numpy as np

from .._core.curves.traced import Pasts
from .._core.fates.candidates import Candidate
from .._core.links.link import Link
from .._core.polylines import Curves
from .._core.vectors import Array

Entry: TypeAlias = dict[str, Any]

CANDIDATE_COLUMNS = (
    *("tip", "found_as", "probability", "accepted", "decided_by"),
    *("evidence", "segment", "name", "merged"),
)
LINK_COLUMNS = ("kind", "strength", "tail", "head")


def _nothing() -> Array:
    return np.empty(0, object)


@dataclass(frozen=True)
class Input:
    """What a result was computed from."""

    cells: str  # a checksum of the positions
    data: str = ""  # and of all that was read to compute them
    velocity: Array = field(default_factory=_nothing)  # a checksum of each gene's
    genes: Array = field(default_factory=_nothing)  # whose counts can be read beside the moments
    left_out: Array = field(default_factory=_nothing)  # the genes that `mask_var` left out
    dropped: Array = field(default_factory=_nothing)  # the cells that an edit has masked
    n_empty: int = 0  # cells without counts, for which the last landmark stands
    is_cut: bool = False  # whether cells were taken out of the tree
    is_placed: bool = False  # whether `tl.ingest` put the cells on another tree


@dataclass(frozen=True)
class Record:
    """How a step was run. Arguments are as JSON would return them."""

    given: dict[str, Any] = field(default_factory=dict)
    lends: dict[str, Any] = field(default_factory=dict)  # to a later `tl.tree`
    seed: int = 0
    lent_seed: int = 0  # likewise
    named: str = ""  # a checksum of the columns and cells that its arguments name
    read: str = ""  # and of what it took from the step before it
    outdated: str = ""  # why no later step may build on it, if none may


def storable(entry: Mapping[str, Any]) -> Entry:
    """An entry without None and empty arrays, with text as objects and integers in 32 bits."""
    out = {}
    for name, value in entry.items():
        if value is None or (isinstance(value, np.ndarray) and not value.size):
            continue
        kind = value.dtype.kind if isinstance(value, np.ndarray) else ""
        out[name] = (
            value.astype({"U": object, "i": np.int32}[kind]) if kind in ("U", "i") else value
        )
    return out


def storable_findings(findings: Mapping[str, Any]) -> Entry:
    """`storable`, also in the tables that the findings hold. One that is empty is left out."""
    tables = {
        name: storable(each) or None for name, each in findings.items() if isinstance(each, dict)
    }
    return storable({**findings, **tables})


def indices(stored: Any) -> Array:
    """Stored numbers of cells, landmarks or segments."""
    return np.atleast_1d(np.asarray(stored, np.int64))


def pairs(stored: Any) -> Array:
    """Stored pairs of such numbers, of which there may be none."""
    return indices(() if stored is None else stored).reshape(-1, 2)


def input_entry(source: Input) -> Entry:
    return storable(vars(source))


def input_from(entry: Entry) -> Input:
    return Input(**_known_to(Input, entry))


def record_entry(record: Record) -> Entry:
    """A step's record as text, with room for the list of what the step writes."""
    return {"record": json.dumps(vars(record), sort_keys=True), "wrote": ""}


def record_from(entry: Entry) -> Record:
    return Record(**_known_to(Record, json.loads(entry["record"])))


def _known_to(kind: type[Input | Record], entry: Entry) -> Entry:
    return {each.name: entry[each.name] for each in fields(kind) if each.name in entry}


def pasts_entry(pasts: Pasts) -> Entry:
    curves = {
        "points": pasts.curves.points.astype(np.float32, copy=False),
        "offsets": pasts.curves.offsets,
    }
    return storable(curves | {name: a for name, a in vars(pasts).items() if name != "curves"})


def pasts_from(entry: Entry) -> Pasts:
    return Pasts(
        Curves(np.asarray(entry["points"], np.float32), indices(entry["offsets"])),
        root=indices(entry.get("root", ())),
        roots=indices(entry.get("roots", ())),
        time=np.asarray(entry.get("time", ()), float),
        neighbours=entry.get("neighbours"),
        shift=entry.get("shift"),
    )


def candidates_entry(candidates: Sequence[Candidate]) -> Entry:
    return _table(candidates, CANDIDATE_COLUMNS)


def candidates_from(entry: Entry) -> list[Candidate]:
    return [Candidate(**row) for row in _rows(entry, CANDIDATE_COLUMNS)]


def links_entry(links: Sequence[Link]) -> Entry:
    return _table([replace(link, cells=np.unique(link.cells)) for link in links], LINK_COLUMNS)


def links_from(entry: Entry) -> list[Link]:
    return [Link(**row) for row in _rows(entry, LINK_COLUMNS)]


def _table(rows: Sequence[Candidate | Link], columns: Sequence[str]) -> Entry:
    """A column for each attribute, and the `cells` of all rows end to end."""
    if not rows:
        return {}
    table = {name: np.array([getattr(row, name) for row in rows]) for name in columns}
    table["cells"] = np.concatenate([row.cells for row in rows])
    table["n_cells"] = np.array([len(row.cells) for row in rows])
    return storable(table)


def _rows(table: Entry, columns: Sequence[str]) -> list[dict[str, Any]]:
    """The attributes of each row of such a table."""
    if not table:
        return []
    values = {name: np.asarray(table[name]).tolist() for name in columns}
    values["cells"] = np.split(indices(table.get("cells", ())), np.cumsum(table["n_cells"])[:-1])
    return [dict(zip(values, row, strict=True)) for row in zip(*values.values(), strict=True)]
