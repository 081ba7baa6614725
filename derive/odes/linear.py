"""Closed forms of linear ODE systems, one diagonal block at a time.

With constant coefficients and forcing made of powers of t and exponentials, every solution is a
sum of terms c t^n exp(r t). Such sums are convolved exactly, so nothing here calls dsolve.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce

import sympy as sp
from sympy.utilities.iterables import strongly_connected_components

from derive.algebra.polynomials import is_polynomial, slope_of
from derive.algebra.rational import Field, Quotient, is_zero
from derive.algebra.symbols import TIME
from derive.errors import UndecidedError
from derive.odes.quadratures import from_zero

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
        varies = any(c.free_symbols & rates.keys() for c in row.values())
        if varies or not is_polynomial(rate, used):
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
    real = not sp.Tuple(*system.coefficients(), *initial.values()).has(sp.I)
    for block in system.blocks:
        try:
            signals |= _solve_block(system, block, initial, signals, field)
            solution |= {x: _expression(signals[x], real) for x in block}
        except _NotExponential:
            solution |= _by_variation(system, block, initial, solution)
    return {x: solution[x] for x in system.rows}


def proved_sums(
    system: LinearSystem, initial: Rates, wanted: Iterable[sp.Symbol]
) -> dict[sp.Symbol, sp.Expr] | None:
    """The solutions that are `wanted`, if all are sums of exponentials.

    Those are substituted as they are held, so only the wanted ones become SymPy expressions,
    which takes ten times as long as to find them.
    """
    field = Field([*system.coefficients(), *initial.values(), EIGENVALUE, TIME])
    signals: dict[sp.Expr, Signal] = {_ONE: {(field(0), 0): field(1)}}
    try:
        for block in system.blocks:
            signals |= _solve_block(system, block, initial, signals, field)
    except _NotExponential:
        return None
    for x, row in system.rows.items():
        terms = signals[x].items()
        growth = {(r, n): -c * r for (r, n), c in terms}
        lowered = {(r, n - 1): c * -n for (r, n), c in terms if n}
        rate = (_times(_signal(c, field), signals[y]) for y, c in row.items())
        start = sum((c for (_, n), c in terms if n == 0), -field(initial[x]))
        if start or _sum([growth, lowered, *rate]):
            raise _withheld(x)
    return {x: _expression(signals[x]) for x in wanted}


def _withheld(x: sp.Symbol) -> UndecidedError:
    name = "a coefficient" if x.is_Dummy else x
    return UndecidedError(f"The closed form of {name} fails substitution, so it is withheld.")


def regrouped(expr: sp.Expr) -> sp.Expr:
    """A polynomial in solutions, with one coefficient for each t^n exp(r t) where that can be."""
    try:
        return _expression(_signal(expr, Field([expr])))
    except _NotExponential:
        return sp.factor(expr) if expr.is_rational_function(TIME) else sp.expand(expr)


def prove_solution(rates: Rates, initial: Rates, solution: Rates) -> None:
    """Substitute into the ODEs and the initial values, and raise unless all that is left is 0."""
    for x, rate in rates.items():
        running = (y for y in solution[x].atoms(sp.Integral) if y.limits[0][2] == TIME)
        start = solution[x].xreplace(dict.fromkeys(running, sp.S.Zero))
        first = start.subs(TIME, 0).replace(sp.log, _log)
        residuals = (solution[x].diff(TIME) - rate.xreplace(solution), first - initial[x])
        if not all(is_zero(residual) or sp.simplify(residual) == 0 for residual in residuals):
            raise _withheld(x)


def _log(value: sp.Expr) -> sp.Expr:
    """On the branch on which it undoes an exponential."""
    plain = sp.cancel(value)
    return plain.exp if isinstance(plain, sp.exp) else sp.log(value)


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
            names = ", ".join(x.name for x in block[:4] if not x.is_Dummy)
            raise UndecidedError(
                f"The rates of {names or 'the equations'} are roots of a polynomial of degree "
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
    if isinstance(expr, sp.exp) and (rate := slope_of(expr.exp, TIME)) is not None:
        return {(field(rate), 0): field(expr.subs(TIME, 0))}
    if isinstance(expr, sp.sin | sp.cos | sp.sinh | sp.cosh):
        return _signal(expr.rewrite(sp.exp), field)
    raise _NotExponential


def _expression(signal: Signal, real: bool = True) -> sp.Expr:
    """In a `real` one, a pair of conjugate rates becomes a cosine and a sine."""
    if not real:
        terms = (c.expr() * TIME**n * sp.exp(r.expr() * TIME) for (r, n), c in signal.items())
        return sp.Add(*terms)
    total = sp.S.Zero
    waves: dict[tuple[sp.Expr, sp.Expr], Quotient] = {}
    for (rate, power), c in signal.items():
        decay, imaginary = rate.parts()
        growth = TIME**power * sp.exp(decay.expr() * TIME)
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


def _by_variation(
    system: LinearSystem, block: list[sp.Symbol], initial: Rates, known: Rates
) -> dict[sp.Symbol, sp.Expr]:
    """x = F (x(0) + the integral of F^-1 forcing), where F is the block's own transition."""
    rows = [system.rows[x] for x in block]
    forcing = [sum(c * known.get(y, y) for y, c in row.items() if y not in block) for row in rows]
    A = sp.Matrix([[row.get(y, 0) for y in block] for row in rows])
    forward, back = transition(A)
    pushed = sp.Matrix([initial[x] for x in block]) + (back * sp.Matrix(forcing)).applyfunc(
        from_zero
    )
    values = (sp.factor(x) if x.is_rational_function(TIME) else x for x in forward * pushed)
    return dict(zip(block, values, strict=True))


def transition(A: sp.Matrix) -> tuple[sp.Matrix, sp.Matrix]:
    """F with F' = A F from the identity, and its inverse. A is constant, up to a scalar factor."""
    if A.shape == (1, 1):
        growth = sp.exp(from_zero(A[0]))
        return sp.Matrix([growth]), sp.Matrix([1 / growth])
    pace = next((x.as_independent(TIME, as_Add=False)[1] for x in A if x.has(TIME)), sp.S.One)
    if (constant := (A / pace).applyfunc(sp.cancel) if pace != 1 else A).has(TIME):
        raise UndecidedError(
            "The equations are coupled, with coefficients that vary in time, and no closed form "
            "is known. Use solve for numbers."
        )
    z, z0 = (sp.Matrix(sp.symbols(f"z:{A.rows}", cls=sp.Dummy)) for _ in range(2))
    system = linear_system(dict(zip(z, constant * z, strict=True)))
    assert system is not None
    solution = solve_linear(system, dict(zip(z, z0, strict=True)))
    F, clock = sp.Matrix(list(solution.values())).jacobian(z0), from_zero(pace)
    return F.xreplace({TIME: clock}), F.xreplace({TIME: -clock})
