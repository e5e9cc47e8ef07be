"""How often the tree is right. A label with † needs data that a clone cannot get."""

import runpy
from collections.abc import Callable, Iterable
from functools import cache, partial
from pathlib import Path

import numpy as np
from anndata import AnnData

import velotree as vt

from . import data, learning, situations
from .data import Options
from .fitting import after_the_tutorial, blind, fit, prepared
from .scores import Scores, false_alarm, score, silently_wrong
from .speed import seconds
from .tables import Plan, count, mean

GROUPS = {
    "Ordinary trees": ["plain", "thick", "thick_line", "piled", "large"],
    "Unrelated types, doublets, batches": ["islands", "doublets", "batches"],
    "Few or shallow cells": ["small", "tiny", "shallow"],
    "Reversed velocity": ["wrong", "backward"],
    "A rare fate": ["rare"],
    "10 to 40 fates": ["many_10", "many_20", "many_40"],
    "Merges and cycles": ["merge", "cycle", "cycling_root"],
}
LARGE = 10_000  # cells above which a simulation is drawn with the first seed alone

POLYGONS = Path(__file__).parents[1] / "tests" / "polygons.py"


def simulated(options: Options) -> Plan:
    """Accuracy on simulated trees, by group of data."""

    def summary(sets: Iterable[AnnData]) -> list[object]:
        runs = [score(adata, fit(adata)) for adata in sets]
        means = [_mean(runs, name) for name in ("fates", "branch", "order", "path")]
        return [*means, count(map(silently_wrong, runs)), count(map(false_alarm, runs))]

    def drawn(names: list[str]) -> list[object]:
        return summary(
            situations.draw(name, seed)
            for name in names
            for seed in options.seeds[: 1 if situations.SITUATIONS[name].cells > LARGE else None]
        )

    def stored(*patterns: str) -> list[object]:
        return summary(map(data.read, [path for p in patterns for path in options.files(p)]))

    rows = {}
    for label, names in GROUPS.items():
        if not options.quick:
            rows[label] = partial(drawn, names)
        elif situations.SITUATIONS[names[0]].cells <= LARGE:
            rows[label] = partial(drawn, names[:1])
    rows["dyngen"] = lambda: summary(map(data.read, sorted(data.DYNGEN.glob("*.h5ad"))))
    rows["More dyngen †"] = partial(stored, "data/dyngen/*_[23].h5ad", "cases/dyngen_*.h5ad")
    rows["Other simulators' counts †"] = partial(stored, "counts/*.h5ad")
    columns = ["Fates", "Branch", "Order", "Path correlation", "Silently wrong", "False alarms"]
    return Plan(["Data", *columns], rows)


def pancreas(options: Options) -> Plan:
    """How many ways to prepare the pancreas give its four fates."""

    def with_settings(
        endocrine: bool, recipe: Callable[..., AnnData], rng: np.random.Generator
    ) -> tuple[AnnData, AnnData]:
        adata = data.pancreas(options, endocrine=endocrine)
        adata = data.some_cells(adata, int(data.SHARE * adata.n_obs), rng)
        return adata, recipe(adata, **data.settings(rng))

    def pilot(rng: np.random.Generator) -> tuple[AnnData, AnnData]:
        adata = data.some_cells(data.pancreas(options), 1000, rng)
        return adata, prepared(adata)

    def half_the_depth(rng: np.random.Generator) -> tuple[AnnData, AnnData]:
        adata = data.pancreas(options)
        return adata, prepared(data.thinned(adata, 0.5, rng))

    def row(
        prepare: Callable[..., tuple[AnnData, AnnData]], draws: int, label: str
    ) -> list[object]:
        runs, unseen = [], []
        for seed in options.seeds:
            rng = np.random.default_rng([seed, *label.encode()])
            for _ in range(1 if options.quick else draws):
                adata, result = prepare(rng)
                vt.tl.tree(result)
                runs.append(score(adata, result))
                with learning.leaving_out("pancreas"):
                    vt.tl.tree(result)
                unseen.append(score(adata, result))
        exact = [count(run["fates"] == 1 for run in each) for each in (runs, unseen)]
        return [*exact, _mean(runs, "branch"), _mean(runs, "order")]

    recipes = {
        "Whole, `pp.recipe_velocity`": (partial(with_settings, False, prepared), 2),
        "Whole, scVelo's tutorial": (partial(with_settings, False, after_the_tutorial), 2),
        "Endocrine, `pp.recipe_velocity`": (partial(with_settings, True, prepared), 2),
        "Endocrine, scVelo's tutorial": (partial(with_settings, True, after_the_tutorial), 2),
        "1,000 cells": (pilot, 7),
        "Half the depth": (half_the_depth, 1),
    }
    rows = {label: partial(row, *recipe, label) for label, recipe in recipes.items()}
    return Plan(["Data", "Exactly four fates", "The same, left out", "Branch", "Order"], rows)


def velocity(options: Options) -> Plan:
    """What velocity contributes: the same cells with it reversed or shuffled."""
    polygons = runpy.run_path(str(POLYGONS))

    @cache
    def tissue(name: str) -> list[list[Scores]]:
        """For each column of the table, the scores of each seed."""
        runs = []
        for seed in options.seeds:
            if name == "pancreas":
                adata = data.pancreas(options)
                adata = adata[np.random.default_rng(seed).random(adata.n_obs) < data.SHARE].copy()
                root = (adata.obs["label"] == "Ductal").to_numpy()
            else:
                adata = situations.draw(name, seed)
                root = adata.obs["time"].idxmin()
            runs.append([score(adata, r) for r in _with_each_velocity(prepared(adata), root, seed)])
        return list(zip(*runs, strict=True))

    def crossings() -> list[str]:
        runs = []
        for seed in options.seeds:
            adata = polygons["crossing"](0, seed)
            results = _with_each_velocity(blind(adata), adata.obs["x"].idxmin(), seed)
            runs.append([kept_apart(adata, result) for result in results])
        return [count(column) for column in zip(*runs, strict=True)]

    def kept_apart(adata: AnnData, result: AnnData) -> bool:
        result.obs = adata.obs
        return polygons["kept_apart"](result) > 0.95

    def means(name: str, measure: str) -> list[str]:
        return [_mean(runs, measure) for runs in tissue(name)]

    def counts(name: str, *measures: str) -> list[str]:
        """How many runs have a 1 in each of the measures."""
        return [count(all(run[m] == 1 for m in measures) for run in runs) for runs in tissue(name)]

    rows = {}
    for label, name in (("Simulated", "plain"), ("Pancreas", "pancreas")):
        rows[f"{label}: right root"] = partial(counts, name, "root")
        rows[f"{label}: order"] = partial(means, name, "order")
        rows[f"{label}: fates"] = partial(means, name, "fates")
    rows["Crossing kept apart"] = crossings
    rows["Merge found"] = partial(counts, "merge", "links", "fates")
    return Plan(["Velocity", "Intact", "Reversed", "Shuffled", "Shuffled, root given"], rows)


def paper(options: Options) -> Plan:
    """The published method, on the paper's kinds of data."""

    def dyngen(name: str, n_cells: int | None = None) -> AnnData:
        adata = data.read(data.DYNGEN / f"{name}_1.h5ad")
        cells = np.random.default_rng(options.seeds[0]).permutation(adata.n_obs)[:n_cells]
        return adata[np.sort(cells)].copy()

    def row(load: Callable[[], AnnData]) -> list[object]:
        adata = load()
        result = prepared(adata)
        taken = seconds(partial(vt.tl.tree, result, flavor="paper"))
        runs = [score(adata, result)]
        return [*(_mean(runs, name) for name in ("fates", "order", "path")), f"{taken:.1f}"]

    vt.tl.tree(vt.datasets.simulate(n_cells=200), flavor="paper")  # compiling is not timed
    sets = {
        "Bifurcation": partial(dyngen, "bifurcating"),
        "The same, 250 cells": partial(dyngen, "bifurcating", 250),
        "Trifurcation": partial(dyngen, "trifurcating"),
        "Double bifurcation": partial(dyngen, "double_bifurcating"),
        "Endocrine pancreas": partial(data.pancreas, options, endocrine=True),
    }
    rows = {
        label: partial(row, sets[label]) for label in list(sets)[: 2 if options.quick else None]
    }
    return Plan(["Data", "Fates", "Order", "Path correlation", "Seconds"], rows)


def _mean(runs: Iterable[Scores], measure: str, form: str = ".2f") -> str:
    return mean((run[measure] for run in runs), ".1f" if measure == "order" else form)


def _with_each_velocity(adata: AnnData, root: object, seed: int) -> Iterable[AnnData]:
    """The trees with the velocity intact, reversed, shuffled, and shuffled with the root given.

    Shuffling also draws each cell's sign, since the mean velocity alone points away from the root.
    """
    intact, rng = np.asarray(adata.layers["velocity"]), np.random.default_rng(seed)
    shuffled = rng.permutation(intact) * rng.choice(np.float32([-1, 1]), (adata.n_obs, 1))
    for layer, given in ((intact, None), (-intact, None), (shuffled, None), (shuffled, root)):
        adata.layers["velocity"] = layer
        yield vt.tl.tree(adata, root=given, copy=True)
