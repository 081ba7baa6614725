"""Running independent pieces of work, here, in processes, or on any executor.

The pieces and their seeds never depend on the number of workers, so neither does the result.
"""

import multiprocessing
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

from derive.errors import InputError, UndecidedError, require_count
from derive.turns import standing_aside

Result = TypeVar("Result")
Progress = Callable[[int, int], None]
"""Told how many pieces are done, and how many there are."""

_IN_FLIGHT = 256
_MOST_ON_WINDOWS = 61
"""Python refuses a larger pool there."""


def in_order(
    work: Callable[[Any], Result],
    pieces: Iterable[Any],
    count: int,
    executor: Executor | None,
    progress: Progress | None,
) -> Iterator[Result]:
    """The results in the order of the pieces, with few of them held at a time."""
    for done, result in enumerate(
        map(work, pieces) if executor is None else _submitted(work, pieces, executor)
    ):
        if progress:
            progress(done + 1, count)
        yield result


def _submitted(
    work: Callable[[Any], Result], pieces: Iterable[Any], executor: Executor
) -> Iterator[Result]:
    waiting: deque[Future[Result]] = deque()

    def oldest() -> Result:
        with standing_aside():
            return waiting.popleft().result()

    try:
        for piece in pieces:
            with standing_aside():
                waiting.append(executor.submit(work, piece))
            if len(waiting) > _IN_FLIGHT:
                yield oldest()
        while waiting:
            yield oldest()
    except BrokenExecutor:
        raise UndecidedError(
            "A worker died, perhaps for lack of memory. Use fewer --jobs."
        ) from None
    finally:
        for future in waiting:
            future.cancel()


@contextmanager
def workers(jobs: int = 1, scheduler: str | None = None) -> Iterator[Executor | None]:
    """The executor for --jobs or --scheduler."""
    require_count("--jobs", jobs, 1, 1024)
    if scheduler is None and jobs == 1:
        yield None
    elif scheduler is None:
        if sys.platform == "win32":
            jobs = min(jobs, _MOST_ON_WINDOWS)
        with ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn")) as pool:
            yield pool
    else:
        try:
            from distributed import Client
        except ImportError:
            raise InputError(
                "--scheduler needs Dask. In the checkout, run: pip install '.[dask]'"
            ) from None
        try:
            client = Client(scheduler, timeout=5, set_as_default=False)
        except (OSError, ValueError, RuntimeError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}: {error}. Check the address."
            ) from None
        with client:
            yield client.get_executor(pure=False)
