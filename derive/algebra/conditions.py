"""The conditions that a derivation picks up on its way."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from zlib import crc32

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.signs import assuming, without_known_signs
from derive.algebra.symbols import KINKS, TIME
from derive.errors import NoClosedForm


@dataclass(frozen=True)
class Condition:
    """A relation in t and the parameters, and what to tell a user who breaks it."""

    relation: sp.Basic
    complaint: str


@dataclass(frozen=True)
class Need:
    """`margin` must be positive, or with `weak` at least 0, if all of `when` are positive."""

    margin: sp.Expr
    complaint: str
    weak: bool = False
    when: tuple[sp.Expr, ...] = ()

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Need":
        return replace(self, margin=change(self.margin), when=tuple(map(change, self.when)))

    def at(self, values: Mapping[sp.Expr, sp.Expr]) -> "Need":
        return self.map(lambda x: x.xreplace(values))


class Facts:
    """The signs that are declared, and the `needs` that have been taken on beyond them.

    Where a method must know a sign, it takes the one at a sample point and records it as a need.
    The result is then true under its needs, which hold for the model's `usual` values.

    That is sound only for a symbol that has one value in the result. The running time, a state or
    a random draw is `varying`, and no sign is taken that depends on one.
    """

    def __init__(
        self, positive: Sequence[str] = (), usual: Mapping[sp.Expr, sp.Expr] | None = None
    ) -> None:
        self.positive, self.usual = tuple(positive), dict(usual or {})
        self.needs: list[Need] = []
        self.varying = frozenset({TIME})

    def trial(self) -> "Facts":
        """A copy for an attempt that may be given up."""
        other = Facts(self.positive, self.usual)
        other.needs, other.varying = list(self.needs), self.varying
        return other

    @contextmanager
    def letting_vary(self, symbols: Iterable[sp.Symbol]) -> Iterator[None]:
        before, self.varying = self.varying, self.varying.union(symbols)
        try:
            yield
        finally:
            self.varying = before

    def may_change_sign(self, expr: sp.Expr) -> bool:
        """Whether its sign may depend on a symbol that is varying."""
        if not expr.has(*self.varying):
            return False
        factors = sp.Mul.make_args(sp.factor_terms(expr))
        moving = sp.Mul(*(x for x in factors if x.has(*self.varying)))
        # SymPy does not know that a wave lies between -1 and 1, but sees it of this quotient.
        for wave in moving.atoms(sp.sin, sp.cos):
            share = sp.Dummy(positive=True)
            moving = sp.factor(moving.xreplace({wave: (1 - share) / (1 + share)}))
        return not any(self.is_true(Need(sign * moving, "", weak=True)) for sign in (1, -1))

    def signed(self, expr: sp.Expr) -> sp.Expr:
        """In symbols that carry their signs."""
        return expr.xreplace(assuming(self.positive, expr))

    def sample(self, expr: sp.Expr) -> sp.Expr:
        """A name with no usual value has its own, between 0.3 and 0.9."""
        loose = expr.atoms(AppliedUndef, sp.Derivative, sp.Subs) | expr.free_symbols
        values = {x: sp.Rational(300 + crc32(str(x).encode()) % 599, 1009) for x in loose}
        # With exact numbers, SymPy would work out each power exactly.
        return sp.N(expr.xreplace({x: sp.N(v, 40) for x, v in (values | self.usual).items()}), 30)

    def is_true(self, need: Need) -> bool | None:
        premises = [self.is_true(Need(x, "")) for x in need.when]
        if False in premises:
            return True
        if None in premises:
            return self.is_true(replace(need, when=())) or None
        margin = sp.factor_terms(self.signed(need.margin))
        if margin.is_number and margin.is_extended_real is None:
            margin = sp.N(margin, 30, chop=1e-25)
        known = margin.is_extended_nonnegative if need.weak else margin.is_extended_positive
        return None if known is None or margin.has(sp.I) else bool(known)

    def require(self, margin: sp.Expr, complaint: str, weak: bool = False) -> None:
        self.take(Need(sp.sympify(margin, strict=True), complaint, weak))

    def take(self, need: Need) -> None:
        if not self.is_true(need) and need not in self.needs:
            self.needs.append(need)

    @property
    def broken(self) -> list[Need]:
        return [need for need in self.needs if self.is_true(need) is False]

    def sign(self, expr: sp.Expr) -> int:
        if self.may_change_sign(expr):
            raise NoClosedForm(f"The sign of {expr} may change along the way.")
        value = self.sample(expr)
        if expr == 0 or (expr.is_number and abs(value) < 1e-60):
            return 0
        # A kink may be 0 for a whole range of values, as max(2 - t, 0) is.
        if not value.is_extended_real or (value.is_zero and expr.has(*KINKS)):
            raise NoClosedForm(f"The sign of {expr} is not known. Give its symbols values.")
        sign = -1 if value < 0 else 1
        complaint = f"This formula is for the case {sign * expr} > 0. Set the values first."
        self.require(sign * expr, complaint)
        return sign

    def margin(self, need: Need) -> sp.Expr:
        """Less the factors whose sign is known."""
        if need.when or not need.margin.is_rational_function():
            return need.margin
        factors = sp.Mul.make_args(without_known_signs(need.margin, self.positive))
        odd = sp.Mul(*(x for x in factors if not (x.is_Pow and x.exp.is_even)))
        return min(sp.Mul(*factors) if odd.is_number else odd, need.margin, key=sp.count_ops)

    def condition(self, need: Need) -> Condition:
        """With the terms on the side on which they are positive."""
        if (known := self.is_true(need)) is not None:
            return Condition(sp.sympify(known), need.complaint)
        margin = self.margin(need)
        against = sp.Add(*(x for x in sp.Add.make_args(margin) if x.could_extract_minus_sign()))
        relation = sp.Ge if need.weak else sp.Gt
        found = relation(margin - against, -against, evaluate=False)
        if against == -TIME:
            found = found.reversed
        if premises := [x for x in need.when if not self.is_true(Need(x, ""))]:
            when = sp.And(*(self.condition(Need(x, "")).relation for x in premises))
            found = sp.Implies(when, found)
        return Condition(found, need.complaint)
