"""From typed equations such as dX = -theta*X*dt + sigma*dW to drifts and noise coefficients."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import sympy as sp

from derive.algebra.matrices import normal_form, quantity, shape_of
from derive.algebra.symbols import TIME
from derive.errors import InputError
from derive.reading.expressions import FUNCTIONS, PIECEWISE, expression
from derive.reading.grammar import Node, parse
from derive.reading.values import named

MAX_STATES = 200
_LIKE_FUNCTIONS = "f g h F G H U V phi psi Phi Psi Gamma".split()
_LINEAR_KINDS = ("sum", "sign", "product", "group", "items", "transpose")
"""The kinds of node that are linear in a differential which stands in one of their parts."""
WIENER = re.compile(r"[WVBZ]\d*(_\w+)?")


def split_equations(text: str) -> list[Node]:
    """One tree per equation. Lines and semicolons split them; a line without = continues one."""
    pieces: list[str] = []
    for line in re.split(r"[;\n]", re.sub(r"#.*", "", text)):
        if "=" in line or not pieces:
            pieces += [line.strip()] if line.strip() else []
        else:
            pieces[-1] = f"{pieces[-1]} {line.strip()}".strip()
    if not 0 < len(pieces) <= MAX_STATES:
        raise InputError(f"Give from 1 to {MAX_STATES} equations, such as dX = -X*dt + dW.")
    return [parse(piece, "equation") for piece in pieces]


def bare_name(node: Node) -> str | None:
    """The name of x, x_t or x(t), without its mark of time."""
    if node.kind == "name":
        return node.text.removesuffix("_t")
    at_time = node.kind == "call" and [(x.kind, x.text) for x in node.args] == [("name", "t")]
    return node.text if at_time else None


def state_name(equation: Node) -> str:
    """The state on the left: X in dX, dX_t or dX/X."""
    left = equation.args[0]
    name = bare_name(left.args[0] if left.kind == "product" and left.text == "*/" else left) or ""
    relative = left.kind == "product" and f"d{bare_name(left.args[1])}" == name
    if (
        not re.fullmatch(r"d[A-Za-z]\w*", name)
        or name in ("dt", "dpi")
        or (left.kind == "product" and not relative)
    ):
        raise left.error("The left side must be the differential of a state, such as dX.")
    return name[1:]


@dataclass(frozen=True)
class Scope:
    """What names mean inside equations. `signals` may carry a mark of time."""

    declared: Mapping[str, sp.Expr]
    states: Sequence[str]
    signals: Sequence[str]
    jumps: Sequence[str]

    def symbol(self, name: str) -> sp.Expr:
        return self.declared.get(name, sp.Symbol(name))

    def integrator(self, node: Node) -> str | None:
        """t for dt, W for dW_t, and so on; None if the node is no differential."""
        name = bare_name(node) or ""
        if not name.startswith("d") or name in self.signals:
            return None
        if name[1:] in self.states:
            raise node.error(
                f"{name} is the differential of the state {name[1:]}. Write its equation out "
                "here, or if you mean a noise, give that another name such as dW2."
            )
        if re.fullmatch(r"d[NJ]\d*", name) and name[1:] not in self.jumps:
            raise node.error(
                f"{name} needs a [jumps.{name[1:]}] table with its rate in a model file."
            )
        return (
            name[1:]
            if name == "dt" or name[1:] in self.jumps or WIENER.fullmatch(name[1:])
            else None
        )

    def increment(self, integrator: str) -> sp.Expr:
        return quantity(f"d{integrator}", shape_of(self.symbol(integrator))[0])

    def resolve(self, node: Node) -> sp.Expr | None:
        if integrator := self.integrator(node):
            return self.increment(integrator)
        name = bare_name(node)
        if name is not None and name in self.signals:
            return self.symbol(name)
        stem = (name or "").rstrip("'")
        if node.kind == "call" and stem and stem not in (*FUNCTIONS, *PIECEWISE, *self.declared):
            if stem in self.signals:
                raise node.error(f"{stem} is random, and has no derivative. Make that a state.")
            primes = node.text.count("'")
            return sp.Function(stem)(TIME).diff(TIME, primes) if primes else sp.Symbol(f"{name}_t")
        return named(node, self.declared, self.resolve)

    def _refuse_primes(self, node: Node) -> None:
        """On a scalar a prime is no transpose, so it can only have meant a derivative."""
        has_matrices = any(x.is_Matrix for x in self.declared.values())
        for part in node.walk():
            called = part.kind == "call" and part.text.endswith("'") and not bare_name(part)
            if (called and part.text.rstrip("'") not in self.declared) or (
                part.kind == "transpose" and not has_matrices
            ):
                raise part.error(
                    "A prime transposes a matrix, and this is none. If it means a derivative, "
                    'write that out, or declare the function, as in functions = ["V(x)"].'
                )

    def doubts(self, equations: Sequence[Node], valued: Collection[str]) -> tuple[str, ...]:
        """A letter that usually names a function is a factor if it stands before a sum."""
        nodes = [x for equation in equations for x in equation.walk()]
        factors = {
            *valued,
            *self.signals,
            *self.declared,
            *(x.text for x in nodes if x.kind == "name"),
        }
        called = (x.text for x in nodes if x.kind == "call" and x.args[0].kind == "sum")
        return tuple(
            f"{name}(...) is read as the constant {name} times the bracket. Write a function out."
            for name in dict.fromkeys(called)
            if name in _LIKE_FUNCTIONS and name not in factors
        )

    def coefficients(self, equation: Node) -> dict[str, sp.Expr]:
        """The coefficient of each differential on the right, by integrator."""
        left, right = equation.args
        if not self._has_differential(right) and right.text != "0":
            raise right.error(_NO_DIFFERENTIAL)
        self._refuse_primes(right)
        state = self.symbol(state_name(equation))
        value = expression(right, self.resolve)
        names = dict.fromkeys(filter(None, map(self.integrator, right.walk())))
        increments = {name: self.increment(name) for name in names}
        factor = state if left.kind == "product" else 1
        if not value.has(sp.MatrixSymbol) and not state.is_Matrix:
            found = {name: factor * value.diff(dz) for name, dz in increments.items()}
        else:
            poly = normal_form(value) * factor
            if poly.shape != shape_of(state) and value != 0:
                raise right.error(
                    f"This is {poly.shape}, but {state} is {shape_of(state)}. Check [shapes]."
                )
            found = {name: poly.coefficient(dz).expr() for name, dz in increments.items()}
            if poly != sum(normal_form(found[name]) * dz for name, dz in increments.items()):
                raise right.error(_NOT_A_FACTOR)
        if any(coefficient.has(*increments.values()) for coefficient in found.values()):
            raise right.error(_NOT_A_FACTOR)
        return found

    def _has_differential(self, node: Node) -> bool:
        """Whether the node is linear in differentials (True) or free of them; else an error."""
        if self.integrator(node):
            return True
        marks = [self._has_differential(arg) for arg in node.args]
        carriers = [arg for arg, mark in zip(node.args, marks, strict=True) if mark]
        if not carriers:
            return False
        if node.kind == "sum" and not all(marks):
            raise node.args[marks.index(False)].error(_NO_DIFFERENTIAL)
        if node.kind == "product" and len(carriers) > 1:
            raise carriers[1].error(
                "This multiplies two differentials, as in dt*dW. Give each term exactly one."
            )
        divides = node.kind == "product" and node.text[marks.index(True)] == "/"
        multiplies = node.kind == "call" and node.args[0].kind == "sum" and len(node.text) == 1
        if divides or not (multiplies or node.kind in _LINEAR_KINDS):
            raise carriers[0].error(_NOT_A_FACTOR)
        return True


_NO_DIFFERENTIAL = (
    "This term has no differential. Multiply it by dt, or by a noise such as dW, with * or a space."
)
_NOT_A_FACTOR = "A differential must be a plain factor. Move it outside; number noises as dW1, dW2."
