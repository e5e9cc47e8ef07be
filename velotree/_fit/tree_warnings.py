"""When a measure becomes a warning, and what the warning says."""

from collections import Counter
from collections.abc import Container, Mapping, Sequence
from typing import Any

import numpy as np

from .._core.fates.candidates import Candidate
from .._core.fates.model import ACCEPTED
from .._core.field.neighbourhood import size
from .._core.links.link import Link
from .._core.tree import Tree
from .._core.vectors import Array
from .._data.producers import MOMENTS

STRAIGHT = 0.8  # agreement that a field which is only a common drift must reach
ONLY_DRIFT = 0.03
AGREEING, FIRM = 0.4, 0.2  # the least agreement and firmness of a root
CLEAR = 0.55  # which one of the two must reach
UNANIMOUS = 0.85  # agreement from which a root that fits as well differs for few of the cells
SEVERAL_SOURCES = 0.5  # firmness under which cells that flow upstream put the root in doubt
CONFLICT = 0.15
LOOP = 0.12
STRAYS = 0.2
BORDERLINE = 0.03  # a probability this near to that of acceptance could have gone either way
RESOLVED = 7.5  # radii: a trunk and two forks need about this much room
USUAL_PCS = 30  # in which scVelo and the recipe take moments
USUAL_NEIGHBOURS = 30  # over which they do
SHARING_NOISE = 2 * USUAL_NEIGHBOURS  # cells that any smoothing can turn together by chance
ORDINARY = 0.05  # share of the cells in a fate of ordinary size
REVERSAL = 0.5  # agreement that a field must gain by running backward
TORN = 0.1  # share of the cells in a second tree, or beyond a bridge
# Warnings about the input that also spoil the velocity, so that a given root would not be enough.
SPOILERS = {
    "splicing": "the spliced and unspliced counts",
    "ambient_rna": "ambient RNA",
    "low_depth": "the low depth",
    "few_genes": "the few velocity genes",
    "incoherent": "noise in the velocity",
}


def forest_warnings(share: float, connect: bool | None) -> dict[str, str]:
    """Warnings about a further tree, which neither a root nor a link explains."""
    cure = "leave connect=False out" if connect is False else "give time_key= or connect=True"
    text = (
        f"{share:.0%} of the cells are a tree of their own, with its own root and time: a gap "
        "separates them from the rest. If they are another tissue, that is right. If they are "
        f"another stage, {cure}. If they are another batch, give batch_key=."
    )
    return {"separate": text} if share >= TORN else {}


def bridge_warnings(count: int, beyond: float, connect: bool | None) -> dict[str, str]:
    """Warnings about bridges that were forced, or that lead to many cells on little evidence."""
    gaps = "a gap" if count == 1 else f"{count} gaps"
    text = (
        f"The tree bridges {gaps} in which few or no cells were seen, so its way there is a guess. "
        "Pseudotime goes on across a bridge, and the picture of the tree draws it dashed. If the "
        "two sides are unrelated, give connect=False."
    )
    return {"bridge": text} if beyond >= TORN or (count and connect) else {}


def origin_warnings(count: int) -> dict[str, str]:
    """Warnings about origins that rest on the velocity alone, and flow into another tree."""
    text = (
        "An arm flows into the rest, and is read as a second origin with a merge link. A fate "
        "whose velocity runs backward looks the same. Check the arm's markers; if it is a fate, "
        "give root=."
    )
    return {"second_origin": text} if count else {}


def unused_warnings(names: Sequence[str], beside: str) -> dict[str, str]:
    """Warnings about arguments that another argument leaves nothing to do."""
    text = (
        f"{', '.join(f'{name}=' for name in names)} has no effect beside {beside}=. Leave it out."
    )
    return {f"beside_{beside}": text} if names else {}


def root_warnings(
    measures: Mapping[str, float], warned: Container[str], root: str, n_cells: int
) -> dict[str, str]:
    """Warnings about the root, after those that are `warned` of already. `root` names the first
    cell of the largest tree."""
    found = {}
    agreement = measures.get("root_agreement", 1)
    if measures.get("root_conflict", 0) > CONFLICT:
        found["root_conflict"] = (
            "The velocity flow disagrees with the given root: it fits another root much better. "
            "The tree follows yours. See vt.pl.diagnostics, or leave root= out."
        )
    unaided = measures.get("unaided_roots", 1)
    if measures.get("time_conflict"):
        found["time_conflict"] = (
            "The collection times overruled the velocity, which starts elsewhere or runs backward. "
            "The tree follows the times. See vt.pl.velocity before you use the velocity again."
        )
    elif "time_conflict" in measures and unaided:
        found["weak_time"] = (
            "The collection times do not order the cells of a tree, so the velocity alone chose "
            "its root. Check that time_key= names the right column, or give root=."
        )
    if unaided and (doubt := _root_doubt(measures, n_cells)):
        cause = next((text for name, text in SPOILERS.items() if name in warned), "")
        advice = f"The likely cause is {cause}: mend that first, as its own warning says."
        if not cause:
            advice = "Check that cell's markers, and give root= if it is no progenitor."
        found["weak_root"] = f"The root, cell {root!r}, is in doubt: {doubt}. {advice}"
    if (gain := measures.get("reversal", 0)) > REVERSAL and agreement + gain >= STRAIGHT:
        found["reversed"] = (
            f"The velocity fits a tree far better backward (agreement {agreement + gain:.2f}, "
            f"against {agreement:.2f}), so the root may be a fate. Check that spliced and "
            "unspliced counts are not swapped, or give root= or time_key=."
        )
    return found


def _root_doubt(measures: Mapping[str, float], n_cells: int) -> str:
    """What puts a root in doubt that rests on the velocity alone; or ""."""
    agreement, firmness = measures.get("root_agreement", 1), measures["root_firmness"]
    only_drift = measures["coherence"] - measures["drift"] < ONLY_DRIFT
    if only_drift and AGREEING <= agreement < STRAIGHT:
        return "all cells move the same way, which does not follow the bends of the tree"
    if agreement < AGREEING or (firmness >= FIRM and max(agreement, firmness) < CLEAR):
        return f"only {(1 + agreement) / 2:.0%} of the flow runs away from it"
    if firmness < FIRM and agreement < UNANIMOUS:
        return "a distant cell fits the flow almost as well"
    # Noise also turns cells upstream, but it lowers the coherence more than the agreement.
    upstream = measures["upstream"]
    are_many = upstream > max(ORDINARY, SHARING_NOISE / n_cells)
    if are_many and agreement < measures["coherence"] and firmness < SEVERAL_SOURCES:
        return f"{upstream:.0%} of the cells flow toward the root, so the field has several sources"
    return ""


def shape_warnings(measures: Mapping[str, float], links: Sequence[Link]) -> dict[str, str]:
    """Warnings that the data are no tree, or that the curves do not form one."""
    found = {}
    # Progenitors that cycle and then differentiate leave the shape of the tree in no doubt.
    if any(link.kind == "merge" or link.tail != link.head for link in links):
        kinds = Counter(link.kind for link in links)
        counts = " and ".join(f"{n} {kind}s" if n > 1 else f"1 {kind}" for kind, n in kinds.items())
        found["loop"] = (
            f"The data cycle or converge: the tree leaves out {counts}. See vt.get.links; "
            "`is_fate` in vt.get.segments, which is False for a tip that flows on; and for cells "
            "on a cycle, the obs column that ends in _phase."
        )
    elif not links and measures.get("loop_share", 0) > LOOP:
        found["loop"] = (
            "The data cycle or converge: the flow turns all the way round, or routes far apart "
            "meet, but it is not clear how. So vt.get.links is empty, and a tip may be false. "
            "Leave the cycling cells or genes out with mask_obs= or mask_var=, or use a method "
            "that allows loops."
        )
    if measures.get("strays", 0) > STRAYS:
        found["strays"] = (
            f"{measures['strays']:.0%} of the curves do not reach the root, so branches are "
            "unreliable. Use flavor='robust'."
        )
    return found


def distance_warnings(error: float, tolerance: float) -> dict[str, str]:
    """Warnings about the low-rank dissimilarity."""
    text = (
        f"The dissimilarity has relative error {error:.1g}, above tol={tolerance:g}: the kernel "
        "is too narrow for a low rank. Raise sigma_x or sigma_t, or use exact=True."
    )
    return {"tolerance": text} if error > tolerance else {}


def is_borderline(row: Candidate, tree: Tree) -> bool:
    """Whether a candidate could have gone either way. A tree needs a lineage, so its only one
    could not."""
    is_only = row.segment >= 0 and tree.parent[row.segment] < 0
    return abs(row.probability - ACCEPTED) < BORDERLINE and not is_only


def borderline_warnings(rows: Sequence[Candidate], tree: Tree) -> dict[str, str]:
    """Warnings about the named candidates of one tree or forest."""
    count = sum(row.accepted for row in rows)
    close = [row for row in rows if is_borderline(row, tree)]
    findings = [
        f"{row.name!r} was {'accepted' if row.accepted else 'turned down'} with a probability of "
        f"{row.probability:.2f}"
        for row in close
    ]
    taken = sum(row.accepted for row in close)
    options = [f"n_tips={max(count + more, 1)}" for more in (-taken, len(close) - taken) if more]
    text = (
        f"The number of lineages is unsure: {count} were found, but {'; and '.join(findings)}. "
        f"If the marker genes say otherwise, try {' or '.join(options)}. They are listed in "
        "vt.get.candidates."
    )
    return {"borderline": text} if close else {}


def tip_warnings(tree: Tree, groups: Mapping[int, Array]) -> dict[str, str]:
    """Warnings about the `groups` of cells that were given as tips, each by the segment that is
    named after it."""
    findings, names = [], tree.names
    for own, cells in groups.items():
        count = np.bincount(tree.of_cell[cells], minlength=len(tree))
        other = tree.last[count[tree.last].argmax()]
        if count[other] > count[own]:
            findings.append(
                f"the branch {names[own]!r} holds {count[own]} of that group's {len(cells)} "
                f"cells, and {names[other]!r} holds {count[other]}"
            )
    text = (
        f"The branches do not fit the tips that you gave: {'; '.join(findings)}. The curves of "
        "these cells do not part from the others, probably because they are too few. Pool this "
        "sample with others, or leave such a group out of tips=."
    )
    return {"mixed_tips": text} if findings else {}


def branch_warnings(tree: Tree, resolution: float, params: Mapping[str, Any]) -> dict[str, str]:
    """Warnings that the data may hide more lineages than were found."""
    found, count, n_cells = {}, len(tree.last), len(tree.time)
    if resolution < RESOLVED:
        found["shallow"] = (
            f"The data are too shallow to show every branch: the whole trajectory is only "
            f"{resolution:.0f} times as long as the noise is wide. There may be "
            f"more lineages than {count}. Try n_tips={count + 1}, or give tips=."
        )
    averaged = params.get("xkey") in MOMENTS
    if (least := 1 + (USUAL_NEIGHBOURS if averaged else size(n_cells))) > ORDINARY * n_cells:
        found["few_cells"] = (
            f"{n_cells} cells are too few to show every fate: one needs about {least}, which is "
            f"{least / n_cells:.0%} of them. Try n_tips={count + 1} and check markers, give tips=, "
            "or pool this sample with others."
        )
    # Each segment turns on genes of its own, and so needs a component of its own.
    segments = 2 * count - (tree.parent < 0).sum()
    if averaged and segments > max(params["n_comps"], USUAL_PCS):
        found["crowded"] = (
            f"{count} lineages were found, and there may be more: {params['n_comps']} components "
            "are too few for so many. Recompute moments and velocity with 60 or more principal "
            "components, and leave n_comps= out. Or fit parts of the tissue, with mask_obs=."
        )
    return found
