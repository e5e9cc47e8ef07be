"""Fit the model of the fates, and write its weights into the package.

It also fits the model once without each study, for the benchmarks that score that study.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from anndata import AnnData

import velotree as vt

from . import data, learning, situations
from .data import Options
from .fitting import after_the_tutorial, prepared

# How much each kind of data counts. Within a kind, each study counts alike.
KINDS = {"tissue": 19, "case": 3, "pancreas": 8, "gaps": 1.5, "counts": 3, "stored": 4, "drawn": 8}
DRAWS, SIMULATIONS = 5, 4  # of each tissue and each situation, from seeds that no table uses
PILOTS = {600: 4, 1000: 16, 1800: 6}  # draws of the pancreas with so many cells
CASES = ("dentate", "marrow", "marrow_reversed", "root_tip")


class Source(NamedTuple):
    """One labelled set."""

    kind: str
    study: str
    load: Callable[[], AnnData]


def sources(options: Options) -> Iterator[Source]:
    for name, study in data.STUDIES.items():
        (path,) = options.files(f"tissues/{name}.h5ad")
        yield from (Source("tissue", study, partial(data.tissue, path, s)) for s in range(DRAWS))
    for name in CASES:
        (path,) = options.files(f"cases/{name}.h5ad")
        yield Source("case", name.removesuffix("_reversed"), partial(data.read, path))
    for path in options.files("counts/*.h5ad"):
        yield Source("counts", path.stem.split("_")[0], partial(data.read, path))
    for path in [*options.files("data/dyngen/*.h5ad"), *options.files("cases/dyngen_*.h5ad")]:
        yield Source("stored", "dyngen", partial(data.read, path))
    for path in [*options.files("data/sergio/*.h5ad"), *options.files("data/shapes/b*.h5ad")]:
        yield Source("stored", path.parent.name, partial(data.read, path))
    for name, tissue in situations.SITUATIONS.items():
        for seed in range(1 if tissue.cells > 10_000 else SIMULATIONS) if tissue.tips else ():
            yield Source("drawn", name, partial(situations.draw, name, seed))
    for seed in range(3 * SIMULATIONS):
        yield Source("drawn", f"kinetics {seed % 3}", partial(_kinetics, seed))
    for cells, draws in PILOTS.items():
        for seed in range(draws):
            yield Source("pancreas", "pancreas", partial(_pilot, options, cells, seed))
    for seed in range(4 * DRAWS):
        yield Source("pancreas", "pancreas", partial(_with_other_settings, options, seed))
    for seed in range(3 * DRAWS):
        yield Source("gaps", "pancreas", partial(_with_few_progenitors, options, seed))


def _kinetics(seed: int) -> AnnData:
    """Unsmoothed cells: in thin, thick or very thick branches."""
    rng = np.random.default_rng(seed)
    tips, width = int(rng.integers(1, 6)), (0.0, 0.6, 1.0)[seed % 3]
    adata = vt.datasets.simulate(tips, n_cells=600 * tips, velocity_noise=1, width=width, rng=rng)
    return data.from_milestones(adata)


def _pilot(options: Options, cells: int, seed: int) -> AnnData:
    return data.some_cells(data.pancreas(options), cells, np.random.default_rng([cells, seed]))


def _with_other_settings(options: Options, seed: int) -> AnnData:
    """The whole or the endocrine pancreas, by the recipe or by scVelo's tutorial."""
    rng, adata = np.random.default_rng(seed), data.pancreas(options, endocrine=bool(seed % 2))
    adata = data.some_cells(adata, int(data.SHARE * adata.n_obs), rng)
    result = (prepared if seed % 4 < 2 else after_the_tutorial)(adata, **data.settings(rng))
    result.obs["label"], result.uns["answer"] = adata.obs["label"], adata.uns["answer"]
    return result


def _with_few_progenitors(options: Options, seed: int) -> AnnData:
    """With a thin stage, with few of all progenitors, or from a root on one side of their cloud."""
    rng, adata = np.random.default_rng(seed), data.pancreas(options)
    stage = adata.obs["stage"].to_numpy()
    thin = (stage == 1, stage <= 1, stage < 0)[seed % 3]
    adata = adata[~thin | (rng.random(adata.n_obs) < 0.05)].copy()
    if not thin.any():
        adata.uns["call"] = {"root": rng.choice(adata.obs_names[adata.obs["label"] == "Ductal"])}
    return adata


def _examples(source: Source) -> pd.DataFrame | None:
    with warnings.catch_warnings(action="ignore"):
        adata = source.load()
        table = learning.examples(adata)
    if table is None or table.empty:
        return None
    # A tissue of many fates has more examples, which must not outvote the other tissues.
    weight = 1 / np.sqrt(max(len(adata.uns["answer"]["fates"]), 2))
    return table.assign(kind=source.kind, study=source.study, weight=weight)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.fit_model", description=__doc__)
    parser.add_argument(
        "--data", type=Path, required=True, metavar="FOLDER", help="as for the tables"
    )
    every = list(sources(Options(parser.parse_args().data)))
    with ProcessPoolExecutor() as pool:
        tables = [table for table in pool.map(_examples, every) if table is not None]
    fit_and_write(every, tables)


def fit_and_write(every: list[Source], tables: list[pd.DataFrame]) -> None:
    """Weigh the examples of each set, and fit them with and without each real study."""
    table = pd.concat(tables, keys=range(len(tables)), names=["set", "row"]).reset_index()
    table["weight"] *= table["kind"].map(KINDS)
    table["weight"] /= table.groupby("kind")["study"].transform("nunique")
    table["weight"] /= table.groupby(["kind", "study"])["set"].transform("nunique")
    real = sorted({each.study for each in every if each.kind in ("tissue", "case", "pancreas")})
    learning.write(*learning.calibrated(table, real))
    print(f"Fitted on {len(table):,} groups in {len(tables)} sets.")


if __name__ == "__main__":
    main()
