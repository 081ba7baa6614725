"""E, Var, Cov, Cum, Skew and Kurt of any function of the states, in the table's moments."""

from collections.abc import Sequence
from math import factorial

import sympy as sp
from sympy.utilities.iterables import multiset_partitions

from derive.algebra.expanding import multiplied_out, require_expandable
from derive.errors import InputError
from derive.moments.generator import unit
from derive.moments.hierarchy import MAX_ORDER
from derive.quantities.subject import Subject
from derive.writing.printer import Printer

FORMS = {
    "E": "E[f]",
    "Var": "Var[f]",
    "Cov": "Cov[f,g]",
    "Cum": "Cum[f,g,h]",
    "Skew": "Skew[f]",
    "Kurt": "Kurt[f]",
}
_MOST_ARGUMENTS = {"Cov": 2, "Cum": 8}


def expectation(subject: Subject, f: sp.Expr, centred: bool = False) -> sp.Expr:
    """In central moments if `centred` or if f holds a moment, and else in raw ones."""
    require_expandable(f)
    states = subject.states
    centred = centred or any(x in subject.moments for x in f.free_symbols)
    basis = subject.basis("central" if centred else "raw")
    polynomial, total = f, sp.S.Zero
    if not f.is_polynomial(*states):
        terms = sp.Add.make_args(sp.expand(f, power_exp=False, log=False))
        polynomial = sp.Add(*(term for term in terms if term.is_polynomial(*states)))
        total = sp.Add(*(_average(subject, x) for x in terms if not x.is_polynomial(*states)))
    if centred:
        moved = {x: x + mean for x, mean in zip(states, basis.means, strict=True)}
        polynomial = subject.in_basis(polynomial, basis).xreplace(moved)
        require_expandable(polynomial)
    for index, coefficient in sp.Poly(polynomial, *states, domain="EX").terms():
        if sum(index) > MAX_ORDER:
            raise InputError(f"This moment's order is past the limit of {MAX_ORDER}. Lower it.")
        total += coefficient * (basis.central(index) if centred else basis.raw(index))
    return multiplied_out(total)


def _average(subject: Subject, term: sp.Expr) -> sp.Expr:
    coefficient, f = term.as_independent(*subject.states, as_Add=False)
    if any(x.name.endswith("]") for x in f.free_symbols):
        raise InputError(f"{f} mixes a moment into a function of the states. Put in its value.")
    symbol = sp.Symbol(f"E[{f}]")
    subject.averages[symbol] = f
    subject.spellings[symbol.name] = rf"\mathbb{{E}}[{Printer(subject.model.notation)(f)}]"
    return coefficient * symbol


def _central(subject: Subject, factors: Sequence[sp.Expr]) -> sp.Expr:
    """E[(f - E[f]) (g - E[g]) ...]"""
    deviations = (f - expectation(subject, f, centred=True) for f in factors)
    return expectation(subject, sp.Mul(*deviations), centred=True)


def _cumulant(subject: Subject, factors: Sequence[sp.Expr]) -> sp.Expr:
    """The sum over partitions into k blocks of (-1)^(k-1) (k-1)! times the blocks' moments."""
    if all(f in subject.states for f in factors):
        places = map(subject.states.index, factors)
        return subject.moment("cumulant", unit(len(subject.states), *places))
    if len(factors) == 1:
        return expectation(subject, factors[0])
    terms = (
        (-1) ** (len(blocks) - 1)
        * factorial(len(blocks) - 1)
        * sp.Mul(*(_central(subject, [factors[i] for i in block]) for block in blocks))
        for blocks in multiset_partitions(list(range(len(factors))))
        if min(map(len, blocks)) > 1
    )
    return multiplied_out(sp.Add(*terms))


def _standardised(subject: Subject, f: sp.Expr, n: int) -> sp.Expr:
    if not f.has(*subject.states):
        raise InputError(f"{f} is not random, so it has no skewness or kurtosis. Name a state.")
    return _central(subject, [f] * n) / _central(subject, [f] * 2) ** sp.Rational(n, 2)


def moment_of(subject: Subject, operator: str, args: Sequence[sp.Matrix]) -> sp.Matrix:
    """Var and Cov of vectors are covariance matrices. The others go entry by entry."""
    if len(args) > _MOST_ARGUMENTS.get(operator, 1):
        raise InputError(f"{operator} has too many arguments. Write {FORMS[operator]}.")
    first, last = args[0], args[-1]
    if operator == "E":
        return first.applyfunc(lambda f: expectation(subject, f))
    if operator in ("Skew", "Kurt"):
        return first.applyfunc(lambda f: _standardised(subject, f, 3 if operator == "Skew" else 4))
    if operator == "Cum":
        if any(len(x) > 1 for x in args):
            raise InputError("Cum takes scalars. Name components, as in Cum[x_1,x_1,x_2].")
        return sp.Matrix([_cumulant(subject, [x[0] for x in args])])
    if first.cols > 1 or last.cols > 1:
        raise InputError(f"{operator} takes scalars or column vectors. Name a column or an entry.")
    return sp.Matrix(first.rows, last.rows, lambda i, j: _central(subject, [first[i], last[j]]))
