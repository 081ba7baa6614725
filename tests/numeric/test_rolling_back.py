"""Several files are written all or none, and a failure says which."""

import errno
import os
import re
from pathlib import Path

import pytest

from derive import InputError
from numeric.results.saving import write_files

DENIED = OSError(errno.EACCES, "Permission denied")


def contents(folder):
    return {path.name: path.read_text() for path in folder.iterdir()}


def fail_renames(monkeypatch, failures):
    real, outcomes = Path.replace, iter(failures)

    def replace(source, target):
        if failure := next(outcomes, None):
            raise failure
        return real(source, target)

    monkeypatch.setattr(Path, "replace", replace)


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("failure", [DENIED, KeyboardInterrupt()])
def test_a_failing_rename_undoes_the_earlier_ones(tmp_path, monkeypatch, failure, links):
    def no_link(*_, **__):
        raise DENIED

    write_files({tmp_path / name: "old" for name in "ac"})
    if not links:
        monkeypatch.setattr(os, "link", no_link)
    fail_renames(monkeypatch, [None, None, failure])
    with pytest.raises((InputError, KeyboardInterrupt)) as raised:
        write_files({tmp_path / name: "new" for name in "abc"})
    assert contents(tmp_path) == {"a": "old", "c": "old"}
    assert raised.value is failure or "No file was changed" in str(raised.value)


def test_if_undoing_fails_too_it_says_where_the_old_content_is(tmp_path, monkeypatch):
    write_files({tmp_path / name: "old" for name in "ab"})
    fail_renames(monkeypatch, [None, DENIED, DENIED])
    with pytest.raises(InputError, match="a was replaced") as raised:
        write_files({tmp_path / name: "new" for name in "ab"})
    spare = Path(re.search(r"is in (.*)\.$", str(raised.value))[1])
    assert contents(tmp_path) == {"a": "new", "b": "old", spare.name: "old"}
    assert "No file was changed" not in str(raised.value)
