import time

import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

from derive import InputError, UndecidedError
from derive.algebra.blocks import Blocks
from derive.algebra.matrices import normal_form, quantity
from derive.algebra.rational import is_zero, simplest
from derive.time_limit import within

d, x, y = sp.symbols("d x y")
A, B, S = quantity("A", d, d), quantity("B", d, d), quantity("S", d, d, symmetric=True)
u, v = quantity("u", d), quantity("v", d)
RNG = np.random.default_rng(0)
NUMBERS = {
    A: RNG.normal(size=(3, 3)),
    B: RNG.normal(size=(3, 3)),
    S: np.cov(RNG.normal(size=(3, 9))),
}


def test_products_keep_their_order():
    assert normal_form((A + B) ** 2 - (A**2 + A * B + B * A + B**2)) == 0
    assert normal_form((A + B) ** 2 - (A**2 + 2 * A * B + B**2)) != 0


def test_transposes_and_symmetry():
    assert normal_form(A * S * B).T == B.T * S * A.T
    assert normal_form(A).T != A
    assert normal_form(A * S * B) * normal_form(S * B).inverse() == A


def test_scalars_and_traces():
    assert (
        normal_form(u.T * A * v) == normal_form(v.T * A.T * u) == normal_form(A * v * u.T).trace()
    )
    assert (
        normal_form(A * B * S).trace()
        == normal_form(S * A * B).trace()
        != normal_form(B * A * S).trace()
    )


def test_a_block_identity_less_the_identity_is_zero():
    matrix = Blocks.build((d, d), (d, d), lambda i, j: [[1, A], [0, 1]][i][j])
    inverse = Blocks.build((d, d), (d, d), lambda i, j: [[1, -A], [0, 1]][i][j])
    identity = Blocks.build((d, d), (d, d), lambda i, j: int(i == j))
    assert not matrix @ inverse - identity
    assert matrix @ matrix - identity


def test_sizes_must_fit():
    with pytest.raises(InputError, match="Cannot multiply"):
        normal_form(u) * v


PAIRS = st.recursive(
    st.sampled_from(
        [(normal_form(m), n) for m, n in NUMBERS.items()]
        + [(normal_form(A).inverse(), np.linalg.inv(NUMBERS[A]))]
    ),
    lambda inner: st.one_of(
        st.builds(lambda p, q: (p[0] * q[0], p[1] @ q[1]), inner, inner),
        st.builds(
            lambda p, q, c: (p[0] + c * q[0], p[1] + c * q[1]), inner, inner, st.integers(-2, 2)
        ),
        st.builds(lambda p: (p[0].T + 1, p[1].T + np.eye(3)), inner),
    ),
    max_leaves=8,
)


@given(PAIRS)
def test_the_normal_form_keeps_the_value_and_so_does_tidying(pair):
    poly, expected = pair
    total = np.zeros((3, 3))
    for word, coefficient in poly.terms.items():
        term = float(coefficient) * np.eye(3)
        for base, transposed, inverted in word:
            term = term @ np.linalg.matrix_power(
                NUMBERS[base].T if transposed else NUMBERS[base], -1 if inverted else 1
            )
        total += term
    assert total == pytest.approx(expected, rel=1e-7, abs=1e-7)
    assert normal_form(poly.expr()) == poly


@pytest.mark.parametrize(
    "zero",
    [
        sp.cosh(x) ** 2 - sp.sinh(x) ** 2 - 1,
        sp.tanh(x / 2) * sp.tanh(x) + sp.sech(x) - 1,
        sp.sin(2 * x) - 2 * sp.sin(x) * sp.cos(x),
        1 / (sp.sqrt(x) + 1) - (sp.sqrt(x) - 1) / (x - 1),
        (sp.sqrt(x / y) + 1) * (sp.sqrt(x / y) - 1) - x / y + 1,
    ],
)
def test_the_zero_test_accepts_identities_and_no_near_miss(zero):
    assert is_zero(zero)
    assert not is_zero(zero + sp.exp(-x) / 10**40)
    assert simplest(zero + 2 * x + 2).expand() == 2 * x + 2


def test_a_time_limit_stops_a_step_that_swallows_exceptions():
    def stubborn():
        while True:
            try:
                time.sleep(0.01)
            except Exception:
                continue

    with pytest.raises(UndecidedError, match=r"It took more than 0\.05 s\. Try less\."):
        within(0.05, lambda: within(60, stubborn, "The inner step"), "It", "Try less.")
    assert within(5, lambda: 7, "It") == 7
