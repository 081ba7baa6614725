"""A time limit for symbolic steps, which SymPy cannot bound by itself."""

import ctypes
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import ParamSpec, TypeVar

from derive.errors import UndecidedError
from derive.turns import in_turn

SECONDS = 60
"""The time limit of each symbolic stage."""

Result = TypeVar("Result")
Arguments = ParamSpec("Arguments")


def _tick(*_: object) -> None:
    """Running any Python code lets an interrupt in."""


@contextmanager
def _ticking() -> Iterator[None]:
    """Arithmetic on huge integers pauses only to handle a signal, so send it some.

    Only the main thread handles signals, and Windows has no such timer. A timer or handler that is
    already in use is left alone. Ours stays installed, since a late tick would end the process.
    """
    if (
        not hasattr(signal, "setitimer")
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGVTALRM) not in (signal.SIG_DFL, _tick)
        or any(signal.getitimer(signal.ITIMER_VIRTUAL))
    ):
        yield
        return
    signal.signal(signal.SIGVTALRM, _tick)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.2, 0.2)
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)


@in_turn
def within(seconds: float, step: Callable[[], Result], what: str, remedy: str = "") -> Result:
    """Run `step`, or raise UndecidedError once it has taken `seconds`.

    The interrupt is an asynchronous exception. Unlike SIGALRM it works in any thread and on
    Windows, and limits may nest. The clock starts when this thread has its turn.
    """

    class Expired(BaseException):
        """Not an Exception, so that SymPy's broad handlers let it through."""

    target = ctypes.c_ulong(threading.get_ident())
    finished = threading.Event()
    lock = threading.Lock()

    def watch() -> None:
        # It fires again in case a finaliser swallowed the first interrupt.
        wait = seconds
        while not finished.wait(wait):
            with lock:
                if not finished.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(target, ctypes.py_object(Expired))
            wait = 0.5

    try:
        with _ticking():
            try:
                threading.Thread(target=watch, daemon=True).start()
                return step()
            finally:
                with lock:
                    finished.set()
    except Expired:
        finished.set()
        raise UndecidedError(f"{what} took more than {seconds:g} s. {remedy}".strip()) from None


def stage(
    what: str, remedy: str = "", seconds: float = SECONDS
) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """A decorator that gives a function its own time limit."""

    def limit(step: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @wraps(step)
        def limited(*args: Arguments.args, **keywords: Arguments.kwargs) -> Result:
            return within(seconds, lambda: step(*args, **keywords), what, remedy)

        return limited

    return limit
