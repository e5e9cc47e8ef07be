"""The real tissues, each scored by a model that was fitted without its study."""

from collections.abc import Iterable, Iterator
from functools import cache, partial

import velotree as vt

from . import data, learning
from .data import Options
from .fitting import blind, fit
from .scores import Scores, score
from .tables import Plan, count, mean

# Tissues that the means leave out, each with its file and its study.
OTHERS = {
    "Root tip, PCA": ("cases/root_tip", "root_tip"),
    "Dentate gyrus, UMAP": ("cases/dentate", "dentate"),
    "Human marrow, t-SNE": ("cases/marrow", "marrow"),
    "Shallow marrow": ("tissues/tusi", "tusi"),
}
POOR = 0.7  # a score of the fates


@cache
def _runs(options: Options, file: str, study: str) -> list[Scores]:
    (path,) = options.files(f"{file}.h5ad")
    with learning.leaving_out(study):
        return [score(adata, fit(adata)) for adata in data.draws(path, options)]


def _pooled(options: Options, names: Iterable[str]) -> list[Scores]:
    return [run for name in names for run in _runs(options, f"tissues/{name}", data.STUDIES[name])]


def _names(options: Options) -> list[str]:
    return list(data.STUDIES)[: 3 if options.quick else None]


def tissues(options: Options) -> Plan:
    """The fates and forks that are found in each real tissue."""
    measures = ("fates", "trunk", "branch", "whole")

    def summary(runs: list[Scores]) -> list[str]:
        return [mean(run[measure] for run in runs) for measure in measures]

    def pooled(names: Iterable[str]) -> list[str]:
        return summary(_pooled(options, names))

    def other(file: str, study: str) -> list[str]:
        return summary(_runs(options, file, study))

    rows = {f"`{name}`": partial(pooled, [name]) for name in _names(options)}
    rows["Mean"] = partial(pooled, _names(options))
    if not options.quick:
        rows["Mean of the four kept aside"] = partial(pooled, data.KEPT_ASIDE)
        rows |= {label: partial(other, *source) for label, source in OTHERS.items()}
    return Plan(["Tissue †", *map(str.capitalize, measures)], rows)


def no_velocity(options: Options) -> Plan:
    """The same draws with `pp.pseudotime_velocity`, which is told the root's cell types."""
    names, measures = (
        [name for name in _names(options) if name != "enteric_flat"],
        ("fates", "trunk", "branch"),
    )

    def without(name: str) -> Iterator[Scores]:
        (path,) = options.files(f"tissues/{name}.h5ad")
        for adata in data.draws(path, options):
            cells = blind(adata)
            del cells.layers["Ms"], cells.layers["velocity"]
            root = adata.obs["label"].isin(list(adata.uns["answer"]["roots"])).to_numpy()
            vt.pp.pseudotime_velocity(cells, root=root)
            with learning.leaving_out(data.STUDIES[name]):
                vt.tl.tree(cells)
            yield score(adata, cells)

    def row(is_made: bool) -> list[str]:
        runs = _pooled(options, names) if is_made else [run for n in names for run in without(n)]
        return [mean(run[measure] for run in runs) for measure in measures]

    rows = {"Made velocity": partial(row, True), "`pp.pseudotime_velocity`": partial(row, False)}
    return Plan(["Input †", *map(str.capitalize, measures)], rows)


def doubts(options: Options) -> Plan:
    """Whether probabilities and warnings tell the right trees of those tissues from the wrong."""

    def share(part: str, whole: str) -> list[str]:
        runs = _pooled(options, _names(options))
        return [f"{sum(run[part] for run in runs):.0f}/{sum(run[whole] for run in runs):.0f}"]

    def exact_trees() -> list[str]:
        return [
            count(run["doubted"] for run in _pooled(options, _names(options)) if run["fates"] == 1)
        ]

    def poor_trees() -> list[str]:
        poor = [run for run in _pooled(options, _names(options)) if run["fates"] < POOR]
        return [count(run["doubted"] or run["unsure"] > 0 for run in poor)]

    rows = {
        "Fates with a probability of 0.8 or more that are true": partial(share, "sure_hit", "sure"),
        "Fates with a lower one that are true": partial(share, "unsure_hit", "unsure"),
        "True fates that were found, and have 0.8 or more": partial(share, "sure_hit", "hit"),
        "Exact trees that raise a doubt": exact_trees,
        f"Trees that score under {POOR}, and raise a doubt or show an unsure fate": poor_trees,
    }
    return Plan(["Measure †", "Count"], rows)
