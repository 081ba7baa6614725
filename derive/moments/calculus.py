"""The generator, Itô's formula and the Fokker-Planck equation, for any coefficients."""

from contextlib import suppress
from itertools import product

import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra.equations import Equation, Group
from derive.algebra.polynomials import is_affine
from derive.algebra.symbols import TIME, exact, replaced
from derive.errors import InputError, NoClosedForm, UndecidedError
from derive.model.components import Components, in_components, matrix_values, require_sizes
from derive.model.model import Model
from derive.model.model_file import Source, load_model
from derive.model.sde import SDE, SIZE, Jump
from derive.moments.generator import diffusion_covariance
from derive.reading.values import read_value
from derive.time_limit import stage


def _scalar_model(source: Source) -> Model:
    model = load_model(source).with_values({}).with_functions()
    if model.sde.is_scalar:
        return model
    components = Components(matrix_values(model, {}))
    require_sizes(model, components)
    return in_components(model, components)


def _function(model: Model, function: sp.Expr | str) -> sp.Expr:
    names = {x.name: x for x in model.sde.states} | model.symbols
    value = read_value(function, "The function", names | model.callables)
    if value.is_Matrix:
        raise InputError("The function must be one scalar expression.")
    return exact(value)


def _fresh(name: str, model: Model) -> str:
    while name in (*model.symbols, *model.functions, *(x.name for x in model.sde.states)):
        name += "1"
    return name


def _continuous_part(model: Model, f: sp.Expr) -> sp.Expr:
    states, covariance = model.sde.states, diffusion_covariance(model.sde, model.positive)
    pairs = product(enumerate(states), repeat=2)
    second = sp.Add(*(covariance[i, j] * f.diff(x, y) / 2 for (i, x), (j, y) in pairs))
    return (
        sp.Add(*(drift * f.diff(x) for drift, x in zip(model.sde.drift, states, strict=True)))
        + second
    )


def _after(sde: SDE, jump: Jump, size: sp.Expr) -> dict[sp.Expr, sp.Expr]:
    return {x: x + c.xreplace({SIZE: size}) for x, c in zip(sde.states, jump.moves, strict=True)}


def _averaged(jump: Jump, value: sp.Expr, z: sp.Symbol) -> sp.Expr:
    """The mean over the jump's draws: exact where it can be, and else an integral."""
    if not value.has(AppliedUndef):
        with suppress(NoClosedForm):
            if not (mean := jump.mean(value.xreplace({z: SIZE}))).has(sp.Integral):
                return mean
    for draw in jump.draws:
        x, name = (z, jump.name) if draw == SIZE else (draw, draw.name)
        value = sp.Integral(value * sp.Function(f"nu_{name}")(x), (x, -sp.oo, sp.oo))
    return value


def generator(model: Source, function: sp.Expr | str | None = None) -> sp.Expr:
    """The generator applied to `function`, or to an unnamed f of the states.

    nu_N(z) stands for the density of the size of the jump N.
    """
    model = _scalar_model(model)
    sde = model.sde
    f = (
        sp.Function(_fresh("f", model))(*sde.states)
        if function is None
        else _function(model, function)
    )
    z = sp.Symbol(_fresh("z", model))
    jumps = (j.rate * _averaged(j, replaced(f, _after(sde, j, z)) - f, z) for j in sde.jumps)
    return _continuous_part(model, f) + sp.Add(*jumps)


def ito_formula(model: Source, function: sp.Expr | str) -> dict[str, sp.Expr]:
    """The differential of a function of t and the states: the coefficient of dt, dW and so on.

    Here dN counts the jumps of N, and J_N is the size of one.
    """
    model = _scalar_model(model)
    sde, f = model.sde, _function(model, function)
    parts = {"dt": f.diff(TIME) + _continuous_part(model, f)}
    for j, noise in enumerate(sde.noises):
        parts[f"d{noise}"] = sp.Add(
            *(row[j] * f.diff(x) for row, x in zip(sde.diffusion, sde.states, strict=True))
        )
    for jump in sde.jumps:
        size = sp.Symbol(_fresh(f"J_{jump.name}", model))
        parts[f"d{jump.name}"] = f.xreplace(_after(sde, jump, size)) - f
    return {name: sp.factor_terms(sp.expand(value)) for name, value in parts.items()}


def fokker_planck(model: Source) -> sp.Eq:
    """The equation of the density p(states, t)."""
    model = _scalar_model(model)
    sde, covariance = model.sde, diffusion_covariance(model.sde, model.positive)
    p = sp.Function(_fresh("p", model))(*sde.states, TIME)
    terms = [-sp.Derivative(f * p, x) for f, x in zip(sde.drift, sde.states, strict=True) if f != 0]
    for (i, x), (j, y) in product(enumerate(sde.states), repeat=2):
        if i <= j and covariance[i, j] != 0:
            terms.append(sp.Derivative(covariance[i, j] * p, x, y) / (2 if i == j else 1))
    z = sp.Symbol(_fresh("z", model))
    terms += [_averaged(j, _arrivals(sde, j, z, p), z) - j.rate * p for j in sde.jumps]
    return sp.Eq(sp.Derivative(p, TIME), sp.Add(*terms), evaluate=False)


def _arrivals(sde: SDE, jump: Jump, size: sp.Expr, p: sp.Expr) -> sp.Expr:
    """The density that jumps of this size bring to a point."""
    x = sp.Matrix(sde.states)
    after = x.xreplace(_after(sde, jump, size))
    slope = after.jacobian(x)
    if slope.has(*x) or not all(is_affine(y, sde.states) for y in after) or slope.det() == 0:
        raise UndecidedError(
            f"The jump {jump.name} is not an invertible affine map, so its density term has "
            "no closed form."
        )
    before = slope.inv() * (x - (after - slope * x).expand())
    return (jump.rate * p).xreplace(dict(zip(x, before, strict=True))) / abs(slope.det())


@stage("Itô calculus", "Use a simpler function.")
def calculus_groups(
    source: Source, show_generator: bool, function: sp.Expr | str | None, density: bool
) -> tuple[Group, ...]:
    """Those asked for."""
    model, groups = _scalar_model(source), []
    f = sp.Symbol(_fresh("f", model))
    if show_generator:
        applied = Equation(sp.Function("L")(f), generator(model))
        groups.append(Group("generator", "Generator", (applied,)))
    if function is not None:
        parts = [(c, sp.Symbol(d[1:])) for d, c in ito_formula(model, function).items()]
        equations = (Equation(f, _function(model, function)), Equation.differential(f, parts))
        groups.append(Group("ito", "Itô's formula", equations))
    if density:
        forward = Equation(*fokker_planck(model).args)
        groups.append(Group("fokker-planck", "Fokker-Planck equation", (forward,)))
    return tuple(groups)
