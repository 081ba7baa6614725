"""Probability laws for initial states, jump sizes and priors, in the convention of sympy.stats."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import sympy as sp
from sympy.functions.combinatorial.numbers import stirling

from derive.algebra.blocks import Blocks, sizes_of
from derive.algebra.polynomials import slope_of
from derive.algebra.symbols import exact
from derive.errors import InputError, unknown_name
from derive.reading.expressions import PIECEWISE, expression
from derive.reading.grammar import Node
from derive.reading.literals import syntax_of
from derive.reading.values import Names, located, named, read_node, read_value

ARGUMENTS = {
    "Fixed": ("value",),
    "Normal": ("mean", "std"),
    "LogNormal": ("mean", "std"),
    "Gamma": ("shape", "scale"),
    "Exponential": ("rate",),
    "Uniform": ("left", "right"),
    "Beta": ("alpha", "beta"),
    "Bernoulli": ("p",),
    "Geometric": ("p",),
    "Poisson": ("rate",),
    "MultivariateNormal": ("mean", "covariance"),
}


@dataclass(frozen=True)
class Law:
    """A named law, such as Law("Gamma", (5, 0.05)) for shape 5 and scale 0.05.

    The variable is `shift` plus `factor` times one that has this law.
    """

    name: str
    args: tuple[sp.Expr, ...]
    shift: sp.Expr = sp.S.Zero
    factor: sp.Expr = sp.S.One

    def __post_init__(self) -> None:
        if self.name not in ARGUMENTS:
            raise unknown_name("law", self.name, ARGUMENTS)
        form = f"{self.name}({', '.join(ARGUMENTS[self.name])})"
        if len(self.args) != len(ARGUMENTS[self.name]):
            raise InputError(f"{self.name} got {len(self.args)} arguments. Write {form}.")
        object.__setattr__(self, "args", tuple(map(exact, self.args)))
        object.__setattr__(self, "shift", exact(self.shift))
        object.__setattr__(self, "factor", exact(self.factor))
        if self.is_moved and self.name in ("Fixed", "MultivariateNormal"):
            raise InputError(f"Put the shift and the factor into the arguments of {form}.")
        for role, value in zip(ARGUMENTS[self.name], self.args, strict=True):
            impossible = value.is_zero and self.name == "Geometric"
            if role == "p" and (value.is_negative or (value - 1).is_positive or impossible):
                raise InputError(f"The p of {form} is {value}. Keep it between 0 and 1.")
            strict = role in ("shape", "scale", "rate", "alpha", "beta")
            if (strict and value.is_nonpositive) or (
                role in ("std", "covariance") and value.is_negative
            ):
                raise InputError(f"The {role} of {form} is {value}. Make it positive.")
        if self.name == "Uniform" and (self.args[1] - self.args[0]).is_negative:
            raise InputError(f"The ends of {form} are in the wrong order. Swap them.")

    def __str__(self) -> str:
        return str(self.expr())

    def expr(self) -> sp.Expr:
        return self.shift + self.factor * sp.Function(self.name)(*self.args)

    @property
    def is_moved(self) -> bool:
        return (self.shift, self.factor) != (0, 1)

    @property
    def numbers(self) -> tuple[sp.Expr, ...]:
        return (self.shift, self.factor, *self.args)

    def map(self, change: Callable[[sp.Expr], sp.Expr]) -> "Law":
        moves = map(change, (self.shift, self.factor)) if self.is_moved else ()
        return Law(self.name, tuple(map(change, self.args)), *moves)

    @property
    def mean(self) -> sp.Expr:
        return self.args[0] if self.name in ("Fixed", "MultivariateNormal") else self.moment(1)

    @property
    def variance(self) -> sp.Expr:
        if self.name in ("Fixed", "MultivariateNormal"):
            return (*self.args, sp.S.Zero)[1]
        return sp.factor(self.moment(2) - self.moment(1) ** 2)

    def moment(self, n: int) -> sp.Expr:
        """E[X**n] of a scalar law."""
        first, last = self.args[0], self.args[-1]
        if self.is_moved:
            plain = Law(self.name, self.args)
            return sp.Add(
                *(
                    sp.binomial(n, k) * self.shift ** (n - k) * self.factor**k * plain.moment(k)
                    for k in range(n + 1)
                )
            )
        if self.name == "Bernoulli":
            return first if n else sp.S.One
        if self.name == "Poisson":
            return sp.Add(*(stirling(n, k) * first**k for k in range(n + 1)))
        if self.name == "Geometric":
            terms = (stirling(n, k) * sp.factorial(k) / first**k for k in range(n + 1))
            return sp.Add(*((-1) ** (n - k) * term for k, term in enumerate(terms)))
        if self.name == "Fixed":
            return first**n
        if self.name == "LogNormal":
            return sp.exp(n * first + n**2 * last**2 / 2)
        if self.name == "Gamma":
            return sp.Mul(*((first + k) * last for k in range(n)))
        if self.name == "Beta":
            return sp.Mul(*((first + k) / (first + last + k) for k in range(n)))
        if self.name == "Exponential":
            return sp.factorial(n) / first**n
        if self.name == "Uniform":
            return sp.Add(*(first**k * last ** (n - k) for k in range(n + 1))) / (n + 1)
        variance = last**2 if self.name == "Normal" else last
        weights = ((k, sp.binomial(n, 2 * k) * sp.factorial2(2 * k - 1)) for k in range(n // 2 + 1))
        return sp.Add(*(weight * variance**k * first ** (n - 2 * k) for k, weight in weights))


def is_law(node: Node) -> bool:
    """A call with several arguments is taken for one, so that a misspelt name gets a hint."""
    several = len(node.args) > 1 and node.text not in PIECEWISE
    return node.kind == "call" and (node.text in ARGUMENTS or several)


def as_law(value: object) -> Law:
    return value if isinstance(value, Law) else Law("Fixed", (value,))


def read_law(value: object, what: str, names: Names) -> Law:
    with located(what):
        if isinstance(value, Law | sp.Expr):
            return as_law(value)
        node = syntax_of(value, "The value")
        if node.kind == "items":
            return Law("Fixed", (read_value(value, "The list", names),))
        if law := as_one_law(*read_draws(node, names)):
            return law
        raise node.error("A law may only be scaled and shifted, as in LogNormal(m, s) - 1.")


def read_draws(node: Node, names: Names) -> tuple[sp.Expr, dict[sp.Symbol, Law]]:
    """A formula with a new symbol for each law in it, and those laws."""
    draws: dict[int, tuple[sp.Symbol, Law]] = {}

    def resolve(leaf: Node) -> sp.Expr | None:
        if not is_law(leaf):
            return named(leaf, names)
        law = Law(leaf.text, tuple(read_node(x, names) for x in leaf.args))
        return draws.setdefault(leaf.start, (sp.Dummy(), law))[0]

    return expression(node, resolve), dict(draws.values())


def as_one_law(formula: sp.Expr, draws: Mapping[sp.Symbol, Law]) -> Law | None:
    """If it is a value, a law that is scaled and shifted, or that of exp(Normal)."""
    if not draws:
        return Law("Fixed", (formula,))
    (draw, law), *others = draws.items()
    if formula == draw:
        return law
    if others or formula.is_Matrix:
        return None
    if law.name == "Normal" and formula.has(sp.exp(draw)):
        raised = sp.Dummy()
        if not (rest := formula.xreplace({sp.exp(draw): raised})).has(draw):
            return as_one_law(rest, {raised: Law("LogNormal", law.args)})
    if (factor := slope_of(formula, draw)) is None:
        return None
    return replace(law, shift=formula.subs(draw, 0), factor=factor)


def initial_moments(states: Sequence[sp.Expr], laws: Sequence[Law]) -> tuple[Blocks, Blocks]:
    """The mean and the covariance of independent states."""
    for state, law in zip(states, laws, strict=True):
        if state.is_Matrix and law.name not in ("Fixed", "MultivariateNormal"):
            raise InputError(f"{state} is a vector. Give it MultivariateNormal(mean, covariance).")
    sizes = sizes_of(states)
    spread = Blocks.symmetric(sizes, lambda i, j: laws[i].variance if i == j else 0)
    return Blocks.column([law.mean for law in laws], sizes), spread
