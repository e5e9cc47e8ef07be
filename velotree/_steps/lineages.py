"""The step from the cell tree to named segments and lineages."""

from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from .._aliases import Tips
from .._arguments import columns, tips
from .._core import forests
from .._core.fates import choice
from .._core.fates.candidates import Candidate
from .._core.fates.model import ACCEPTED
from .._core.lineages.assignment import assign
from .._core.lineages.linked import link_ends
from .._core.tree import placement
from .._core.vectors import Array
from .._editing import listing
from .._editing.cells import lengths, mended
from .._editing.naming import segment_names
from .._io.candidates import Considered, stored
from . import diagnose
from .base import Step, at_least
from .flavors import method
from .workspace import Workspace

MOST_TIPS = 200
TURNED_DOWN = 3  # candidates that are listed beyond the lineages, at least


@dataclass(frozen=True, kw_only=True)
class Lineages(Step):
    name = "lineages"
    n_tips: int | None = None
    tips: Tips | None = None
    groupby: str | None = None

    def check(self, result: Workspace) -> None:
        at_least(1, n_tips=self.n_tips)
        if (self.n_tips or 0) > MOST_TIPS:
            raise ValueError(
                f"`n_tips` is {self.n_tips}, and can be at most {MOST_TIPS}. Lower it."
            )
        if self.tips is not None and self.n_tips is not None:
            raise ValueError("Give `tips` or `n_tips`, not both.")
        if self.groupby is not None:
            columns.column(result.adata, "obs", self.groupby)

    def run(self, result: Workspace, rng: np.random.Generator) -> None:
        if fitted := result.uns.pop("fitted_tree", None):
            _put_tree(result, fitted["parent"], fitted["length"])
        marks, (above, time) = result.landmarks, result.descent()
        trees = result.trees(method(result).pasts(result), time)
        named: dict[int, tuple[Array, str]] = {}  # the cells and name of each given tip
        accepted = [[each for each in found if each.accepted] for _, found in trees]
        count = max(self.n_tips or 0, sum(map(len, accepted)))
        count += 0 if self.tips is None else len(tips.listed(result.adata, self.tips))
        order = choice.in_order(trees, count + TURNED_DOWN)
        if self.tips is not None:
            given = tips.landmarks(result, self.tips, self.groupby)
            groups = {key: marks.anchor[cells] for key, (cells, _) in given.items()}
            chosen = []
            for graph, considered in trees:
                own = choice.at(graph, considered, groups)
                named |= {int(graph.landmarks[tip.tip]): given[key] for key, tip in own.items()}
                chosen.append(list(own.values()) or considered[:1])
        elif self.n_tips is not None:
            chosen = _strongest(order, self.n_tips, len(trees))
        else:
            chosen = accepted
        forks = [(t[0], result.forks(*t, own)) for t, own in zip(trees, chosen, strict=True)]
        is_new = not set(chain(*chosen)) <= set(chain(*accepted))
        if self.tips is not None and is_new and method(result).FORKS_FIRST:
            # The cell tree was joined without these forks, so its edges must not restrict them.
            found = assign(forks, marks, np.where(above < 0, -1, forests.root_of(above)), time)
            _move_edges(result, found.segment, found.parent, time)
        else:
            found = assign(forks, marks, above, time)
        ends = [each.tip for each in found.tips]
        chance = np.array([each.probability for each in found.tips])
        through = forests.ancestry(found.parent)[:, found.last]
        result.uns["segments"] = {
            "parent": found.parent,
            "last": found.last,
            "tip": marks.cells[ends],
            "evidence": np.fmax.reduce(np.where(through, chance / ACCEPTED, np.nan), axis=1),
            "probability": chance,
            "link_ends": link_ends(result.links, found, result.near_without_cycles, marks.cells),
        }
        considered = [each.renumbered(trees[t][0].landmarks) for t, each in order]
        last = dict(zip(ends, found.last.tolist(), strict=True))
        by_tip = {each.tip: each for each in [*considered, *found.tips]}
        rows = [Considered.of(each, last.get(tip, -1)) for tip, each in by_tip.items()]
        result.uns["candidates"] = stored(rows)
        if self.groupby is not None:
            result.note("params", groupby=self.groupby)
        tree = result.arrange([""] * len(found.parent), found.segment, time)
        names = segment_names(result, tree, {last[tip]: name for tip, (_, name) in named.items()})
        result.put_segments(names, found.segment, found.weights)
        result.note("params", n_tips=len(found.last))
        asked = {last[tip]: found.segment[cells] for tip, (cells, name) in named.items() if name}
        result.note("diagnostics", **diagnose.tip_warnings(asked, found.last, names))
        if self.tips is None and self.n_tips is None:
            result.note("quality", resolution=max(tree.resolution for tree, _ in trees))
            sizes = len(found.last), len(trees), result.uns, len(time)
            result.note("diagnostics", **diagnose.branch_warnings(*sizes))
            # The candidates are named only if need be, since that may take marker genes.
            if any(diagnose.is_borderline(row, found.parent) for row in rows):
                named_rows = listing.listed(result, replace(tree, names=names))
                result.note("diagnostics", **diagnose.borderline_warnings(named_rows, found.parent))


def _move_edges(result: Workspace, segment: Array, nested: Array, time: Array) -> None:
    """Give a new parent to each cell whose own is on another branch, as an edit does."""
    above, length = result.tree()
    x = result["position"] * result.weights
    parent = mended(above, segment, nested, time, x, result.landmarks)
    if (parent != above).any():
        _put_tree(result, parent, lengths(parent, above, length, time))
        result.uns["fitted_tree"] = {"parent": above, "length": length}


def _put_tree(result: Workspace, parent: Array, length: Array) -> None:
    """Store other edges. They keep each cell's distance from its root, but not its depth."""
    result["tree"] = parent, length
    if result.done("pseudotime") and result.params["mode"] == "depth":
        result["pseudotime"] = placement.pseudotime(parent, length, "depth")


def _strongest(order: list[tuple[int, Candidate]], count: int, n: int) -> list[list[Candidate]]:
    """For each of `n` trees, its part of the first `count` candidates."""
    if count < n:
        raise ValueError(f"There are {n} trees, so `n_tips` cannot be fewer.")
    if len(order) < count:
        raise ValueError(f"`n_tips` is {count}, but the tree has only {len(order)}. Lower it.")
    return [[each for t, each in order[:count] if t == tree] for tree in range(n)]
