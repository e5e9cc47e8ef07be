"""The last steps, which every `tl.tree` runs: the tree of cells, its segments, and pseudotime."""

from dataclasses import dataclass, replace

from .. import _check
from .._aliases import Mode, Tips
from .._core import method
from .._core.cell_tree import Edges
from .._core.curves.traced import Traced
from .._core.lineages.choice import TipCandidates, choose_tips
from .._core.tree import Tree
from .._core.vectors import Array
from .._data import columns
from .._store.result import Result
from . import listing, naming, tips, tree_warnings
from .step import FLAVORS, Step, check_among, check_at_least

MOST_TIPS = 200


@dataclass(frozen=True, kw_only=True)
class JoinCells(Step):
    name = "tree"
    threshold: float | None = None

    def check(self, result: Result) -> None:
        if self.threshold is not None:
            _check.number("threshold", self.threshold, zero=True)


@dataclass(frozen=True, kw_only=True)
class FindLineages(Step):
    name = "lineages"
    n_tips: int | None = None
    tips: Tips | None = None
    groupby: str | None = None

    def check(self, result: Result) -> None:
        check_at_least(1, n_tips=self.n_tips)
        if (self.n_tips or 0) > MOST_TIPS:
            raise ValueError(
                f"`n_tips` is {self.n_tips}, and can be at most {MOST_TIPS}. Lower it."
            )
        if self.tips is not None and self.n_tips is not None:
            raise ValueError("Give `tips` or `n_tips`, not both.")
        if self.groupby is not None:
            columns.column(result.adata, "obs", self.groupby)

    def run(self, result: Result, traced: Traced, fates: list[TipCandidates], edges: Edges) -> Tree:
        """The tree with named segments, still in the time of the curves."""
        if self.groupby is not None:
            result.note("params", groupby=self.groupby)
        given, groups = {}, None
        if self.tips is not None:
            given = tips.by_landmark(result, self.tips, edges.rising(traced.pasts.time))
            groups = {key: traced.landmarks.anchor[tip.cells] for key, tip in given.items()}
        chosen = choose_tips(fates, self.n_tips, groups)

        move_edges = bool(given) and FLAVORS[result.params["flavor"]].JOINS_ALONG_FORKS
        tree = method.build_tree(traced, fates, chosen, edges, move_edges=move_edges)

        segment_at = {candidate.tip: candidate.segment for candidate in tree.candidates}
        named = {
            segment_at[tip]: given[key] for key, tip in chosen.given.items() if given[key].name
        }
        names = naming.segment_names(result, tree, {s: tip.name for s, tip in named.items()})
        tree = replace(tree, names=names)

        result.note("params", n_tips=len(tree.last))
        members = {segment: tip.cells for segment, tip in named.items()}
        result.note("diagnostics", **tree_warnings.tip_warnings(tree, members))
        if self.tips is None and self.n_tips is None:
            _note_doubts(result, tree, fates)
        return tree


def _note_doubts(result: Result, tree: Tree, fates: list[TipCandidates]) -> None:
    """Tell of doubts about the number of lineages, where the user has left that to the method."""
    resolution = max(own.graph.resolution for own in fates)
    result.note("quality", resolution=resolution)
    result.note("diagnostics", **tree_warnings.branch_warnings(tree, resolution, result.params))
    # The candidates are named only if need be, since that may take marker genes.
    if any(tree_warnings.is_borderline(candidate, tree) for candidate in tree.candidates):
        named = listing.named_candidates(result, tree)
        result.note("diagnostics", **tree_warnings.borderline_warnings(named, tree))


@dataclass(frozen=True, kw_only=True)
class MeasureTime(Step):
    name = "pseudotime"
    mode: Mode | None = None

    def check(self, result: Result) -> None:
        check_among(Mode, mode=self.mode)

    def run(self, result: Result, edges: Edges) -> Array:
        """The pseudotime of each cell."""
        mode = self.mode or FLAVORS[result.params["flavor"]].PSEUDOTIME
        result.note("params", mode=mode)
        return edges.pseudotime(mode)
