"""Drawing charts in a second process, while this one goes on with the mathematics.

The helper is this module run as a program. Unlike a process pool, it does not import the caller's
script again. If it cannot run, the charts are drawn here.
"""

import pickle
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import Self

from numeric.results.charts import Chart
from numeric.results.saving import csv_text


class Easel:
    """Unless they are to be `drawn`, the charts give their data and empty pictures."""

    def __init__(self, drawn: bool) -> None:
        self.drawn, self.charts = drawn, dict[str, tuple[Chart, Future[bytes | None]]]()
        self.courier, self.helper = ThreadPoolExecutor(1), None
        if drawn:
            with suppress(OSError):
                command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
                self.helper = subprocess.Popen(
                    command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self.helper:
            self.helper.kill()
        self.courier.shutdown(cancel_futures=True)
        if self.helper:
            with suppress(OSError):
                self.helper.__exit__(None, None, None)

    def add(self, charts: Mapping[str, Chart]) -> None:
        self.charts |= {
            x: (chart, self.courier.submit(self._sent, chart)) for x, chart in charts.items()
        }

    def _sent(self, chart: Chart) -> bytes | None:
        if not (self.helper and self.helper.stdin and self.helper.stdout):
            return None
        try:
            pickle.dump(chart, self.helper.stdin)
            self.helper.stdin.flush()
            return bytes(pickle.load(self.helper.stdout))
        except (OSError, EOFError, pickle.PickleError):
            return None

    def files(self, folder: Path) -> dict[Path, str | bytes]:
        """Each chart as PDF, with its data as CSV."""
        files: dict[Path, str | bytes] = {}
        for name, (chart, picture) in self.charts.items():
            image = picture.result() or (chart.image("pdf") if self.drawn else b"")
            files |= {folder / f"{name}.pdf": image, folder / f"{name}.csv": csv_text(chart.rows())}
        return files


def _serve() -> None:
    import matplotlib.backends.backend_pdf
    import matplotlib.figure  # noqa: F401  Loading it now is half of the gain.

    with suppress(EOFError):
        while True:
            pickle.dump(pickle.load(sys.stdin.buffer).image("pdf"), sys.stdout.buffer)
            sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
