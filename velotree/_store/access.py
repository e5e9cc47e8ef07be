"""Opening a result, to read it or to change it."""

from collections.abc import Iterator
from contextlib import contextmanager

from anndata import AnnData

from .. import _check, _report
from .._core.parallel import resources
from .._core.tree import Tree
from .freshness import require
from .refits import end_refit
from .result import Result
from .trees import follow_names, load_tree


def read(adata: AnnData, key: str, *steps: str) -> Result:
    """The result under a key, if `steps` have been run and still fit the data."""
    result = Result(adata, key)
    require(result, *steps)
    return result


def read_tree(adata: AnnData, key: str, *steps: str) -> tuple[Result, Tree]:
    """The result under a key and its tree, which must fit the data, as must any further `steps`."""
    result = read(adata, key, *steps, "lineages", "pseudotime")
    return result, load_tree(result)


@contextmanager
def writing(adata: AnnData, key: str, *, copy: bool, n_jobs: int | None) -> Iterator[Result]:
    """A result to work on, which is written only if the work ends well."""
    result = Result(adata, key)
    with resources(_check.threads(n_jobs), bars=_report.verbosity() >= 1):
        if copy:
            result.adata = copy_of(adata)
        yield result
        end_refit(result)
    result.commit()


@contextmanager
def deriving(
    adata: AnnData, key: str, *, copy: bool, n_jobs: int | None
) -> Iterator[tuple[Result, Tree]]:
    """A result to add to, and its tree. The tables in `obsm` take any names that the user has
    given the segments since they were written."""
    with writing(adata, key, copy=copy, n_jobs=n_jobs) as result:
        require(result, "lineages", "pseudotime")
        tree = load_tree(result)
        follow_names(result, tree)
        yield result, tree


def copy_of(adata: AnnData) -> AnnData:
    return adata.to_memory(copy=True) if adata.isbacked else adata.copy()
