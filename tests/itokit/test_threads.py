"""Calls on several threads give what they give on one, and leave the precision as it was."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import mpmath
import pytest
import sympy as sp
from flint import ctx

import itokit
from numeric import make_kernel
from numeric.unknown_drift import Problem, minimax, regret


@pytest.fixture(autouse=True)
def eager_switching():
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(interval)


def verdict(claim, digits):
    return itokit.verify(claim, digits=digits).claims[0].verdict


def mean(digits):
    return itokit.solve("dX = X*dt + dW", 1, {"X": 1}, order=1, digits=digits)["E[X]"][0]


def test_mixed_work_on_four_threads():
    before, x, problem = (mpmath.mp.prec, ctx.prec), sp.Symbol("x"), Problem(T=2, sigma=1)
    claims = {"(1 + 1/x)^x -> exp(1) as x -> inf": "holds", "sin(x)/x -> 2 as x -> 0": "refuted"}
    numbers = [
        work
        for digits in (20, 60)
        for work in (
            partial(mean, digits),
            partial(make_kernel(sp.exp(x), [x], digits), 1),
            lambda digits=digits: regret(problem, digits).multiplicative(1),
            lambda digits=digits: minimax(problem, digits=digits // 2).worst_multiplicative,
        )
    ]
    verdicts = [partial(verdict, claim, digits) for digits in (30, 200) for claim in claims]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda work: work(), (verdicts + numbers) * 3))
    assert (mpmath.mp.prec, ctx.prec) == before
    assert found == ([*claims.values()] * 2 + [work() for work in numbers]) * 3
    with mpmath.workdps(70):
        assert abs(found[8] - mpmath.e) < 1e-58


def test_a_call_may_hand_its_work_to_threads():
    sweep = partial(itokit.regret, values={"sigma": 1}, sweep=("T", [1, 2, 3, 4]), digits=25)
    before = mpmath.mp.prec, ctx.prec
    with ThreadPoolExecutor(4) as pool:
        shared = sweep(executor=pool)
    assert [x.Y_gap for x in shared] == [x.Y_gap for x in sweep()]
    assert (mpmath.mp.prec, ctx.prec) == before


def test_the_functions_can_be_sent_to_processes():
    assert pickle.loads(pickle.dumps(itokit.solve)) is itokit.solve
