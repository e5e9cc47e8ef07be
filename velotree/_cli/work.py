"""What the command does with its flags: read, check, fit, and write."""

from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

import velotree as vt

from .. import _check, _report
from .._arguments import columns, roots
from .._expression import covariates, producers
from .._io.replacing import naming_full_disk, replacing
from .._recipe import sources
from . import outputs, samples, writing

FOR_THE_TREE = (
    *("flavor", "time_key", "connect", "n_tips", "groupby", "batch_key", "mask_obs", "mask_var"),
    *("vkey", "xkey", "transform", "use_rep", "velocity_rep", "covariates"),
)
FOR_THE_RECIPE = ("mode", "min_shared_counts", "subset")


def run(options: Namespace) -> str:
    """Return the tables to print. Whatever can be refused is refused before the long work."""
    outputs.check(options)
    adata = samples.load(options.input) if options.input else vt.datasets.simulate(n_cells=2000)
    root, tips = _cells(adata, options.root), _cells(adata, options.tips)
    options.covariates = _columns(adata, options.covariates)
    from_counts = _needs_recipe(adata, options)
    _check_names(adata, options, root, tips)
    if options.output:
        writing.free_index_names(adata)
        writing.rehearse(adata, options.output)
    given = {name: value for name, value in vars(options).items() if value is not None}
    if from_counts:
        names = (*FOR_THE_RECIPE, "batch_key", "use_rep", "covariates", "mask_var")
        vt.pp.recipe_velocity(adata, **{name: given[name] for name in names if name in given})
    elif given.keys() & FOR_THE_RECIPE:
        _report.warn("The data have velocity, so the recipe's flags did nothing. Add --mode.")
    if options.basis and not options.plot:
        _report.warn("--basis does nothing without --plot.")
    with ExitStack() as stack:
        picture = options.plot and stack.enter_context(replacing(options.plot))
        if options.output:
            draft = stack.enter_context(replacing(options.output))
            stack.enter_context(writing.afterwards(adata, draft))
        arguments = {name: getattr(options, name) for name in FOR_THE_TREE}
        vt.tl.tree(adata, root=root, tips=tips, **arguments)
        if picture:
            _plot(adata, options, picture)
        segments, links = vt.get.segments(adata), vt.get.links(adata)
    table = segments.round(2).fillna("").to_string()
    return f"{table}\n\n{links.round(2).to_string(index=False)}" if len(links) else table


def _needs_recipe(adata: AnnData, options: Namespace) -> bool:
    """Whether it is asked for, or there is nothing else to go on."""
    if options.mode is None and (options.vkey or options.velocity_rep or producers.known(adata)):
        return False
    if sources.layer_names(adata) is not None:
        return True
    held = f"Their layers are: {', '.join(filter(None, adata.layers)) or 'none'}."
    raise ValueError(
        "The data have no velocity that is known here, nor the layers 'spliced' and 'unspliced' "
        f"to compute it from. {held} Name a layer of velocity with --vkey, or give --use-rep with "
        "--velocity-rep."
        if options.mode is None
        else f"--mode needs the layers 'spliced' and 'unspliced', and the data lack them. {held}"
    )


def _check_names(adata: AnnData, options: Namespace, root: Any, tips: Any) -> None:
    """Look up every column, cell and key that the flags name."""
    columns.mask(adata, "var", options.mask_var)
    kept = np.flatnonzero(columns.mask(adata, "obs", options.mask_obs))
    for name in options.covariates or ():
        covariates.column(adata, name)
    if options.groupby:
        columns.column(adata, "obs", options.groupby)
    if options.time_key:
        columns.times(adata, options.time_key)
    if options.batch_key:
        columns.batches(adata, options.batch_key, kept)
    if options.n_tips is not None:
        _check.whole("n_tips", options.n_tips, 1)
        if tips:
            raise ValueError("Give --tips or --n-tips, not both.")
    if options.plot and options.basis and "velotree" not in options.basis:
        columns.embedding(adata, options.basis)
    for name, made in ((options.xkey, ("Ms", "Mu")), (options.vkey, ("velocity", "velocity_u"))):
        if name and name not in made:
            columns.layer(adata, name)
    for each in root or ():
        if isinstance(each, tuple) or each not in adata.var_names:
            roots.parts(adata, each)
    for each in tips or ():
        if options.groupby and isinstance(each, str) and each not in adata.obs_names:
            columns.group(adata, options.groupby, each)
        else:
            columns.cells(adata, each, "tip")


def _plot(adata: AnnData, options: Namespace, draft: Path) -> None:
    import matplotlib as mpl

    from .._io import pictures

    mpl.use("Agg")
    obs = adata.obs
    if options.groupby:  # groups that are numbered are still groups
        adata.obs = obs.astype({options.groupby: "category"})
    vt.pl.tree(adata, basis=options.basis, color=options.groupby, show=False)
    adata.obs = obs
    with naming_full_disk(options.plot):
        pictures.write(mpl.pyplot.gcf(), draft, options.plot, dpi=150)


def _columns(adata: AnnData, texts: list[str] | None) -> list[str] | None:
    """Names of obs columns, which may be joined by commas."""
    lists = ([text] if text in adata.obs else text.split(",") for text in texts or ())
    return [name for names in lists for name in names] or None


def _cells(adata: AnnData, texts: list[str] | None) -> list[Any] | None:
    """Names as they are, and each COLUMN=VALUE as a pair."""
    found: list[Any] = []
    for text in texts or ():
        column, equals, value = text.partition("=")
        if not equals or text in adata.obs_names:
            found.append(text)
        else:
            whole = column in adata.obs and value in set(adata.obs[column].astype(str))
            found += [(column, part) for part in ([value] if whole else value.split(","))]
    return found or None
