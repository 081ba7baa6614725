"""The paper's asymptotic statements. Each true rate is derived for general parameters, and the
claim so found then goes through the same checker as a user's. The ODEs must bear out each."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from typing import Any

import mpmath
import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.taming import written_out
from derive.unknown_drift.formulas import formulas, minimax_root
from derive.unknown_drift.system import model
from derive.writing.text import expression_text
from numeric.kernels.python_code import compiled
from numeric.unknown_drift.problem import COVARIANCES, Problem
from proofs.asymptotics.constants import as_number
from proofs.asymptotics.integrals import evaluated
from proofs.asymptotics.scales import X
from proofs.asymptotics.symbolic import leading_term
from proofs.claims.checker import check
from proofs.claims.verdicts import Verdict
from proofs.unknown_drift.second_route import confirmed, withdrawn

CONFIRMED_DIGITS = 20

GENERIC = {"sigma_w": "0.7", "sigma_v": "1.3", "sigma_q0": "0.4", "Q": "2", "R": "0.5"}
"""Settings with no two alike, so that a misplaced parameter would show."""


def _claim(title: str, statement: str, digits: int, **settings: Any) -> Verdict:
    """The settings that decide a rate become the statement's hypotheses."""
    verdict = confirmed(check(statement, model(), GENERIC | settings, digits))
    used = verdict.parameters
    hypotheses = tuple(
        f"{name} = {used[name]}" if used[name] in ("0", "inf") else f"{name} > 0"
        for name in ("sigma", "sigma_v", "T0", "t")
        if name in used
    )
    return replace(verdict, title=title, hypotheses=hypotheses)


@cache
def general_rate(name: str, variable: str, point: str, **fixed: Any) -> sp.Expr:
    """The leading term of a quantity, for all positive values of the parameters not `fixed`."""
    # Away from t = 0 there is no layer, so what does not depend on the prior can keep its name.
    named = ("M", "Info", "Phi") if variable == "sigma" and fixed.get("T0") != 0 else ()
    known = formulas(fixed.get("sigma") == "inf", fixed.get("sigma_v") == 0, named)
    names = {x.name for value in known.values() for x in value.free_symbols}
    put = {sp.Symbol(x): sp.Symbol(x, positive=True) for x in names}
    put |= {sp.Symbol(x): sp.S.Zero for x, value in fixed.items() if value == 0}
    own, position = sp.Symbol(variable, positive=True), X if point == "inf" else 1 / X
    # Writing T as T0 plus a positive span tells the signs of T - T0.
    span, T, T0 = sp.Dummy(positive=True), sp.Symbol("T"), sp.Symbol("T0")
    if variable not in ("T", "T0") and put[T0] != 0:
        put[T] = put[T0] + span
    put[sp.Symbol(variable)] = position
    symbol = sp.Dummy(positive=True)
    if name.endswith("_opt"):
        root = minimax_root(name, known)
        del put[root.unknown]
        definition = root.xreplace(put)
    else:
        definition = known[name].xreplace(put)
    lead = leading_term(symbol, {symbol: definition})
    constant = _tidy(
        written_out(evaluated(lead.constant)).subs(span, sp.Symbol("T", positive=True) - put[T0])
    )
    term = constant * replace(lead, constant=sp.S.One).expr().xreplace(
        {X: position.xreplace({X: own})}
    )
    return term.xreplace({x: sp.Symbol(x.name) for x in term.atoms(sp.Symbol, AppliedUndef)})


def _tidy(constant: sp.Expr) -> sp.Expr:
    roots = {
        x.base: sp.Dummy(positive=True)
        for x in constant.atoms(sp.Pow)
        if x.base.is_Symbol and x.exp.is_Rational and x.exp.q == 2
    }
    return sp.factor(constant.subs({x: r**2 for x, r in roots.items()})).subs(
        {r: sp.sqrt(x) for x, r in roots.items()}
    )


def _rate(
    title: str, name: str, variable: str, point: str, digits: int, **settings: Any
) -> Verdict:
    """A row of the table of rates: derived in general, then confirmed at the generic settings."""
    general = general_rate(
        name, variable, point, **{k: v for k, v in settings.items() if v in (0, "inf")}
    )
    if general.has(sp.Integral):
        constant, shape = general.as_independent(sp.Symbol(variable), as_Add=False)
        verdict = _claim(
            title,
            f"{name} = Theta({expression_text(shape)}) as {variable} -> {point}",
            digits,
            **settings,
        )
        verdict = _require_constant(verdict, constant, shape)
    else:
        verdict = _claim(
            title,
            f"{name} ~ {expression_text(general)} as {variable} -> {point}",
            digits,
            **settings,
        )
    digits_found = verdict.confirmed_digits or 0
    if verdict.verdict == "holds" and digits_found < CONFIRMED_DIGITS and not name.endswith("_opt"):
        verdict = withdrawn(verdict, f"The samples confirm under {CONFIRMED_DIGITS} digits.")
    scope = "The term is derived for all positive parameters, and checked at those below."
    parts = (scope, verdict.detail) if verdict.verdict == "holds" else (verdict.detail, scope)
    return replace(verdict, leading=general, general=True, detail=" ".join(parts))


def _require_constant(verdict: Verdict, general: sp.Expr, shape: sp.Expr) -> Verdict:
    """A claim cannot spell an integral, so the general constant is compared with the one found."""
    if verdict.leading is None:
        return verdict
    values = {sp.Symbol(name): sp.Rational(value) for name, value in verdict.parameters.items()}
    written = {sp.Symbol(name): value for name, value in formulas(False, False).items()}
    with mpmath.workdps(40):
        ratio = as_number(general.xreplace(written).xreplace(values), 30) / as_number(
            verdict.leading / shape, 30
        )
        if abs(ratio - 1) < 10**-25:
            return verdict
    return withdrawn(verdict, "The general constant is not the one found at these settings.")


def wide_prior(digits: int) -> Iterator[Verdict]:
    finite, at_a_time = {"T": 4}, {"t": "1.5", "a": "0.8"}
    for name in ("e_q", "e_a"):
        yield _claim(
            "Lemma: the mean error vanishes", f"{name} -> 0 as sigma -> inf", digits, **at_a_time
        )
        yield _rate("Rate of the mean error", name, "sigma", "inf", digits, **at_a_time)
    for start, where in (("0.3", "T0 > 0"), (0, "T0 = 0")):
        yield _claim(
            f"Theorem 5, first part, {where}",
            "X - X_star -> 0 as sigma -> inf",
            digits,
            T0=start,
            **finite,
        )
        yield _rate(f"Rate of X - X*, {where}", "X_gap", "sigma", "inf", digits, T0=start, **finite)
    yield _rate("Rate of Y - Y*, T0 = 0", "Y_gap", "sigma", "inf", digits, T0=0, **finite)


def diffuse_prior(digits: int) -> Iterator[Verdict]:
    for sensor, which in (({}, "noisy sensor"), ({"sigma_v": 0}, "perfect sensor")):
        diffuse: dict[str, Any] = {"sigma": "inf", "T": 4, **sensor}
        yield _claim(
            f"Theorem 5, second part, {which}",
            "Y - Y_star = Omega(log(1/T0)) as T0 -> 0",
            digits,
            **diffuse,
        )
        yield _rate(f"Rate of the diffuse regret, {which}", "Y_gap", "T0", "0", digits, **diffuse)
    yield _rate(
        "Growth of the diffuse regret with T", "Y_gap", "T", "inf", digits, sigma="inf", T0="0.3"
    )


def horizon(digits: int) -> Iterator[Verdict]:
    yield _claim("Remark: the ratio for a short horizon", "MR_opt -> 1 as T -> 0", digits)
    yield _claim("Remark: the ratio for a long horizon", "MR_opt -> 1 as T -> inf", digits)
    yield _claim("Remark: the minimax prior narrows", "sigma_opt -> 0 as T -> inf", digits)
    yield _rate("Rate of the minimax prior", "sigma_opt", "T", "inf", digits, T0=0)


def printed_rates(digits: int) -> Iterator[Verdict]:
    """The intermediate rates in the printed proof of Theorem 5."""
    statements = (
        ("The gain P12", "P12 = Theta(1/t) as t -> 0"),
        ("The quadratic term in the ODE of Var[a_hat]", "P12^2/sigma_v^2 = Theta(1/t^2) as t -> 0"),
        ("The variance of a_hat", "Var[a_hat] = Theta(1/t) as t -> 0"),
        ("The integral in Y", "Y_gap = Theta(log(1/T0)) as T0 -> 0"),
    )
    for title, statement in statements:
        yield _claim(title, statement, digits, sigma="inf", T=4)


def asymptote(variable: str, problem: Problem, at: Any) -> Any:
    """The leading term of the diffuse regret as T0 -> 0 or T -> inf, at these values of it."""
    term = general_rate(
        "Y_gap",
        variable,
        "inf" if variable == "T" else "0",
        sigma="inf",
        **({"sigma_v": 0} if problem.perfect else {}),
    )
    values = {name.lower(): float(getattr(problem, name)) ** 0.5 for name in COVARIANCES[1:]}
    values |= {name: float(getattr(problem, name)) for name in ("T", "T0", "Q", "R")} | {
        variable: at
    }
    return compiled(tuple(map(sp.Symbol, values)), (term,))(*values.values())[0]
