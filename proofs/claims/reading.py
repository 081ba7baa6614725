"""Reading a claim, and restating it as a limit in which X goes to infinity."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import sympy as sp

from derive.algebra.polynomials import slope_of
from derive.algebra.taming import written_out
from derive.errors import InputError, UndecidedError
from derive.reading.expressions import expression, is_product
from derive.reading.grammar import Node
from derive.time_limit import within
from proofs.asymptotics.computed import Computed
from proofs.asymptotics.leads import Leads
from proofs.asymptotics.scales import X
from proofs.asymptotics.signs import Unknown, sign_of
from proofs.asymptotics.symbolic import waves_in
from proofs.asymptotics.waves import cluster_points
from proofs.claims.paths import Path, record_divisors
from proofs.claims.scope import Scope
from proofs.claims.statements import Statement
from proofs.claims.terms import Terms

_DOMAINS: dict[str, Callable[[sp.Expr], sp.Expr]] = {
    **dict.fromkeys(("power", "sqrt", "log", "ln"), lambda x: x),
    **dict.fromkeys(("asin", "acos", "atanh"), lambda x: 1 - x**2),
    "acosh": lambda x: x - 1,
    "acoth": lambda x: x**2 - 1,
}
"""What must not be negative, from the argument."""


@dataclass(frozen=True)
class Approach:
    """A claim along one side of its point. `distance` is X, or 1/X, in the claim's own variable.

    An expansion says that `left` is `main` plus a remainder, which `right` bounds.
    """

    relation: str
    left: sp.Expr
    right: sp.Expr
    path: Path
    distance: sp.Expr
    finite: bool
    side: str
    main: sp.Expr = sp.S.Zero
    remark: str = ""

    def in_own_terms(self, expr: sp.Expr) -> sp.Expr:
        near = written_out(expr).xreplace({X: 1 / X} if self.finite else {})
        return plain_symbols(near.xreplace({X: self.distance}))

    @property
    def tested(self) -> sp.Expr:
        """The function whose limit settles the claim."""
        return self.left if self.relation == "->" else (self.left - self.main) / self.right

    @property
    def target(self) -> sp.Expr:
        return {"->": self.right, "o": sp.S.Zero}.get(self.relation, sp.S.One)


def plain_symbols(expr: sp.Basic) -> sp.Basic:
    """As a user would make them. A root of a square is worked out first."""
    return expr.xreplace({x: sp.Symbol(x.name) for x in expr.atoms(sp.Symbol)})


def approaches(statement: Statement, scope: Scope) -> list[Approach]:
    """One for infinity, for 0, or for a point marked + or -. Any other point has two sides."""
    variable, point, model = statement.variable, statement.point, scope.model
    assert variable and point
    _require_absent(point, variable, "The point")
    if statement.relation == "->":
        _require_absent(statement.right, variable, "A limit")
    reader = Terms(scope)
    place = reader(point.args[0])
    if place.free_symbols - set(scope.free.values()) or place.is_extended_real is False:
        raise point.error("The point must be a real number, a formula in parameters, or inf.")
    name = sp.Symbol(variable.text)
    if place.is_infinite:
        sides = {"": (sp.sign(place) * X, sp.sign(place) * name)}
    else:
        signs = {"+": [1], "-": [-1], "": [1] if place == 0 else [1, -1]}[point.text]
        words = {1: "from above", -1: "from below"} if len(signs) > 1 else dict.fromkeys(signs, "")
        sides = {words[sign]: (place + sign / X, sign * (name - place)) for sign in signs}
    found, refusals = [], {}
    for side, (position, distance) in sides.items():
        try:
            path = Path(scope, position)
            path.parameters |= reader.parameters
            left, main, right = _sides(statement, path)
            finite = not place.is_infinite
            approach = Approach(statement.relation, left, right, path, distance, finite, side, main)
            found.append(_checked(approach, statement))
        except InputError as error:
            refusals[side] = error
    if not found:
        raise next(iter(refusals.values()))
    path, typed = found[0].path, {x.text for x in (*statement.left.walk(), *statement.right.walk())}
    if not path.moves and variable.text not in typed:
        raise variable.error(path.absence())
    remarks = [f"It means nothing {side}, so that side is left out." for side in refusals]
    times = (model.control.start, model.control.end) if model.control else ()
    one_sided = ("t", *model.positive, *model.roots, *map(str, times))
    if place == 0 and not point.text and variable.text not in one_sided:
        remarks.append(f"This is the limit from above. For the other, write {variable.text} -> 0-.")
    return [*found[:-1], replace(found[-1], remark=" ".join(remarks))]


def _sides(statement: Statement, path: Path) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
    """The left side, an expansion's terms, and the right side or the remainder."""
    bound, small = statement.bound, sp.Dummy()
    for link in statement.given:
        path.assume(link)
    left = path(statement.left)
    right = expression(statement.right, lambda x: small if x == bound else path.resolve(x))
    for side in (statement.left, statement.right):
        require_real(side, path, bound)
    if bound is None:
        return left, sp.S.Zero, right
    if (factor := slope_of(right, small)) is None:
        raise bound.error("A remainder may be added and multiplied only. Take it out of this.")
    factor = -factor if factor.could_extract_minus_sign() else factor
    return left, right.subs(small, 0), factor * path(bound.args[0])


def _require_absent(node: Node, variable: Node, what: str) -> None:
    for leaf in node.walk():
        if leaf.kind == "name" and leaf.text == variable.text:
            raise leaf.error(f"{what} cannot depend on {variable.text}. To compare growth, use ~.")


def _outside_moments(node: Node) -> Iterator[Node]:
    if node.kind != "moment":
        yield node
        for arg in node.args:
            yield from _outside_moments(arg)


def require_real(side: Node, path: Terms, bound: Node | None = None) -> None:
    """Refuse a root, a logarithm or an inverse function whose argument leaves its domain."""
    for node in _outside_moments(side):
        function = node.text.lower().replace("arc", "a").replace("ar", "a")
        margin = _DOMAINS.get(function if node.kind == "call" else node.kind)
        if margin is None or bound in list(node.walk()) or _is_product(node, path):
            continue
        base, *exponent = map(path, node.args)
        opaque = base.free_symbols - {X, *path.scope.free.values()}
        whole = exponent and exponent[0].is_integer
        if not (whole or opaque or base.has(sp.I)) and base.free_symbols:
            with suppress(Unknown, UndecidedError):
                if within(10, partial(_dips_below_zero, margin(base)), "It"):
                    raise node.error("This is not real there. Check the signs, or the side.")


def _is_product(node: Node, path: Terms) -> bool:
    """k(1 - x)^n is k*(1 - x)^n."""
    call = node.args[0]
    return (
        node.kind == "power"
        and call.kind == "call"
        and is_product(call)
        and path.resolve(call) is None
    )


def _dips_below_zero(expr: sp.Expr) -> bool:
    if waves_in(expr):
        return any(x.high.is_extended_negative for x in cluster_points(expr, {}))
    return sign_of(Leads()(expr).constant) < 0


def _checked(approach: Approach, statement: Statement) -> Approach:
    left, right = statement.left, statement.right
    constants = {*approach.right.atoms(Computed), *approach.path.scope.free.values()}
    if approach.relation == "->" and not approach.right.free_symbols <= constants:
        raise right.error("A limit must be a constant. To compare two quantities, use ~.")
    if approach.relation != "->" and (approach.right == 0 or approach.right.has(sp.oo, -sp.oo)):
        raise right.error("A ratio to 0 or to inf means nothing. Write a limit, with ->.")
    if sp.Tuple(approach.left, approach.main).has(sp.oo, -sp.oo):
        raise left.error("This is infinite at these settings, before any limit. Change them.")
    for side in (approach.left, approach.main, approach.right):
        record_divisors(side, approach.path.definitions)
    if approach.relation != "->":
        record_divisors(1 / approach.right, approach.path.definitions)
    return approach
