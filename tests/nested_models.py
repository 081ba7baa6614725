"""Seeded models whose coefficients are nested sums, products and powers, with an oracle.

Each formula comes as text for itokit, and as a plain Python function for the oracle. The oracle
applies the generator by its definition, with mpmath's numeric derivatives.
"""

import math
import random
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import mpmath
from mpmath import mpf

VALUES = {"k": mpf("0.7"), "s": mpf("-1.3"), "rho": mpf("-0.4"), "t": mpf("0.9")}
OPEN_FUNCTIONS = {"a": lambda t: 2 - t**2, "b": lambda t: mpmath.cos(3 * t)}


class Formula(NamedTuple):
    text: str
    at: Callable[[dict], mpf]


_CONSTANTS = [
    Formula("2", lambda v: mpf(2)),
    Formula("1/3", lambda v: mpf(1) / 3),
    Formula("k", lambda v: v["k"]),
    Formula("s", lambda v: v["s"]),
    Formula("t", lambda v: v["t"]),
    Formula("1/(k + s)", lambda v: 1 / (v["k"] + v["s"])),
    Formula("sin(t)", lambda v: mpmath.sin(v["t"])),
    Formula("exp(-k*t)", lambda v: mpmath.exp(-v["k"] * v["t"])),
    Formula("sqrt(1 + t)", lambda v: mpmath.sqrt(1 + v["t"])),
    Formula("1/(1 + t)", lambda v: 1 / (1 + v["t"])),
    Formula("max(t, 1/2)", lambda v: max(v["t"], mpf(1) / 2)),
    Formula("a(t)", lambda v: OPEN_FUNCTIONS["a"](v["t"])),
    Formula("b(t)", lambda v: OPEN_FUNCTIONS["b"](v["t"])),
]
_DRAWS = [Formula("J", lambda v: v["J"]), Formula("exp(J)", lambda v: mpmath.exp(v["J"]))]
_LAWS = {
    "Uniform(0, 1)": lambda f: mpmath.quad(f, [0, 1], method="gauss-legendre", maxdegree=3),
    "Bernoulli(1/4)": lambda f: (f(mpf(1)) + 3 * f(mpf(0))) / 4,
}


def nested(rng, states, depth, constants=_CONSTANTS):
    if depth == 0:
        if rng.random() < 0.5:
            return rng.choice(constants)
        name = rng.choice(states)
        return Formula(name, lambda v: v[name])
    left = nested(rng, states, depth - 1, constants)
    right = nested(rng, states, rng.randrange(depth), constants)
    return rng.choice(
        [
            Formula(f"({left.text} + {right.text})", lambda v: left.at(v) + right.at(v)),
            Formula(f"({left.text} - {right.text})", lambda v: left.at(v) - right.at(v)),
            Formula(f"({left.text}*{right.text})", lambda v: left.at(v) * right.at(v)),
            Formula(f"({left.text} + {right.text})^2", lambda v: (left.at(v) + right.at(v)) ** 2),
        ]
    )


@dataclass
class NestedModel:
    """The two noises have the correlation rho, and one clock moves every state."""

    states: list[str]
    drift: list[Formula]
    noise: list[list[Formula]]
    rate: Formula
    moves: list[Formula]
    law: str
    stratonovich: bool

    @property
    def toml(self):
        equations = [
            f"d{x} = {f.text}*dt + {g[0].text}*dW1 + {g[1].text}*dW2 + ({c.text} + J/5)*dN"
            for x, f, g, c in zip(self.states, self.drift, self.noise, self.moves, strict=True)
        ]
        return (
            f'sde = "{"; ".join(equations)}"\n'
            f'calculus = "{"stratonovich" if self.stratonovich else "ito"}"\n'
            'correlation."W1,W2" = "rho"\n'
            f'jumps.N = {{ rate = "1 + ({self.rate.text})^2", size.J = "{self.law}" }}\n'
        )

    def generator(self, f, point):
        """The rate at which the mean of f changes, from this point."""

        def values(place, **more):
            return VALUES | dict(zip(self.states, place, strict=True)) | more

        def along(field, g, place, order=1):
            direction = [entry.at(values(place)) for entry in field]

            def moved(h):
                return g([x + h * step for x, step in zip(place, direction, strict=True)])

            return mpmath.diff(moved, 0, order)

        total = along(self.drift, f, point)
        columns = list(zip(*self.noise, strict=True))
        for (i, first), (j, second) in product(enumerate(columns), repeat=2):
            if not self.stratonovich:  # Itô's calculus holds the inner field still.
                frozen = [entry.at(values(point)) for entry in second]
                second = [Formula("", lambda v, value=value: value) for value in frozen]
            twice = along(first, lambda place, second=second: along(second, f, place), point)
            total += (1 if i == j else VALUES["rho"]) * twice / 2

        def change(J):
            steps = [move.at(values(point, J=J)) + J / 5 for move in self.moves]
            return f([x + step for x, step in zip(point, steps, strict=True)]) - f(point)

        return total + (1 + self.rate.at(values(point)) ** 2) * _LAWS[self.law](change)


def nested_model(seed):
    rng = random.Random(seed)
    states = ["x", "y", "z"][: rng.choice([1, 1, 2, 2, 3])]
    return NestedModel(
        states,
        drift=[nested(rng, states, rng.randint(1, 2)) for _ in states],
        noise=[[nested(rng, states, depth) for depth in (1, 0)] for _ in states],
        rate=nested(rng, states, 0),
        moves=[nested(rng, states, 1, _CONSTANTS + 3 * _DRAWS) for _ in states],
        law=rng.choice(list(_LAWS)),
        stratonovich=rng.random() < 0.3,
    )


def monomial(powers, centre):
    def f(place):
        return math.prod((x - m) ** n for x, m, n in zip(place, centre, powers, strict=True))

    return f
