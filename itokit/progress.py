"""Progress on stderr: a bar on a terminal, and otherwise nothing or a line for each stage."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager


@contextmanager
def bar(title: str, announce: bool = False) -> Iterator[Callable[[int, int], None] | None]:
    """A function to call with the pieces done and their number, or None off a terminal."""
    if announce:
        print(title, file=sys.stderr, flush=True)
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
        task = progress.add_task(title, total=None)
        yield lambda done, total: progress.update(task, completed=done, total=total)
