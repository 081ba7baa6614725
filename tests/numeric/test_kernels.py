import ctypes
import shutil
import subprocess
from fractions import Fraction

import mpmath
import numpy as np
import pytest
import sympy as sp
from flint import arb, ctx

from derive import SDE, InputError, Model, UndecidedError, derive_model
from numeric import c_source, make_kernel, python_source
from numeric.kernels.program import Program
from numeric.kernels.python_code import compiled, module_source

x, y, t = sp.symbols("x y t")


@pytest.mark.parametrize(
    ("expr", "at", "right"),
    [
        (sp.cosh(x - 1) / sp.cosh(x), 800, np.exp(-1)),
        ((x - sp.tanh(x)) / x**3, 1e-8, 1 / 3),
        ((x - sp.tanh(x)) / x**3, 0, 1 / 3),
        ((1 + 1 / x) ** x, 1e200, np.e),
        ((sp.tanh(x) - 1) * sp.exp(2 * x) + 1, 300, -1),
        (sp.sqrt(x**2 + 1) - x, 1e10, 5e-11),
        (sp.cosh(sp.sqrt(x)), -4, np.cos(2)),
        (sp.cosh(x) ** 2 - sp.sinh(x) ** 2 - 1, 3, 0),
    ],
)
def test_overflow_and_cancellation(expr, at, right):
    assert make_kernel(expr, [x])(at) == pytest.approx(right, rel=1e-13, abs=0)


def test_a_closed_form_is_right_where_its_rates_coincide():
    form = derive_model(
        "dx = -a*x*dt; dy = (x - b*y)*dt", {"x": 1}, order=1, closed_form=True
    ).closed_forms["E[y]"]
    assert make_kernel(form, sp.symbols("a b t"))(2, [2, 2 + 1e-15], 1) == pytest.approx(
        np.exp(-2), rel=1e-13
    )


def test_a_true_singularity_is_an_error():
    for expr in (1 / x, sp.sqrt(x - 1)):
        with pytest.raises(UndecidedError, match="singular or not real"):
            make_kernel(expr, [x])(0)


def test_constants_broadcast():
    one, product = make_kernel([1, x * y], [x, y])([[1], [2]], [3, 4])
    assert one.tolist() == [[1, 1], [1, 1]]
    assert product.tolist() == [[3, 4], [6, 8]]


def test_constants_are_exact_and_precision_is_an_argument():
    value = make_kernel(0.1 * x + sp.Rational(1, 3) + x ** sp.Rational(1, 3), [x], digits=50)(
        Fraction(1, 8)
    )
    assert mpmath.mp.dps == 15
    with mpmath.workdps(60):
        assert abs(value - mpmath.mpf(203) / 240) < 1e-50
    with ctx.workdps(50):
        (ball,) = compiled((x,), (x / 3 + sp.Rational(1, 3),), "balls")(arb(2))
        assert ball.contains(1) and ball.rad() < 1e-48


def test_names_cannot_meet_the_code(tmp_path):
    trap = f"open({str(tmp_path / 'ran')!r}, 'w')"
    symbols = [
        sp.Symbol(name) for name in ("e", "exp", "lambda", "one", "np", "x0", trap, "a b", "a_b")
    ]
    expr = sum((i + 1) * symbol for i, symbol in enumerate(symbols)) * sp.E
    assert make_kernel(expr, symbols)(*range(9)) == pytest.approx(240 * np.e)
    assert not (tmp_path / "ran").exists()


def test_a_matrix_plus_the_identity_in_mpmath():
    A = sp.MatrixSymbol("A", 2, 2)
    kernel = compiled((A,), (sp.Inverse(A + sp.Identity(2)),), "mpmath")
    assert kernel(np.array(mpmath.matrix([[1, 2], [0, 3]]).tolist()))[0].tolist() == [
        [0.5, -0.25],
        [0, 0.25],
    ]


def test_sub_expressions_are_shared():
    source = module_source(
        [Program.of("f", [x], [sp.exp(x + 1) * x, sp.exp(x + 1) ** -1 + sp.exp(x + 1)])],
        "numpy",
        "",
    )
    assert source.count("exp(x") <= 2 and source.count("x + 1") == 1


def hostile():
    p, q = sp.Symbol("int"), sp.Symbol('*/ """ \\')
    sde = SDE([x, y], [y, -p * x**3 - y / 3 + sp.pi * sp.sin(t)], [[0], [q]], initial={x: p})
    return derive_model(
        Model(sde, name='*/ """\nimport nothing # coding: x'), closure="normal", kind="central"
    )


def expected(derivation, state, parameters):
    unknowns = list(map(sp.Symbol, derivation.odes))
    rates = sp.Matrix(list(derivation.odes.values()))
    at = dict(
        zip(
            [*unknowns, sp.Symbol('*/ """ \\'), sp.Symbol("int"), t],
            [*state, *parameters, 0.5],
            strict=True,
        )
    )
    return [
        np.array(m.xreplace(at).evalf(), dtype=float) for m in (rates, rates.jacobian(unknowns))
    ]


def test_python_export_runs_alone():
    derivation, names, state = hostile(), {}, np.arange(1.0, 6)
    source = python_source(derivation)
    exec(source, names)
    rates, jacobian = expected(derivation, state, (2, 3))
    assert "sympy" not in source and names["NAMES"] == list(derivation.odes)
    assert names["rhs"](0.5, state, 2, 3) == pytest.approx(rates.ravel())
    assert names["jacobian"](0.5, state, 2, 3) == pytest.approx(jacobian)
    assert names["initial"](2, 3).tolist() == [3, 0, 0, 0, 0]


@pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")
def test_c_export_compiles_and_runs(tmp_path):
    derivation, state, parameters = hostile(), np.arange(1.0, 6), np.array([2.0, 3.0])
    (tmp_path / "m.c").write_text(c_source(derivation))
    subprocess.run(
        "cc -std=c99 -pedantic -Wall -Wextra -Werror -shared -fPIC m.c -o m.so -lm".split(),
        cwd=tmp_path,
        check=True,
    )
    library = ctypes.CDLL(str(tmp_path / "m.so"))
    for name, right in zip(
        ("rhs", "jacobian"), expected(derivation, state, parameters), strict=True
    ):
        out = np.full(right.shape, np.nan)
        getattr(library, name)(ctypes.c_double(0.5), state.ctypes, parameters.ctypes, out.ctypes)
        assert out == pytest.approx(right)


def test_an_open_system_has_no_code():
    with pytest.raises(InputError, match="--closure"):
        python_source(derive_model("van-der-pol"))
