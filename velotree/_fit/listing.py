"""The candidates of a tree: the name and the cells of each, and why it is or is not a lineage."""

import math
from dataclasses import replace

import numpy as np

from .. import _report
from .._core.fates.candidates import Candidate
from .._core.tree import Tree
from .._core.vectors import Array
from .._store.names import unused
from .._store.result import Result
from . import naming

# What each measure says when it speaks for a candidate, and when it speaks against it.
MEANINGS = {
    "separation": (
        "it differs from the other routes far more than their own cells do",
        "it differs from the other routes little more than their own cells do",
    ),
    "distance": (
        "it lies far from the routes to the other fates",
        "it lies close to the route to another fate",
    ),
    "passage": (
        "no route to another fate runs through it",
        "the route to another fate runs through it",
    ),
    "lateness": ("it lies late in the tree", "it lies early, among the progenitors"),
    "divergence": (
        "the field leads it away from the other routes",
        "the field does not lead it away from the other routes",
    ),
    "size": ("its branch has many cells", "its branch has few cells"),
}
ON_LINK = {"cycle": "it lies on a cycle", "merge": "it lies on a route that merges into another"}
# What the verdict on its last segment adds to the reason for a lineage.
ON_VELOCITY = {
    "supports": "The velocity runs along its branch.",
    "contradicts": "The velocity runs against its branch, so it rests on expression alone.",
    "unclear": "The velocity along its branch is unclear, so it rests on expression alone.",
    "none": "No velocity was measured, so it rests on expression alone.",
}
FILLER = "no search proposed it, and it is listed only because it lies far from the known lineages"


def named_candidates(result: Result, tree: Tree) -> list[Candidate]:
    """The candidates of a tree, and one for each lineage that has none. All have distinct names.

    A lineage has the name of its last segment. Any other is named as a fate would be, or with a
    number if there are no groups. An edit that reshapes the tree stores these names.
    """
    known = {candidate.segment for candidate in tree.candidates}
    lacking = [lineage for lineage, last in enumerate(tree.last) if last not in known]
    rows = [*tree.candidates, *(_candidate_of(tree, lineage) for lineage in lacking)]
    rows = [row for row in rows if tree.idle < 0 or row.segment != tree.idle]
    return with_names(result, tree, rows)


def _candidate_of(tree: Tree, lineage: int) -> Candidate:
    """A candidate that stands for a lineage, with the landmarks of its last segment."""
    marks, last = tree.landmarks, int(tree.last[lineage])
    own = np.flatnonzero(tree.of_cell[marks.cells] == last)
    return Candidate(
        tip=int(marks.anchor[tree.tips[lineage]]),
        cells=own[np.argsort(-tree.time[marks.cells[own]], kind="stable")],
        found_as="cell",
        probability=tree.tip_probability[lineage],
        accepted=True,
        evidence=tree.tip_evidence[lineage],
        segment=last,
    )


def with_names(result: Result, tree: Tree, rows: list[Candidate]) -> list[Candidate]:
    """Candidates of a tree, with a name for each that lacks one."""
    names = [tree.names[row.segment] if row.segment >= 0 else row.name for row in rows]
    taken = list(tree.names)
    cells = [naming.later_half(tree.cells_on(s), tree.time) for s in range(len(tree))]
    for i, row in enumerate(rows):
        if row.segment < 0 and row.name:
            names[i] = unused(row.name, taken)  # a segment may have been given its name since
            taken.append(names[i])
            cells.append(members(tree, row))

    groups, wishes = naming.labels(result), []
    for i in (nameless := [i for i, name in enumerate(names) if not name]):
        own, number = members(tree, rows[i]), f"C{i}"
        wishes.append(
            naming.Wish(naming.label_at_end(groups, own, tree.time) or number, own, number)
        )
    found = naming.tell_apart(result, wishes, dict(zip(taken, cells, strict=True)))
    for i, name in zip(nameless, found, strict=True):
        names[i] = name
    return [replace(row, name=name) for row, name in zip(rows, names, strict=True)]


def members(tree: Tree, candidate: Candidate) -> Array:
    """The cells of a candidate: those of its last segment, if it is a lineage."""
    if candidate.segment >= 0:
        return tree.cells_on(candidate.segment)
    return np.flatnonzero(np.isin(tree.landmarks.anchor, candidate.cells))


def tip_cell(tree: Tree, candidate: Candidate) -> int:
    """The cell that stands for a candidate."""
    if candidate.segment >= 0:
        return int(tree.tips[tree.lineage_of(candidate.segment)])
    return int(tree.landmarks.cells[candidate.tip])


def warn_if_unlisted(tree: Tree) -> None:
    """Say so if a tree does not hold the candidates that were turned down."""
    if tree.is_placed:
        _report.warn(
            "These cells were placed on a reference, so only its lineages are known. Ask the "
            "reference for the other candidates."
        )
    elif not tree.candidates:
        _report.warn(
            "This tree was saved without its candidates, so only its lineages are known. Rerun "
            "vt.tl.tree to see the others."
        )


def reason(row: Candidate, host: str, verdict: str | None) -> str:
    """Why a candidate, whose tip lies on the `host`, is a lineage or not. The `verdict` is that of
    the velocity on its own last segment, if it has one."""
    return " ".join(filter(None, [_decision(row, host), ON_VELOCITY.get(verdict or "")]))


def _decision(row: Candidate, host: str) -> str:
    """From the measure that decided, and what the user asked for."""
    if row.merged:
        return f"You merged it, so its cells count as those of {host}."
    if row.segment < 0:
        if row.accepted:
            return "It was accepted, but n_tips= or tips= left it out."
        return f"It is no fate: {_against(row)}."
    if row.found_as == "merge":
        return "It is the end of a route that flows into another, so it is no fate."
    if not row.decided_by:
        return (
            "It is a lineage of the tree." if row.accepted else "You chose it, so it is not tested."
        )
    if not row.accepted:
        return f"You chose it, although {_against(row)}."
    if row.evidence < 1:
        return f"It is the strongest candidate of its tree, although {_against(row)}."
    if not _is_explained(row):
        return "It passed every test that it was put to."
    return f"It is a fate: {MEANINGS[row.decided_by][0]} ({row.decided_by})."


def _against(row: Candidate) -> str:
    """What speaks most against a candidate that fell short."""
    if row.found_as == "cell":
        return FILLER
    if row.decided_by in ON_LINK:
        return ON_LINK[row.decided_by]
    if not _is_explained(row):
        return f"it failed the test of {row.decided_by}"
    return f"{MEANINGS[row.decided_by][1]} ({row.decided_by})"


def _is_explained(row: Candidate) -> bool:
    """Whether it has a probability, and the measure that decided has its sentences."""
    return row.decided_by in MEANINGS and not math.isnan(row.probability)
