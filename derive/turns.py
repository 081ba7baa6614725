"""Threads take turns, since mpmath and FLINT each keep their precision in a global.

SymPy sets mpmath's too, so symbolic work needs its turn as much as work with `digits` does.
"""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import wraps
from typing import ParamSpec, TypeVar

TURN = threading.RLock()
"""Hold it to set a precision, and for as long as a result depends on it."""

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


def in_turn(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """A decorator that holds the turn for the length of a call."""

    @wraps(work)
    def alone(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        with TURN:
            return work(*args, **keywords)

    return alone


@contextmanager
def standing_aside() -> Iterator[None]:
    """Give up the turn while waiting for workers, which may be threads that need it."""
    depth = 0
    try:
        with suppress(RuntimeError):
            while True:
                TURN.release()
                depth += 1
        yield
    finally:
        for _ in range(depth):
            TURN.acquire()


def _free_after_fork() -> None:
    """A thread that held the turn in the parent does not exist in the child."""
    if TURN.acquire(blocking=False):
        TURN.release()
    else:
        TURN._at_fork_reinit()  # type: ignore[attr-defined]


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_after_fork)
