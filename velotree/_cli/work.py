"""What the command does with its flags: read, check, fit, and write."""

from argparse import Namespace
from contextlib import ExitStack
from typing import Any

import numpy as np
from anndata import AnnData

import velotree as vt

from .. import _check, _report
from .._data import columns, covariates, producers, roots
from .._files import replacing
from .._recipe import sources
from .._store.keys import DEFAULT_STEM
from .._store.result import Result
from . import outputs, samples, writer

FOR_THE_TREE = (
    *("flavor", "time_key", "connect", "n_tips", "groupby", "batch_key", "mask_obs", "mask_var"),
    *("vkey", "xkey", "transform", "use_rep", "velocity_rep", "covariates", "root", "tips"),
)
ONLY_FOR_THE_RECIPE = ("mode", "min_shared_counts", "subset")
FOR_THE_RECIPE = (*ONLY_FOR_THE_RECIPE, "batch_key", "use_rep", "covariates", "mask_var")


def run(options: Namespace) -> str:
    """Return the tables to print. Whatever can be refused is refused before the long work."""
    outputs.check_paths(options)
    adata = samples.load(options.input) if options.input else vt.datasets.simulate(n_cells=2000)
    options.root = _parse_cells(adata, options.root)
    options.tips = _parse_cells(adata, options.tips)
    options.covariates = _parse_columns(adata, options.covariates)
    options.groupby = options.groupby or _earlier_groupby(adata)
    needs_recipe = _needs_recipe(adata, options)
    _check_names(adata, options)
    if options.output:
        writer.free_index_names(adata)
        writer.check_writable(adata, options.output)
    _warn_of_idle_flags(options, needs_recipe=needs_recipe)
    if needs_recipe:
        vt.pp.recipe_velocity(adata, **_given(options, FOR_THE_RECIPE))
    return _fit_and_write(adata, options)


def _fit_and_write(adata: AnnData, options: Namespace) -> str:
    """Fit the tree, write the picture and the output, and return the tables as text."""
    fit_tree = vt.tl.tree  # imported now, since the disk is busy once the matrices are written
    with ExitStack() as stack:
        if options.output:
            draft = stack.enter_context(replacing(options.output))
            stack.enter_context(writer.written_afterwards(adata, draft))
        fit_tree(adata, **{name: getattr(options, name) for name in FOR_THE_TREE})
        if options.plot:
            _plot_tree(adata, options)
        if options.report:
            _write_report(adata, options)
        segments, links = vt.get.segments(adata), vt.get.links(adata)
    tables = [segments.round(2).fillna("").to_string()]
    if len(links):
        tables.append(links.round(2).to_string(index=False))
    return "\n\n".join(tables)


def _earlier_groupby(adata: AnnData) -> str | None:
    """The column after which a tree in the input was named, so that the new one has those names."""
    earlier = Result(adata, DEFAULT_STEM)
    return None if earlier.named_column("groupby") is None else str(earlier.params["groupby"])


def _given(options: Namespace, names: tuple[str, ...]) -> dict[str, Any]:
    """The values of those of these flags that the user gave."""
    return {name: value for name in names if (value := getattr(options, name)) is not None}


def _warn_of_idle_flags(options: Namespace, *, needs_recipe: bool) -> None:
    if not needs_recipe and _given(options, ONLY_FOR_THE_RECIPE):
        _report.warn("The data have velocity, so the recipe's flags did nothing. Add --mode.")
    if options.basis and not (options.plot or options.report):
        _report.warn("--basis does nothing without --plot or --report.")


def _needs_recipe(adata: AnnData, options: Namespace) -> bool:
    """Whether --mode asks for the recipe, or the data have counts and no velocity."""
    if options.mode is None and (options.vkey or options.velocity_rep or producers.known(adata)):
        return False
    if sources.layer_names(adata) is not None:
        return True
    held = f"Their layers are: {', '.join(filter(None, adata.layers)) or 'none'}."
    if options.mode is not None:
        raise ValueError(
            f"--mode needs the layers 'spliced' and 'unspliced', and the data lack them. {held}"
        )
    raise ValueError(
        "The data have no velocity that is known here, nor the layers 'spliced' and 'unspliced' "
        f"to compute it from. {held} Name a layer of velocity with --vkey, or give --use-rep with "
        "--velocity-rep. If the assay counts no introns, run vt.pp.pseudotime_velocity first."
    )


def _check_names(adata: AnnData, options: Namespace) -> None:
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
        if options.tips:
            raise ValueError("Give --tips or --n-tips, not both.")
    if (options.plot or options.report) and options.basis and "velotree" not in options.basis:
        columns.embedding(adata, options.basis)
    if options.xkey and options.xkey not in ("Ms", "Mu"):  # which the recipe may yet write
        columns.layer(adata, options.xkey)
    if options.vkey and options.vkey not in ("velocity", "velocity_u"):
        columns.layer(adata, options.vkey)
    for each in options.root or ():
        if isinstance(each, tuple) or each not in adata.var_names:
            roots.root_rows(adata, each)
    for each in options.tips or ():
        if options.groupby and isinstance(each, str) and each not in adata.obs_names:
            columns.group(adata, options.groupby, each)
        else:
            columns.cells(adata, each, "tip")


def _plot_tree(adata: AnnData, options: Namespace) -> None:
    import matplotlib as mpl

    from ..pl._saving import save_figure

    mpl.use("Agg")
    obs = adata.obs
    if options.groupby:  # groups that are numbered are still groups
        adata.obs = obs.astype({options.groupby: "category"})
    vt.pl.tree(adata, basis=options.basis, color=options.groupby, show=False)
    adata.obs = obs
    save_figure(mpl.pyplot.gcf(), options.plot, dpi=150)


def _write_report(adata: AnnData, options: Namespace) -> None:
    import matplotlib as mpl

    mpl.use("Agg")
    page = vt.get.report(adata, basis=options.basis)
    with replacing(options.report) as draft:
        draft.write_text(page, "utf-8", "backslashreplace")


def _parse_columns(adata: AnnData, texts: list[str] | None) -> list[str] | None:
    """Names of obs columns, which may be joined by commas."""
    lists = ([text] if text in adata.obs else text.split(",") for text in texts or ())
    return [name for names in lists for name in names] or None


def _parse_cells(adata: AnnData, texts: list[str] | None) -> list[Any] | None:
    """Names as they are, and each COLUMN=VALUE as a pair."""
    found: list[Any] = []
    for text in texts or ():
        column, equals, value = text.partition("=")
        if not equals or text in adata.obs_names:
            found.append(text)
        elif column in adata.obs and value in set(adata.obs[column].astype(str)):
            found.append((column, value))  # even if it holds a comma
        else:
            found += [(column, part) for part in value.split(",")]
    return found or None
