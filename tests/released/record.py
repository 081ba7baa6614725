"""What a release promises: its commands' answers on its own files, and its signatures.

answers.json was written by running this file under the release's own installation:
    python tests/released/record.py
Do not record it again under a later version.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import shlex
from pathlib import Path

HERE = Path(__file__).parent
PACKAGES = "itokit derive numeric numeric.unknown_drift proofs proofs.unknown_drift".split()
COMMANDS = """
derive cir.toml --central --closed-form --steady
derive gbm.toml --order 3 --closed-form
derive heston.toml --cumulants --order 3
derive merton.toml --central --order 3 --closed-form
derive ornstein-uhlenbeck.toml --steady --set mu=2
derive van-der-pol.toml
derive van-der-pol.toml --central --closure normal
derive every-table.toml --central --steady
derive kalman-bucy.toml
derive vector.toml
derive double-integrator.toml
derive unknown-drift --set sigma_V=2 --set Q=3 --set T0=1
derive cir.toml --generator --fokker-planck --ito log(r)
solve heston.toml --at 1,inf --central
solve ornstein-uhlenbeck.toml --at 0.5 --digits 25
solve every-table.toml --at 1,inf --cumulants --order 3
solve van-der-pol.toml --at 3 --closure normal
solve vector.toml --at 1,2
solve kalman-bucy.toml --at 2 --central
solve unknown-level.toml --at 1 --set theta=1
solve unknown-drift --at 1 --set T=2 --set sigma=1 --set a=[1,2] --set Q=[[1,0],[0,2]]
simulate merton.toml --paths 500 --steps 20 --seed 3
simulate vector.toml --paths 500 --steps 20
simulate unknown-level.toml --at 1 --paths 200 --steps 20 --set theta=1
simulate unknown-drift --paths 200 --steps 20 --set T=1 --set sigma=1 --set a=1
simulate two-dimensions.toml --paths 200 --steps 20 --set sigma=1 --set a=1
regret two-dimensions.toml --set sigma=2 --set a=1
regret unknown-drift.toml --set T=2 --set sigma=1
regret unknown-level.toml --set theta=1 --sweep T=1:2:2
regret --set T=3 --set T0=0.5 --minimax additive --digits 20
verify "Var[r] -> sigma^2*theta/(2*kappa) as t -> inf" "E[r] ~ t as t -> 0" --model cir.toml
verify "P22 ~ 3*c/t^3 as t -> 0" --set sigma=inf --set c=1
audit cir-note.tex --model cir.toml
""".strip().split("\n")


def answer(command):
    from itokit.cli import main

    with contextlib.chdir(HERE / "files"), contextlib.redirect_stdout(io.StringIO()) as out:
        try:
            main([*shlex.split(command), "--format", "json"])
        except SystemExit as end:
            status = end.code or 0
    return {"status": status, "output": json.loads(out.getvalue())}


def arguments(function):
    """The names that may be passed by position, in order, then those of keywords alone."""
    found = inspect.signature(function).parameters.values()
    return {
        "positional": [x.name for x in found if x.kind == x.POSITIONAL_OR_KEYWORD],
        "keywords": [x.name for x in found if x.kind == x.KEYWORD_ONLY],
        "required": [x.name for x in found if x.default is x.empty and "VAR" not in x.kind.name],
    }


def interface():
    found = {}
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            value = getattr(module, name)
            if inspect.isclass(value) and issubclass(value, Exception):
                continue
            entry = found[f"{package}.{name}"] = arguments(value)
            if dataclasses.is_dataclass(value):
                entry["members"] = [x.name for x in dataclasses.fields(value)]
    return found


def flags():
    from typer.main import get_command

    from itokit.cli import app

    return {
        name: [flag for option in command.params for flag in option.opts if flag[0] == "-"]
        for name, command in get_command(app).commands.items()
    }


if __name__ == "__main__":
    record = {
        "answers": {command: answer(command) for command in COMMANDS},
        "interface": interface(),
        "flags": flags(),
    }
    (HERE / "answers.json").write_text(json.dumps(record, indent=0) + "\n")
