"""The command and the packages among other programs: pipes, neighbouring files and workers."""

import os
import subprocess
import sys
from contextlib import nullcontext

import pytest
from support import ROOT

from numeric.solvers import parallel

ENVIRONMENT = os.environ | {"PYTHONPATH": str(ROOT)}
MARK = "open('ran', 'w').close()\n"


def python(*arguments, **options):
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    command = [sys.executable, *arguments]
    return subprocess.run(command, env=ENVIRONMENT, text=True, **streams | options)


@pytest.fixture
def closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    yield writer
    os.close(writer)


@pytest.mark.parametrize("command", ["--help", "--version", "solve --help", "regret --set T=1"])
def test_a_closed_pipe_ends_it_quietly(closed_pipe, command):
    extra = ["--set", "sigma=1"] if "regret" in command else []
    result = python("-m", "itokit", *command.split(), *extra, stdout=closed_pipe)
    assert (result.returncode, result.stderr) == (141, "")


@pytest.mark.parametrize("command", ["regret --set T", "regret --no-such-flag"])
def test_an_error_sent_to_a_closed_pipe_is_not_a_refutation(closed_pipe, command):
    assert python("-m", "itokit", *command.split(), stderr=closed_pipe).returncode == 141


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="there is no full device")
def test_a_full_disk_is_told_once():
    with open("/dev/full", "w") as full:
        result = python("-m", "itokit", "--version", stdout=full)
    assert result.returncode == 2 and result.stderr.count("No space") == 1


@pytest.mark.parametrize(
    ("script", "neighbour"),
    [
        ("import itokit", "derive.py"),
        ("import itokit; itokit.solve", "numeric.py"),
        ("from itokit import verify", "proofs.py"),
        ("import itokit; itokit.regenerate", "proofs/__init__.py"),
        ("from numeric.unknown_drift import Problem", "derive/__init__.py"),
        ("from proofs import audit", "numeric.py"),
    ],
)
def test_a_neighbour_with_a_package_s_name_is_named_and_not_run(tmp_path, script, neighbour):
    (tmp_path / neighbour).parent.mkdir(exist_ok=True)
    (tmp_path / neighbour).write_text(MARK)
    (tmp_path / "script.py").write_text(script)
    named = f"{tmp_path / neighbour.split('/')[0]} hides"
    error = python("script.py", cwd=tmp_path).stderr.splitlines()[-1]
    assert error.startswith(f"ImportError: {named}") and "Rename it" in error
    command = python("-m", "itokit", "derive", "cir", cwd=tmp_path)
    assert command.returncode == 2 and command.stderr.startswith(f"itokit: {named}")
    assert not (tmp_path / "ran").exists()


def test_neighbours_that_are_not_in_the_way_are_allowed(tmp_path):
    (tmp_path / "derive").mkdir()
    (tmp_path / "proofs.py").write_text("mine = 7")
    script = "import itokit, proofs; itokit.regret(values={'T': 1, 'sigma': 1}); print(proofs.mine)"
    assert python("-c", script, cwd=tmp_path).stdout == "7\n"


def test_typer_sees_a_missing_option(run):
    """Some pairs of versions of typer and click do not."""
    result = run("solve", "cir")
    assert result.status == 2 and "Missing option '--at'" in result.err


@pytest.mark.parametrize(("platform", "size"), [("win32", 61), ("linux", 100)])
def test_windows_gets_no_more_workers_than_python_allows(monkeypatch, platform, size):
    monkeypatch.setattr(parallel, "ProcessPoolExecutor", lambda jobs, **_: nullcontext(jobs))
    monkeypatch.setattr(sys, "platform", platform)
    with parallel.workers(100) as pool:
        assert pool == size
