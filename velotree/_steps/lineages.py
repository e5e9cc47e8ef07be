"""The step from the cell tree to named segments and lineages."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._aliases import Tips
from .._core import forests
from .._core.lineages.assignment import assign, link_ends
from .._core.lineages.tips import Candidates
from .._core.tree import building, placement
from .._core.vectors import Array
from .._io import columns, links
from .._io.result import Result
from . import diagnose
from .base import Step, at_least
from .naming import segment_names

MOST_TIPS = 200


@dataclass(frozen=True, kw_only=True)
class Divide(Step):
    name = "lineages"
    n_tips: int | None = None
    tips: Tips | None = None
    groupby: str | None = None

    def check(self, result: Result) -> None:
        at_least(1, n_tips=self.n_tips)
        if (self.n_tips or 0) > MOST_TIPS:
            raise ValueError(
                f"`n_tips` is {self.n_tips}, and can be at most {MOST_TIPS}. Lower it."
            )
        if self.tips is not None and self.n_tips is not None:
            raise ValueError("Give `tips` or `n_tips`, not both.")
        if self.groupby is not None:
            columns.column(result.adata, "obs", self.groupby)

    def run(self, result: Result, rng: np.random.Generator) -> None:
        marks, above = result.landmarks, result.tree()[0]
        # The paper's tree can run against curve length, so take the latest time on the way down.
        time = forests.accumulate(above, result.uns["curves"]["time"], np.maximum)
        parent = placement.among_landmarks(above, marks)
        entry, state = result.uns.get("links", {}), result.state()
        near, agreement = links.opened(entry, result.near), result.at_landmarks("agreement")
        if "shift" in entry:
            state -= entry["shift"][marks.anchor]
        candidates = Candidates.of(near, parent, agreement, result.links)
        named = {} if self.tips is None else self._given_tips(result, parent, time)
        if named:
            tips = candidates.at(list(named))
        elif self.n_tips is not None:
            tips = candidates.best(self.n_tips)
        else:
            tips = candidates.real()
            result.note("quality", resolution=candidates.resolution)
            result.note("diagnostics", **diagnose.branch_doubts(candidates, result.params))
        found = assign(candidates.parent, tips, state, time, marks)

        if not result.is_paper:
            above = placement.uncross(
                above, time, found.segment, found.parent, marks, result.features
            )
            result["tree"] = above, time - time[above]
            if result.done("pseudotime"):
                result["pseudotime"] = building.pseudotime(*result.tree(), result.params["mode"])
        ends = link_ends(result.links, found, near, marks)
        result.uns["segments"] = {
            "parent": found.parent,
            "last": found.last,
            "tip": marks.cells[found.tip],
            "evidence": found.evidence,
            "link_ends": ends,
        }
        labels = None
        given = {s: named.get(tip, "") for s, tip in zip(found.last, found.tip, strict=True)}
        if self.groupby is not None:
            labels = columns.column(result.adata, "obs", self.groupby).iloc[result.kept]
            result.note("params", groupby=self.groupby)
        names = segment_names(
            result.arrange([""] * len(found.parent), found.segment, time), labels, given
        )
        result.uns["segments"]["name"] = np.array(names, dtype=object)
        result["segment"] = pd.Categorical.from_codes(found.segment, names)
        result["lineages"] = pd.DataFrame(found.weights, columns=[names[s] for s in found.last])
        result.note("params", n_tips=len(tips))

    def _given_tips(self, result: Result, parent: Array, time: Array) -> dict[int, str]:
        """The landmark at each of the user's tips, and its name if the tip is a group."""
        tips: Any = self.tips
        if not pd.api.types.is_list_like(tips):
            tips = [tips]
        elif (
            isinstance(tips, tuple) and len(tips) == 2 and tips[0] in list(result.adata.obs.columns)
        ):
            tips = [(tips[0], value) for value in np.atleast_1d(tips[1]).tolist()]
        found: dict[int, str] = {}
        for given in tips:
            is_group = self.groupby is not None and not isinstance(given, tuple | list)
            tip = (self.groupby, given) if is_group and not _is_cell(result, given) else given
            rows = columns.cells(result.adata, tip, "tip")
            cells = result.among_kept([rows], f"tip {tip!r}")[0]
            late = cells[np.argsort(time[cells])[int(0.9 * len(cells))]]
            found[int(result.landmarks.anchor[late])] = "" if isinstance(tip, str) else str(tip[1])
        if not found or len(found) < len(tips) or (parent[list(found)] < 0).any():
            raise ValueError(
                "`tips` must name one or more distinct cells or groups, none at a root."
            )
        return found


def _is_cell(result: Result, name: object) -> bool:
    return isinstance(name, str) and name in result.adata.obs_names
