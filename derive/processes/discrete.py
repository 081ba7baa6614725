"""The exact discretisation of a linear model over a step h, with its inputs held constant.

    x(t + h) = F x(t) + B u + c + w,    where w is Gaussian with mean 0 and covariance Q.

Over the step, F' = A F, B' = A B + G, c' = A c + b and Q' = A Q + Q A' + D.
"""

from collections.abc import Sequence

import mpmath
import sympy as sp

from derive.algebra.polynomials import is_affine
from derive.algebra.symbols import TIME
from derive.errors import InputError, UndecidedError
from derive.odes.linear import linear_system, prove_solution, solve_linear
from derive.processes.dynamics import Dynamics

_DIGITS = 17


def discretisation(
    dynamics: Dynamics, inputs: Sequence[sp.Expr], step: sp.Expr
) -> dict[str, sp.ImmutableMatrix]:
    """By name. B and c are left out where they are 0."""
    held = {u: sp.Dummy() for u in inputs}
    drift, x = sp.Matrix(dynamics.sde.drift).xreplace(held), dynamics.states
    variables = [*x, *held.values()]
    slopes = drift.jacobian(variables).applyfunc(sp.expand)
    M = slopes.row_join(drift.xreplace(dict.fromkeys(variables, sp.S.Zero)))
    linear = all(is_affine(f, variables) for f in drift)
    if dynamics.sde.jumps or not linear or dynamics.covariance.has(*variables, *inputs):
        raise InputError(
            "--discrete needs a linear drift and additive Wiener noise. For another model, "
            '--of "E[x(t+h) | x(t)]" and --of "Var[x(t+h) | x(t)]" give the moments of a step.'
        )
    if sp.Tuple(*M, *dynamics.covariance).has(TIME):
        raise InputError(
            "--discrete needs coefficients that do not vary. For a step from t, use "
            '--of "E[x(t+h) | x(t)]" and --of "Var[x(t+h) | x(t)]".'
        )
    try:
        flow, Q = (f.subs(TIME, step) for f in _in_closed_form(M, dynamics.covariance))
    except UndecidedError:
        if sp.Tuple(*M, *dynamics.covariance, step).free_symbols:
            raise UndecidedError(
                "The rates of the model are roots of a cubic or worse, so its discretisation has "
                "no useful closed form. Give the step and the parameters values, for numbers."
            ) from None
        flow, Q = _in_numbers(M, dynamics.covariance, step)
    n = len(x)
    found = {"F": flow[:, :n], "B": flow[:, n:-1], "c": flow[:, -1], "Q": Q}
    return {
        name: sp.ImmutableMatrix(value)
        for name, value in found.items()
        if name == "Q" or any(value)
    }


def _in_closed_form(M: sp.Matrix, D: sp.Matrix) -> tuple[sp.Matrix, sp.Matrix]:
    """[F B c] and Q."""
    n, A = M.rows, M[:, : M.rows]
    Z = sp.Matrix(*M.shape, lambda *_: sp.Dummy())
    upper = sp.Matrix(n, n, lambda *_: sp.Dummy())
    Q = sp.Matrix(n, n, lambda i, j: upper[min(i, j), max(i, j)])
    forcing = sp.zeros(n).row_join(M[:, n:])
    rates = dict(zip(Z, A * Z + forcing, strict=True))
    rates |= dict(zip(Q, A * Q + Q * A.T + D, strict=True))
    start = dict.fromkeys(Q, sp.S.Zero) | dict(zip(Z, sp.eye(*M.shape), strict=True))
    system = linear_system(rates)
    assert system is not None
    forms = solve_linear(system, start)
    prove_solution(rates, start, forms)
    return Z.xreplace(forms), Q.xreplace(forms)


def _in_numbers(M: sp.Matrix, D: sp.Matrix, step: sp.Expr) -> tuple[sp.Matrix, sp.Matrix]:
    """By Van Loan's block exponentials (IEEE TAC 23, 1978), with digits to spare for the growth
    of exp(-A h) in them."""
    n, A = M.rows, M[:, : M.rows]
    digits = _DIGITS + 20 + int(A.norm(1) * step)
    if digits > 5000:
        raise UndecidedError("The step is too long for the model's fastest rate. Shorten it.")

    def exponential(matrix: sp.Matrix) -> sp.Matrix:
        with mpmath.workdps(digits):
            value = mpmath.expm(mpmath.matrix((matrix * step).evalf(digits).tolist()))
            return sp.Matrix(value.tolist())

    flow = exponential(M.col_join(sp.zeros(M.cols - n, M.cols)))[:n, :]
    joint = exponential((-A).row_join(D).col_join(sp.zeros(n).row_join(A.T)))
    return flow.evalf(_DIGITS), (flow[:, :n] * joint[:n, n:]).evalf(_DIGITS)
