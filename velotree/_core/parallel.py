"""Compiled kernels, threads and progress bars, for work that splits into chunks of rows."""

import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from threading import Event
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

P = TypeVar("P")
T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., object])

CHUNK_VALUES = 2**20  # values in a chunk's working matrix: a few megabytes, so it stays in cache
BAR_DELAY = 2.0  # seconds before a step counts as long

n_threads = ContextVar("threads", default=1)
shows_bars = ContextVar("bars", default=False)
# How many of the threads are now left to other work, inside `meanwhile`.
_taken = ContextVar[Callable[[], int]]("taken", default=lambda: 0)


def kernel(function: F) -> F:
    """Compile once an install, and release the GIL so that `chunks` can thread it.

    Keep to loops over numbers: each sort, and each assignment of an array, compiles for seconds.
    """
    return cast("F", numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})(function))


class _CompilingNotice(event.Listener):  # type: ignore[misc]
    """Says, once in a process, why the first call after installing is slow."""

    is_wanted, is_given = False, False

    def on_start(self, compiling: Any) -> None:
        is_ours = compiling.data["dispatcher"].py_func.__module__.startswith("velotree")
        if is_ours and self.is_wanted and not self.is_given:
            self.is_given = True
            print("velotree: compiling for some seconds, as once after installing", file=sys.stderr)

    def on_end(self, compiling: Any) -> None:
        """Nothing is left to say."""


NOTICE = _CompilingNotice()
event.register("numba:compile", NOTICE)


@cache
def _blas() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401  # loads SciPy's own BLAS, so that the controller finds it

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def resources(threads: int, *, bars: bool) -> Iterator[None]:
    """Set the number of threads, and whether long steps show a bar, for the enclosed work."""
    tokens, NOTICE.is_wanted = (n_threads.set(threads), shows_bars.set(bars)), bars
    try:
        # Chunks are the unit of threading. A BLAS that threads as well only spins against them.
        with _blas().limit(limits=1):
            yield
    finally:
        n_threads.reset(tokens[0])
        shows_bars.reset(tokens[1])


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Iterate, with a bar if that takes long."""
    if not shows_bars.get():
        return items
    bar: Iterable[T] = tqdm(items, desc=label, total=total, delay=BAR_DELAY, leave=False)
    return bar


def threaded_map(
    work: Callable[[P], T], parts: list[P], label: str, at_once: int = 10**6
) -> Iterator[T]:
    """Yield `work(part)` in order, computed on threads: `at_once` at most, to bound the memory."""
    threads = n_threads.get() - _taken.get()()
    if len(parts) <= 1 or threads <= 1:
        yield from map(work, progress(parts, label) if len(parts) > 1 else parts)
        return
    pool = ThreadPoolExecutor(min(threads, at_once))
    try:
        yield from progress(pool.map(work, parts), label, len(parts))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def meanwhile(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Do `work` beside the enclosed block, if there is a thread to spare. Each has half of the
    threads until the other has ended. The value is a call that gives the result."""
    if (threads := n_threads.get()) == 1:
        yield cache(work)
        return
    half, has_ended = threads // 2, Event()

    def beside() -> T:
        n_threads.set(threads)
        _taken.set(lambda: 0 if has_ended.is_set() else threads - half)
        return work()

    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(beside)
        token = _taken.set(lambda: 0 if future.done() else half)
        try:
            yield future.result
        finally:
            _taken.reset(token)
            has_ended.set()


def slices(n_rows: int, size: int) -> list[slice]:
    """Consecutive slices of at most `size` rows."""
    size = max(1, size)
    return [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]


def chunks(work: Callable[[slice], T], n_rows: int, width: int, label: str) -> list[T]:
    """`work` on chunks of rows that each need `width` values. Threads do not move the cuts."""
    return list(threaded_map(work, slices(n_rows, CHUNK_VALUES // max(1, width)), label))
