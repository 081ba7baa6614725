"""What a user's own model costs: its note, and the unknown-drift kernels under other names."""

import tempfile
from pathlib import Path

import numpy as np

import itokit
from benchmarks.measure import Row, command, duration, in_a_new_process, race
from derive import shipped_models
from numeric.unknown_drift import Problem, load_problem, minimax

CART = """sde = "dx = (b + w)*dt + s*dB"
observation = "dz = x*dt + r*dV"
unknown.b = "Normal(0, prior)"
control = { input = "w", cost = "x^2 + w^2", end = "H" }
parameters = { s = 1, r = 1, H = 3.5 }
"""


def notes():
    examples = sorted(map(str, (Path(__file__).parent.parent / "examples").glob("*.toml")))
    costs = {}
    for model in (*(x for x in shipped_models() if x != "unknown-drift"), *examples):
        with tempfile.TemporaryDirectory() as folder:
            costs[Path(model).stem] = in_a_new_process(
                command("regenerate", model, "--out", folder)
            )
    seconds, megabytes = np.max(list(costs.values()), axis=0)
    yield Row(
        "itokit regenerate MODEL, the slowest",
        f"{seconds:.0f} s, {megabytes:.0f} MB",
        "< 15 s, 1000 MB",
        seconds < 15 and megabytes < 1000,
        ", ".join(f"{name} {cost[0]:.1f}" for name, cost in costs.items()),
    )


def renamed_flagship():
    with tempfile.TemporaryDirectory() as folder:
        cart, horizons = Path(folder, "cart.toml"), np.linspace(1, 10, 10_000).tolist()
        cart.write_text(CART)
        mine, shipped = load_problem(cart), Problem(T=3.5)
        jobs = {
            "one minimax solve": (lambda: minimax(mine), lambda: minimax(shipped)),
            "a sweep of 10,000 from its file": (
                lambda: itokit.regret(cart, minimax="multiplicative", sweep=("H", horizons)),
                lambda: itokit.regret(minimax="multiplicative", sweep=("T", horizons)),
            ),
        }
        for name, sides in jobs.items():
            _, (ours, theirs) = race(*sides, rounds=3)
            yield Row(
                f"A renamed flagship's time, {name}",
                f"{ours / theirs:.2f}x",
                "about 1x",
                ours < 1.5 * theirs,
                f"{duration(ours)} against {duration(theirs)}",
            )
