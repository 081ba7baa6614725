"""The scalar quantities of the unknown-drift problem, as the subject of claims."""

from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache, lru_cache
from typing import Any

import sympy as sp
from flint import arb

from derive.algebra.symbols import TIME
from derive.algebra.taming import written_out
from derive.errors import InputError, unknown_name
from derive.reading.grammar import Node, plain_name
from derive.reading.literals import INFINITY
from derive.reading.values import read_value
from numeric.solvers.arithmetic import Balls
from numeric.solvers.exponential import ball_of
from numeric.unknown_drift.problem import COVARIANCES, NAMES, Problem, spelling
from numeric.unknown_drift.profiles import Settings
from numeric.unknown_drift.programs import scalar_steps
from numeric.unknown_drift.scalar_costs import Costs, scalar_costs, scalar_minimax
from proofs.asymptotics.scales import X
from proofs.claims.paths import Path, Root, no_value

INTEGRALS = ("X_gap", "Y_gap", "Y_star")
AT_A_TIME = (
    "P11",
    "P12",
    "P22",
    "e_q",
    "e_a",
    "S11",
    "S12",
    "S22",
    "P11_star",
    "Phi",
    "Info",
    "M",
    "Var[a_hat]",
)
QUANTITIES = ("X", "Y", "X_star", *INTEGRALS, "sigma_opt", "MR_opt", *AT_A_TIME)

sigma, T, T0 = sp.symbols("sigma T T0")
_POSITIVE_TIME = sp.Dummy("t", positive=True)


@cache
def formulas(diffuse: bool, perfect: bool, named: tuple[str, ...] = ()) -> dict[str, sp.Expr]:
    """Each quantity in the problem's parameters and t. Integrals are left unevaluated.

    Those in `named` are not written out, but stay positive functions of t.
    """
    steps = scalar_steps(diffuse, perfect)
    steps |= {sp.Symbol(name): sp.Function(name, positive=True)(TIME) for name in named}

    @cache
    def full(symbol: sp.Symbol) -> sp.Expr:
        value = steps.get(symbol, symbol)
        return sp.sympify(value.xreplace({x: full(x) for x in value.free_symbols if x in steps}))

    found = {name: full(sp.Symbol(name)) for name in ("X_star", *INTEGRALS, *AT_A_TIME)}
    found["X_star"] = found["X_star"].xreplace({TIME: T0})
    for name in INTEGRALS:
        integrand = found[name].xreplace({TIME: _POSITIVE_TIME})
        found[name] = (
            sp.Integral(integrand, (_POSITIVE_TIME, T0, T)) if integrand != 0 else integrand
        )
    found["Y_star"] += full(sp.Symbol("Y_start")).xreplace({TIME: T0})
    return found


def minimax_root(name: str, known: Mapping[str, sp.Expr]) -> Root:
    """sigma_opt, or MR_opt less 1, where the ratios for a = 0 and for large a are equal."""
    excess = known["Y_gap"] / known["Y_star"]
    return Root(
        sigma, known["X_gap"] / (known["X_star"] * excess), sigma if name == "sigma_opt" else excess
    )


@dataclass(frozen=True)
class DriftSubject:
    """`values` are the problem's settings, with `t`, and any other name that a claim uses."""

    values: Mapping[str, Any]

    def exact(self) -> dict[str, sp.Expr]:
        """By name, with standard deviations for covariances, and the defaults filled in."""
        given: dict[str, sp.Expr] = {}
        for typed, text in self.values.items():
            value = read_value(text, typed, {})
            if not isinstance(value, sp.Expr) or value.is_Matrix or not value.is_number:
                raise InputError(
                    f"{typed} must be one number: claims are about the scalar problem."
                )
            name, value = _as_deviation(_proper(typed), value)
            if name in given:
                raise InputError(f"{typed} is set twice, in two forms. Keep one.")
            given[name] = value
        defaults = {
            name.lower() if name in COVARIANCES else name: sp.Rational(getattr(Problem, name))
            for name in ("T0", "Q", "R", *COVARIANCES[1:])
        }
        return defaults | given

    def require_used(self, names: set[str]) -> None:
        for name in self.exact().keys() - {*NAMES, "t", *names}:
            raise unknown_name("setting", name, (*NAMES, "t"))

    def along(self, variable: str, position: sp.Expr) -> Path:
        values = self.exact()
        moving, place = _as_deviation(_proper(variable), position)
        return _DriftPath(values | {moving: place}, moving).path


def _proper(typed: str) -> str:
    try:
        return spelling(typed)
    except InputError:
        return plain_name(typed)


def _as_deviation(name: str, value: sp.Expr) -> tuple[str, sp.Expr]:
    if name not in COVARIANCES:
        return name, value
    if value.is_negative:
        raise InputError(f"{name} is a variance, so it must not be negative.")
    return name.lower(), sp.sqrt(value)


class _DriftPath:
    def __init__(self, values: dict[str, sp.Expr], moving: str) -> None:
        self.values, self.moving = values, moving
        self.path = Path(self._resolve)

    def _resolve(self, node: Node) -> sp.Expr | None:
        if node.kind == "moment":
            if (node.text, [x.text for x in node.args]) != ("Var", ["a_hat"]):
                raise node.error(
                    "Of this model's moments, claims know Var[a_hat]. For others, give --model."
                )
            return self._quantity("Var[a_hat]", node)
        if node.kind != "name" or node.text in ("pi", *INFINITY):
            return None
        name = _proper(node.text)
        if name in QUANTITIES and name not in self.values:
            return self._quantity(name, node)
        key = name.lower() if name in COVARIANCES else name
        if key not in self.values:
            near = [] if name in (*NAMES, "t") else get_close_matches(name, QUANTITIES, n=1)
            hint = f"Did you mean {near[0]}? If not: " if near else ""
            raise no_value(node, hint)
        self._note([key])
        return self.values[key] ** (2 if name in COVARIANCES else 1)

    def _note(self, names: list[str]) -> None:
        self.path.parameters |= {name: self.values[name] for name in names if name != self.moving}

    def _put(self, expr: sp.Expr, node: Node, keep: tuple[sp.Symbol, ...] = ()) -> sp.Expr:
        names = sorted(x.name for x in expr.free_symbols if x not in keep)
        if missing := [name for name in names if name not in self.values]:
            raise node.error(
                f"{node.text} needs a value for {' and '.join(missing)}. Give it, as in "
                f"--set {missing[0]}=3."
            )
        self._note(
            names
            + [
                x
                for x in ("sigma", "sigma_v")
                if self.values.get(x) in (0, sp.oo) and not (keep and x == "sigma")
            ]
        )
        value = sp.sympify(expr.xreplace({sp.Symbol(name): self.values[name] for name in names}))
        return written_out(value, constants_only=True)

    def _require_valid(self, quantity: str) -> None:
        """The settings must make a problem, far along the way to the limit."""
        far = {name: value.subs(X, 10**25) for name, value in self.values.items() if name in NAMES}
        Problem(**{"T": far["T0"] + 1} | far)
        time = self.values.get("t", sp.S.Zero).subs(X, 10**25)
        if quantity in AT_A_TIME and not 0 <= time < sp.oo:
            raise InputError(f"t must be finite and not negative, but is {self.values['t']}.")
        if quantity in ("S11", "S12", "S22", "M") and time > far.get("T", time):
            raise InputError(f"{quantity} is defined up to the horizon only. Keep t <= T.")

    def _quantity(self, name: str, node: Node) -> sp.Expr:
        self._require_valid(name)
        optimal = name.endswith("_opt")
        known = formulas(
            self.values.get("sigma") == sp.oo and not optimal, self.values["sigma_v"] == 0
        )
        if name in ("X", "Y"):
            return self._quantity(f"{name}_star", node) + self._quantity(f"{name}_gap", node)
        if optimal:
            root = minimax_root(name, known)
            root = Root(
                sigma, *(self._put(x, node, keep=(sigma,)) for x in (root.balance, root.value))
            )
            if self.values["Q"] == 0 or self.values["sigma_w"] == self.values["sigma_q0"] == 0:
                raise node.error(
                    "The best cost is 0 at these settings, so there is no minimax prior."
                )
            return self._opaque(name, root) + int(name == "MR_opt")
        value = self._put(known[name], node)
        value = value.xreplace({x: sp.S.Zero for x in value.atoms(sp.Integral) if x.function == 0})
        if not value.has(sp.Integral):
            return value
        if name == "Y_gap" and self.values["sigma"] == sp.oo and self.values["T0"] == 0:
            return sp.oo
        return self._opaque(name, value)

    def _opaque(self, name: str, definition: sp.Expr | Root) -> sp.Symbol:
        symbol = sp.Symbol(name, positive=True)
        prior = (
            None
            if name.endswith("_opt")
            else sp.S.Zero
            if name == "Y_star"
            else self.values["sigma"]
        )
        settings = (
            *(self.values[x] for x in ("T0", "T", "Q", "R", "sigma_w", "sigma_v", "sigma_q0")),
            prior,
        )
        self.path.definitions[symbol] = definition

        def sampler(x: sp.Expr, digits: int) -> arb:
            at = tuple(None if value is None else value.subs(X, x) for value in settings)
            costs = _costs(at, digits)
            with Balls(digits).active():
                value = {
                    "X_gap": costs.X_gap,
                    "Y_gap": costs.Y_gap,
                    "Y_star": costs.Y_star,
                    "sigma_opt": costs.Sigma and costs.Sigma.sqrt(),
                    "MR_opt": costs.Y_gap / costs.Y_star,
                }[name]
                return value.mid() * (1 + arb(0, arb(10) ** -digits))

        self.path.samplers[symbol] = sampler
        return symbol


@lru_cache(maxsize=1024)
def _costs(at: tuple[Any, ...], digits: int) -> Costs:
    """The prior comes last. None asks for the minimax one."""
    start, end, Q, R, sigma_w, sigma_v, sigma_q0, prior = at
    arithmetic = Balls(digits, trust=1.7)
    with arithmetic.active():
        sensor = ball_of(sigma_v**2) if sigma_v != 0 else None
        known = [ball_of(x) for x in (start, end - start, Q, R, sigma_w**2)]
        settings = Settings._make([*known, sensor, ball_of(sigma_q0**2)])
        if prior is None:
            return scalar_minimax(settings, arithmetic)
        return scalar_costs(settings, None if prior == sp.oo else ball_of(prior**2), arithmetic)
