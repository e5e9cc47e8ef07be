"""Why a candidate is or is not a lineage, in a plain sentence."""

import math

from .._core.fates.candidates import Candidate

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
        "the velocity drives it away from the other routes",
        "the velocity does not drive it away from the other routes",
    ),
    "size": ("its branch has many cells", "its branch has few cells"),
}
ON_LINK = {"cycle": "it lies on a cycle", "merge": "it lies on a route that merges into another"}
FILLER = "no search proposed it, and it is listed only because it lies far from the known lineages"


def reason(row: Candidate, host: str) -> str:
    """From the measure that decided, and what the user asked for. Its tip lies on the `host`."""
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
