"""The law of a function of the states by its name, and its density."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import sympy as sp

from derive.algebra.conditions import Facts
from derive.algebra.gaussians import gaussian_density
from derive.algebra.integrals import log_slope, point_between
from derive.algebra.polynomials import is_affine
from derive.algebra.rational import is_zero
from derive.algebra.tails import ends_of, limit_at
from derive.algebra.terms import split_exponential, terms_in, total
from derive.algebra.zeros import zeros_of
from derive.errors import NoClosedForm, UndecidedError
from derive.model.densities import SHAPES
from derive.processes.dynamics import looks_in
from derive.processes.means import Question, mean_plan
from derive.processes.plans import Plan
from derive.processes.stationary import lowest_terms, stationary_density
from derive.processes.transitions import chi_square

OUTSIDE = "The density is 0 there."
_UNKNOWN = (
    "The law is known for a model that is Gaussian or a square-root diffusion, also after a change "
    "of variable, and under --steady for any scalar diffusion or gradient system. For this one, "
    "derive --fokker-planck gives the density's equation, and simulate gives E[(a < X < b)]."
)


class Distribution(NamedTuple):
    """The functions are `images` of `variables`, which have this `density` between their `ends`."""

    variables: list[sp.Symbol]
    images: list[sp.Expr]
    density: Callable[[], sp.Expr]
    ends: list[tuple[sp.Expr, sp.Expr]]
    law: Callable[[], sp.Expr]


def _gaussian(question: Question, plan: Plan) -> Distribution:
    variables, f, mean, C = question.gaussian(plan)
    inner, outer = zip(*(_through_a_line(g, variables) for g in f), strict=True)
    J = sp.Matrix(inner).jacobian(variables)
    mean = sp.Matrix(inner).xreplace(dict(zip(variables, mean, strict=True)))
    C, ys = J * C * J.T, [sp.Dummy(real=True) for _ in inner]

    def law() -> sp.Expr:
        if len(ys) > 1:
            if any(g(y) != y for g, y in zip(outer, ys, strict=True)):
                raise NoClosedForm("This joint law has no name. Ask for its Density.")
            return sp.Function("MultivariateNormal")(*map(sp.ImmutableMatrix, (mean, C)))
        image, arguments = outer[0](ys[0]), (mean[0], sp.sqrt(C[0]))
        if not (rest := image.xreplace({sp.exp(ys[0]): (raised := sp.Dummy())})).has(ys[0]):
            return rest.xreplace({raised: sp.Function("LogNormal")(*arguments)})
        return image.xreplace({ys[0]: sp.Function("Normal")(*arguments)})

    images = [g(y) for g, y in zip(outer, ys, strict=True)]
    ends = [(-sp.oo, sp.oo)] * len(ys)
    return Distribution(ys, images, lambda: gaussian_density(sp.Matrix(ys), mean, C), ends, law)


def _through_a_line(f: sp.Expr, variables: Sequence[sp.Symbol]) -> tuple[sp.Expr, sp.Lambda]:
    """An affine form, and the function of it that f is."""
    y, terms = sp.Dummy(real=True), terms_in(f, variables)
    if is_affine(plain := total(terms), variables):
        return plain, sp.Lambda(y, y)
    shift, ((function, c), *others) = terms.pop(sp.S.One, 0), terms.items()
    factor, exponent = split_exponential(function)
    if not others and factor == 1 and is_affine(exponent, variables):
        return exponent, sp.Lambda(y, shift + c * sp.exp(y))
    used = [x for x in variables if f.has(x)]
    if len(used) > 1:
        raise NoClosedForm("The law of this function of several Gaussian variables is not known.")
    return used[0], sp.Lambda(y, f.xreplace({used[0]: y}))


def _chi_square(question: Question, plan: Plan) -> Distribution:
    (look, *others), y = looks_in(question.f), sp.Dummy(real=True)
    if others or question.seen:
        raise NoClosedForm(_UNKNOWN)
    dynamics = question.dynamics.behind([question.dynamics.state(look.name)])
    found = chi_square(dynamics, look.args[0], plan.facts)
    law = found.scale * sp.Function("NoncentralChiSquared")(
        found.degrees, found.memory / found.scale
    )
    if found.memory == 0:
        law = sp.Function("Gamma")(found.degrees / 2, 2 * found.scale)
    images = list(question.f.xreplace({look: y}))
    named = images[0].xreplace({y: found.low + law})
    return Distribution([y], images, lambda: found.density(y), [(found.low, sp.oo)], lambda: named)


def _stationary(question: Question, plan: Plan) -> Distribution:
    looks, facts = looks_in(question.f), plan.facts
    if not question.dynamics.stationary or len({x.args for x in looks}) > 1:
        raise NoClosedForm(_UNKNOWN)
    states = [question.dynamics.state(x.name) for x in looks]
    found = stationary_density(question.dynamics.behind(states), facts)
    plan.notes += found.notes
    kernel = found.integrated(found.kernel, [x for x in found.ends if x not in states], facts)
    ends = [(found.ends[x][0].point, found.ends[x][1].point) for x in states]
    images = list(question.f.xreplace(dict(zip(looks, states, strict=True))))
    mass = found.mass(facts)

    def law() -> sp.Expr:
        if len(states) > 1:
            raise NoClosedForm("This joint law has no name. Ask for its Density.")
        return images[0].xreplace({states[0]: _name_of(kernel, states[0], *ends[0], facts)})

    return Distribution(states, images, lambda: lowest_terms(kernel / mass), ends, law)


def _name_of(kernel: sp.Expr, x: sp.Symbol, low: sp.Expr, high: sp.Expr, facts: Facts) -> sp.Expr:
    """The first named law, moved to the interval, whose logarithm has the same slope."""
    w = sp.Dummy(**{"real" if low == -sp.oo and high == sp.oo else "positive": True})
    shift = low if low.is_finite else high if high.is_finite else sp.S.Zero
    scale = high - low if (high - low).is_finite else sp.Integer(-1 if high.is_finite else 1)
    slope = log_slope(kernel.xreplace({x: shift + scale * w}), w)
    bounded = (low.is_finite or high.is_finite, (high - low).is_finite)
    for name, shape in SHAPES.items():
        if (shape.low.is_finite, shape.high.is_finite) != bounded:
            continue
        arguments = sp.symbols(f"a:{shape.kernel.__code__.co_argcount - 1}", cls=sp.Dummy)
        # These two have no argument that scales them.
        width = sp.Dummy() if name in ("StudentT", "BetaPrime") else sp.S.One
        form = shape.kernel(w / width, *arguments)
        if name == "Laplace":
            form = shape.kernel(w, 0, arguments[1])
        for found in _matches(log_slope(form, w), slope, w, [*arguments, *width.free_symbols]):
            values = [sp.factor(found.get(a, sp.S.Zero)) for a in arguments]
            sizes = [width.xreplace(found), values[-1], *values[name in _LOCATED :]]
            if all(facts.sample(size).is_positive for size in sizes):
                return shift + scale * width.xreplace(found) * sp.Function(name)(*values)
    raise NoClosedForm("The stationary law has no name. Ask for its Density.")


_LOCATED = ("Normal", "Laplace", "LogNormal")
"""The laws whose first argument may have either sign."""


def _matches(
    pattern: sp.Expr, slope: sp.Expr, w: sp.Symbol, unknowns: Sequence[sp.Symbol]
) -> list[dict[sp.Symbol, sp.Expr]]:
    calls = {f: sp.Dummy() for f in (pattern - slope).atoms(sp.Function) if f.has(w)}
    top = sp.numer(sp.together((pattern - slope).xreplace(calls)))
    with suppress(sp.PolynomialError, NotImplementedError):
        used = [a for a in unknowns if pattern.has(a)]
        equations = sp.Poly(top, w, *calls.values()).coeffs()
        solutions = sp.solve(equations, used, dict=True)
        return [x for x in solutions if len(x) == len(used) and is_zero(top.xreplace(x))]
    return []


def _distribution(question: Question) -> tuple[Distribution, Plan]:
    asked = [question]
    with suppress(NoClosedForm):
        asked.append(question.in_chart[1])
    failures = list[UndecidedError]()
    for method in (_gaussian, _chi_square, _stationary):
        for own in asked if method is not _stationary else asked[:1]:
            plan = Plan(own.facts.trial())
            try:
                return method(own, plan), plan
            except NoClosedForm as error:
                failures.append(error)
    raise failures[-1]


def law_plan(question: Question) -> Plan:
    """`question.f` is a Tuple of functions."""
    try:
        found, plan = _distribution(question)
    except NoClosedForm:
        if question.dynamics.sde.jumps and len(question.f) == 1:
            return _counting(question)
        raise
    plan.value = found.law()
    return plan


def _counting(question: Question) -> Plan:
    """A count is Poisson's if its cumulant generating function has the slope mean * exp(z)."""
    z = sp.Dummy("z", real=True)
    plan = mean_plan(Question(question.dynamics, sp.exp(z * question.f[0]), question.facts))
    slope = log_slope(plan.solved().value, z)
    if not is_zero(slope - (mean := slope.subs(z, 0)) * sp.exp(z)):
        raise NoClosedForm("This law has no known name. E[exp(z*X)] gives its transform.")
    return Plan(question.facts.trial(), sp.Function("Poisson")(mean), [], plan.validities)


def density_plan(question: Question, points: Sequence[sp.Expr]) -> Plan:
    """Each function must be one to one, or a square, in a variable of its own."""
    found, plan = _distribution(question)
    value = found.density()
    if len(found.variables) != len(points):
        raise NoClosedForm("A joint density needs one function for each variable.")
    for image, point in zip(found.images, points, strict=True):
        y, *others = (x for x in found.variables if image.has(x))
        if others:
            raise NoClosedForm("The density of a function of several states is not known here.")
        value = _pushed(value, y, image, point, found.ends[found.variables.index(y)], plan.facts)
    plan.value = value
    return plan


def _pushed(
    density: sp.Expr,
    y: sp.Symbol,
    image: sp.Expr,
    point: sp.Expr,
    ends: tuple[sp.Expr, sp.Expr],
    facts: Facts,
) -> sp.Expr:
    """The density of the image of y, at the point."""
    x, inside = sp.Dummy(), point_between(*ends)
    near = Facts(facts.positive, {**facts.usual, x: facts.sample(image.subs(y, inside))})
    low, high = map(near.sample, ends)
    roots = [r for r in zeros_of(image - x, y, near) if low < near.sample(r) < high]
    turns = [r for r in zeros_of(image.diff(y), y, near) if low < near.sample(r) < high]
    if not roots or (turns and not (image.diff(y, 3) == 0 and len(roots) == 2)):
        raise NoClosedForm("The density of this function is not known. Ask for the state's.")
    edges = [image.subs(y, r) for r in turns] or [
        limit_at(image, y, e, facts) for e in ends_of(*ends)
    ]
    for edge in edges:
        if not edge.is_infinite:
            facts.require((point - edge) * sp.sign(near.sample(x - edge)), OUTSIDE)
    slopes = (sp.sign(near.sample(r.diff(x))) * r.diff(x) for r in roots)
    value = sp.Add(*(density.subs(y, r) * slope for r, slope in zip(roots, slopes, strict=True)))
    if all(edge.is_nonnegative or edge == sp.oo for edge in edges) and not turns:
        positive = sp.Dummy(positive=True)
        return value.subs(x, positive).subs(positive, point)
    return value.subs(x, point)
