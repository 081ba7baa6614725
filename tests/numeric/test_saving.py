import csv
import errno
import os

import pytest

from derive import InputError
from numeric.results.saving import csv_text, write_files


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left"), InputError),
        (OSError(errno.EROFS, "Read-only"), InputError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_midway_leaves_earlier_output_whole(tmp_path, monkeypatch, failure, raised):
    write_files({tmp_path / name: "old" for name in "ab"})
    outcomes = iter([None, failure])

    def sync(_):
        if outcome := next(outcomes):
            raise outcome

    monkeypatch.setattr(os, "fsync", sync)
    with pytest.raises(raised):
        write_files({tmp_path / name: "new" for name in "ab"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"a": "old", "b": "old"}


def test_csv_cells_stay_text():
    text = csv_text([["=1+1", "@x", "Cov[x,y]", "-1.5", -2]])
    assert next(csv.reader([text])) == ["'=1+1", "'@x", "Cov[x,y]", "-1.5", "-2"]
