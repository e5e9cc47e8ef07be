"""Calls that are made later: on our threads, or on the user's scheduler if they need Dask."""

import sys
import weakref
from collections.abc import Callable
from functools import partial, reduce
from operator import call
from typing import Any, TypeAlias

from .._core import parallel

Task: TypeAlias = Any  # a function of no arguments, or a `dask.delayed`

BAR_INTERVAL = 0.05  # seconds between redraws. Dask waits for the last one as the work ends


def is_dask(value: Any) -> bool:
    """Whether this is a Dask array or task, found without importing Dask."""
    return hasattr(value, "__dask_graph__")


def task(function: Callable[..., Any], *arguments: Any) -> Task:
    """A call to make later. It is Dask's if an argument is."""
    if not any(map(is_dask, arguments)):
        return partial(function, *arguments)
    import dask

    return dask.delayed(function)(*arguments)


def run(tasks: list[Task], label: str, merge: Callable[..., Any] | None = None) -> list[Any]:
    """The results in order; or with `merge`, folded into one. `label` names the bar of threads."""
    if not any(map(is_dask, tasks)):
        results = parallel.threaded_map(call, tasks, label)
        return list(results) if merge is None else [reduce(merge, results)]
    while merge is not None and len(tasks) > 1:
        tasks = _merge_in_pairs(tasks, merge)
    if client := _client():
        futures = client.compute(tasks)
        _wait_with_bar(futures)
        return list(client.gather(futures))
    return _compute_locally(tasks)


def persist(tasks: list[Task]) -> list[Task]:
    """Run Dask's tasks now, and keep the results in memory for as long as anything needs them."""
    import dask

    if not (client := _client()):
        return [dask.delayed(value, traverse=False) for value in _compute_locally(tasks)]
    from dask.distributed import futures_of

    # A cluster reuses what it holds under the same key. Unlike futures, the tasks outlive it.
    futures = [futures_of(each)[0] for each in client.persist(tasks)]
    for each, future in zip(tasks, futures, strict=True):
        weakref.finalize(each.dask.layers[each.key], id, future)
    _wait_with_bar(futures)
    return tasks


def _merge_in_pairs(tasks: list[Task], merge: Callable[..., Any]) -> list[Task]:
    """Half as many tasks, each of which merges two neighbours. An odd last one stays as it is."""
    pairs = [tasks[rows] for rows in parallel.slices(len(tasks), 2)]
    return [task(merge, *pair) if len(pair) == 2 else pair[0] for pair in pairs]


def _compute_locally(tasks: list[Task]) -> list[Any]:
    """Compute without a cluster, with Dask's bar and with our bound on Dask's pool of threads."""
    import dask.threaded
    from dask.callbacks import Callback, normalize_callback
    from dask.diagnostics import ProgressBar

    options: dict[str, Any] = {}
    if dask.base.get_scheduler() in (None, dask.threaded.get):
        threads = parallel.n_threads.get()
        options["num_workers"] = min(threads, dask.config.get("num_workers", None) or threads)
    if parallel.shows_bars.get():  # not by `with`, which would give the bar to every thread's work
        bar = ProgressBar(minimum=parallel.BAR_DELAY, dt=BAR_INTERVAL, out=sys.stderr)
        options["callbacks"] = [*Callback.active, normalize_callback(bar)]
    return list(dask.compute(*tasks, **options))


def _client() -> Any:
    """The `distributed.Client` that is the user's scheduler, if one is."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    return owner if hasattr(owner, "persist") else None


def _wait_with_bar(futures: list[Any]) -> None:
    """Wait for a cluster's futures, with Dask's bar if that takes long."""
    from dask.distributed import progress, wait

    try:
        wait(futures, timeout=parallel.BAR_DELAY if parallel.shows_bars.get() else None)
    except TimeoutError:
        progress(futures, notebook=False)  # a widget would not be shown from in here
        wait(futures)
