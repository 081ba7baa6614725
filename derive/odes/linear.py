"""Closed forms of linear ODE systems, one diagonal block at a time.

With constant coefficients and forcing made of powers of t and exponentials, every solution is a
sum of terms c t^n exp(r t). Such sums are convolved exactly, so nothing here calls dsolve.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import chain

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from derive.algebra.rational import Field, Quotient, is_zero
from derive.algebra.symbols import TIME
from derive.errors import UndecidedError

Signal = dict[tuple[Quotient, int], Quotient]
"""The sum of c t^n exp(r t), as {(r, n): c}."""

Rates = Mapping[sp.Symbol, sp.Expr]
EIGENVALUE = sp.Dummy("z")
_ONE = sp.S.One


class _NotExponential(Exception):
    pass


@dataclass(frozen=True)
class LinearSystem:
    """x' = sum of rows[x][y] * y, where y = 1 carries the forcing.

    Each of `blocks` depends only on itself and on earlier ones.
    """

    rows: dict[sp.Symbol, dict[sp.Expr, sp.Expr]]
    blocks: list[list[sp.Symbol]]

    def coefficients(self) -> list[sp.Expr]:
        return [c for row in self.rows.values() for c in row.values()]


def linear_system(rates: Rates) -> LinearSystem | None:
    """The coefficients of the system, or None if it is not linear."""
    rows: dict[sp.Symbol, dict[sp.Expr, sp.Expr]] = {}
    for x, rate in rates.items():
        used = sorted(rate.free_symbols & rates.keys(), key=str)
        row = {y: rate.diff(y) for y in used}
        if any(c.free_symbols & rates.keys() for c in row.values()):
            return None
        row[_ONE] = sp.sympify(rate.xreplace(dict.fromkeys(used, sp.S.Zero)))
        rows[x] = {y: c for y, c in row.items() if c != 0}
    edges = [(x, y) for x, row in rows.items() for y in row if y != 1]
    return LinearSystem(rows, strongly_connected_components((list(rows), edges)))


def solve_linear(system: LinearSystem, initial: Rates) -> dict[sp.Symbol, sp.Expr]:
    """The solution from `initial` at t = 0, for generic values of the parameters."""
    field = Field([*system.coefficients(), *initial.values(), EIGENVALUE, TIME])
    signals: dict[sp.Expr, Signal] = {_ONE: {(field(0), 0): field(1)}}
    solution: dict[sp.Symbol, sp.Expr] = {}
    for block in system.blocks:
        try:
            signals |= _solve_block(system, block, initial, signals, field)
            solution |= {x: _expression(signals[x]) for x in block}
        except _NotExponential:
            solution[block[0]] = _by_integrating_factor(system, block, initial, solution)
    return {x: solution[x] for x in system.rows}


def regrouped(expr: sp.Expr) -> sp.Expr:
    """A polynomial in solutions, with one coefficient for each t^n exp(r t) where that can be."""
    try:
        return _expression(_signal(expr, Field([expr])))
    except _NotExponential:
        return sp.factor(expr) if expr.is_rational_function(TIME) else sp.expand(expr)


def prove_solution(rates: Rates, initial: Rates, solution: Rates) -> None:
    """Substitute into the ODEs and the initial values, and raise unless all that is left is 0."""
    for x, rate in rates.items():
        start = solution[x].xreplace(dict.fromkeys(solution[x].atoms(sp.Integral), sp.S.Zero))
        residuals = (
            solution[x].diff(TIME) - rate.xreplace(solution),
            start.subs(TIME, 0) - initial[x],
        )
        if not all(is_zero(residual) or sp.simplify(residual) == 0 for residual in residuals):
            raise UndecidedError(f"The closed form of {x} fails substitution, so it is withheld.")


def characteristic_factors(
    system: LinearSystem, block: Sequence[sp.Symbol], field: Field
) -> list[tuple[list[Quotient], int]]:
    """The irreducible factors of a block's characteristic polynomial, with their powers.

    Each is monic and given by its coefficients, highest power first. The method is
    Faddeev-LeVerrier's.
    """
    A = {(x, y): field(c) for x in block for y, c in system.rows[x].items() if y in block}
    if len(block) == 1:
        return [([field(1), -A.get((block[0], block[0]), field(0))], 1)]
    power = {(x, y): field(int(x == y)) for x in block for y in block}
    z, polynomial = field(EIGENVALUE), field(1)
    for k in range(1, len(block) + 1):
        product = dict.fromkeys(power, field(0))
        for (x, middle), entry in A.items():
            for y in block:
                product[x, y] += entry * power[middle, y]
        coefficient = -sum((product[x, x] for x in block), field(0)) / k
        power = {(x, y): c + coefficient if x == y else c for (x, y), c in product.items()}
        polynomial = polynomial * z + coefficient
    factors = [
        (sp.Poly(f, EIGENVALUE), n) for f, n in field.factors(polynomial.top) if f.has(EIGENVALUE)
    ]
    return [([field(c) / field(f.LC()) for c in f.all_coeffs()], n) for f, n in factors]


def _eigenvalues(system: LinearSystem, block: Sequence[sp.Symbol], field: Field) -> list[Quotient]:
    values: list[Quotient] = []
    for coefficients, power in characteristic_factors(system, block, field):
        if len(coefficients) > 3:
            raise UndecidedError(
                f"The rates of {', '.join(map(str, block[:4]))} are roots of a polynomial "
                "of degree "
                f"{len(coefficients) - 1}, which has no useful closed form. Use solve for numbers."
            )
        if len(coefficients) == 2:
            values += [-coefficients[1]] * power
        else:
            _, b, c = coefficients
            root = field.square_root(b * b - c * 4)
            values += [(root - b) / 2, -(root + b) / 2] * power
    return values


def _solve_block(
    system: LinearSystem,
    block: list[sp.Symbol],
    initial: Rates,
    known: Mapping[sp.Expr, Signal],
    field: Field,
) -> dict[sp.Expr, Signal]:
    """Putzer's algorithm: a chain of scalar convolutions, one for each eigenvalue."""
    inner = {x: {y: c for y, c in system.rows[x].items() if y in block} for x in block}
    outer = {x: {y: c for y, c in system.rows[x].items() if y not in block} for x in block}
    varying = any(c.has(TIME) for row in inner.values() for c in row.values())
    if varying or any(y not in known for row in outer.values() for y in row):
        raise _NotExponential
    forcing = {
        x: _sum(_times(_signal(c, field), known[y]) for y, c in outer[x].items()) for x in block
    }
    start = {x: field(initial[x]) for x in block}
    total: dict[sp.Expr, Signal] = {x: {} for x in block}
    for rate in _eigenvalues(system, block, field):
        stage = {x: _convolve(rate, forcing[x], start.pop(x, field(0))) for x in block}
        total = {x: _sum([total[x], stage[x]]) for x in block}
        forcing = {
            x: _sum(
                [
                    _scaled(stage[x], -rate),
                    *(_scaled(stage[y], field(c)) for y, c in inner[x].items()),
                ]
            )
            for x in block
        }
    return total


def _sum(signals: Iterable[Signal]) -> Signal:
    total: Signal = {}
    for signal in signals:
        for key, c in signal.items():
            total[key] = total[key] + c if key in total else c
    return {key: c for key, c in total.items() if c}


def _scaled(signal: Signal, factor: Quotient) -> Signal:
    return {key: c * factor for key, c in signal.items()}


def _times(first: Signal, second: Signal) -> Signal:
    return _sum(
        {(r + s, n + m): c * d for (s, m), d in second.items()} for (r, n), c in first.items()
    )


def _convolve(rate: Quotient, forcing: Signal, start: Quotient) -> Signal:
    """The solution of x' = rate x + forcing from `start`."""
    pieces: list[Signal] = []
    for (r, n), c in forcing.items():
        if r == rate:
            pieces.append({(r, n + 1): c / (n + 1)})
            continue
        for k in range(n, -1, -1):
            c = c / (r - rate)
            pieces.append({(r, k): c})
            start, c = (start - c, c) if k == 0 else (start, c * -k)
    return _sum([*pieces, {(rate, 0): start}])


def _signal(expr: sp.Expr, field: Field) -> Signal:
    if not expr.has(TIME):
        return _sum([{(field(0), 0): field(expr)}])
    if expr == TIME:
        return {(field(0), 1): field(1)}
    if expr.is_Add:
        return _sum(_signal(term, field) for term in expr.args)
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer and expr.exp > 0):
        factors = expr.args if expr.is_Mul else [expr.base] * int(expr.exp)
        return reduce(_times, (_signal(factor, field) for factor in factors))
    if isinstance(expr, sp.exp) and not expr.exp.diff(TIME).has(TIME):
        return {(field(expr.exp.diff(TIME)), 0): field(expr.subs(TIME, 0))}
    if isinstance(expr, sp.sin | sp.cos | sp.sinh | sp.cosh):
        return _signal(expr.rewrite(sp.exp), field)
    raise _NotExponential


def _expression(signal: Signal) -> sp.Expr:
    """In real form: a pair of conjugate rates becomes a cosine and a sine."""
    total = sp.S.Zero
    waves: dict[tuple[sp.Expr, sp.Expr], Quotient] = {}
    for (rate, power), c in signal.items():
        real, imaginary = rate.parts()
        growth = TIME**power * sp.exp(real.expr() * TIME)
        if not imaginary:
            total += _real(c) * growth
            continue
        angle = imaginary.expr() * TIME
        for wave, weight in ((sp.cos(angle), c), (sp.sin(angle), c * sp.I)):
            sign, wave = wave.as_coeff_Mul()
            waves[growth, wave] = weight * sign + waves.get((growth, wave), 0)
    return total + sp.Add(*(_real(c) * growth * wave for (growth, wave), c in waves.items()))


def _real(coefficient: Quotient) -> sp.Expr:
    """A phase, as in sin(t + p), leaves powers of exp(i p) in a coefficient that is real."""
    value = coefficient.expr()
    if not value.has(sp.I):
        return value
    plain, phased = value.as_independent(sp.I, as_Add=False)
    spread = sp.expand(phased)
    waves = {x: x.rewrite(sp.cos) for x in spread.atoms(sp.exp) if x.has(sp.I)}
    return plain * sp.factor_terms(sp.expand(spread.xreplace(waves)))


def _by_integrating_factor(
    system: LinearSystem, block: list[sp.Symbol], initial: Rates, known: Rates
) -> sp.Expr:
    """For a single equation with any dependence on time. An integral may stay unevaluated."""
    if len(block) > 1:
        raise UndecidedError(
            f"{', '.join(map(str, block[:4]))} are coupled, with coefficients that vary in time, "
            "and no closed form is known. Use solve for numbers."
        )
    x, row = block[0], system.rows[block[0]]
    forcing = sp.Add(*(c * known.get(y, y) for y, c in row.items() if y != x))
    context = sp.Tuple(*system.coefficients(), *initial.values())
    growth = sp.exp(_integral(row.get(x, sp.S.Zero), context))
    value = growth * (initial[x] + _integral(forcing / growth, context))
    return sp.factor(value) if value.is_rational_function(TIME) else value


def _integral(expr: sp.Expr, context: sp.Basic) -> sp.Expr:
    """The integral from 0 to t, in a variable that neither it nor its context uses."""
    names = chain(sp.symbols("s u tau"), sp.numbered_symbols("s", start=1))
    s = next(x for x in names if not expr.has(x) and x not in context.free_symbols)
    integrand = expr.xreplace({TIME: s})
    primitive = sp.integrate(sp.expand(integrand), s, conds="none", meijerg=False, heurisch=False)
    # Each logarithm starts at log 1, so that it is real whatever the sign of its argument.
    for x in primitive.atoms(sp.log):
        first = x.args[0].subs(s, 0)
        if x.has(s) and first != 0 and not primitive.coeff(x).has(s) and not integrand.has(sp.log):
            primitive = primitive.xreplace({x: sp.log(x.args[0] / first)})
    value = primitive.subs(s, TIME) - primitive.subs(s, 0)
    if value.has(sp.Integral, sp.Piecewise, sp.I, sp.nan, sp.zoo, sp.oo) or primitive.has(
        sp.Integral
    ):
        return sp.Integral(integrand, (s, 0, TIME))
    return value
