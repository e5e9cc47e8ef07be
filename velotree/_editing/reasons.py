"""Why a candidate is or is not a lineage, in a plain sentence."""

import math

from .._io.candidates import Considered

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


def reason(row: Considered, host: str) -> str:
    """From the measure that decided, and what the user asked for. Its tip lies on the `host`."""
    if row.merged:
        return f"You merged it, so its cells count as those of {host}."
    if row.segment < 0:
        if row.passed:
            return "It was accepted, but n_tips= or tips= left it out."
        return f"It is no fate: {_against(row)}."
    if row.found_as == "merge":
        return "It is the end of a route that flows into another, so it is no fate."
    if not row.test:
        return (
            "It is a lineage of the tree." if row.passed else "You chose it, so it is not tested."
        )
    if not row.passed:
        return f"You chose it, although {_against(row)}."
    if row.evidence < 1:
        return f"It is the strongest candidate of its tree, although {_against(row)}."
    if math.isnan(row.probability):
        return "It passed every test of the earlier velotree that found this tree."
    return f"It is a fate: {MEANINGS[row.test][0]} ({row.test})."


def _against(row: Considered) -> str:
    """What speaks most against a candidate that fell short."""
    if row.found_as == "cell":
        return FILLER
    if row.test in ON_LINK:
        return ON_LINK[row.test]
    if math.isnan(row.probability):
        return f"it failed the test of {row.test} in the earlier velotree that found this tree"
    return f"{MEANINGS[row.test][1]} ({row.test})"
