"""The two-stage form against the paper's method: the moment ODEs and a secant root-finder."""

from functools import partial

import heyoka
import mpmath
import numpy as np
import sympy as sp
from scipy.integrate import solve_ivp

from benchmarks.measure import Row, best_time, in_a_new_process, race, speedup
from derive.algebra.symbols import TIME
from derive.unknown_drift.closed_forms import closed_forms
from derive.unknown_drift.system import lqg, scalar
from numeric.unknown_drift import Problem, minimax, regret, sweep

T = sp.Symbol("T")
HORIZON = 3.5


def moment_odes(prefix=""):
    """The unknowns and rates for d = 1 at the defaults. The peers get S in closed form too."""
    groups = [
        lqg().derivation[prefix + x]
        for x in ("filter-riccati", "responses", "covariances", "costs")
    ]
    equations = [eq for group in groups for eq in group if eq.kind != "value"]
    S = {sp.Symbol(name): closed_forms().written_out[name] for name in ("S11", "S12")}
    ones = dict.fromkeys(sp.symbols("Q R sigma_w sigma_v"), 1)
    rates = [
        scalar(eq.rhs).xreplace(S).subs(ones).replace(sp.sech, lambda x: 1 / sp.cosh(x))
        for eq in equations
    ]
    plain = {scalar(eq.lhs): sp.Symbol(f"y{i}") for i, eq in enumerate(equations)}
    return list(plain.values()), [rate.xreplace(plain) for rate in rates]


def with_scipy(prefix):
    unknowns, rates = moment_odes(prefix)
    rate = sp.lambdify([TIME, unknowns, T], rates, "math", cse=True)

    def costs(Sigma, horizon):
        start = np.zeros(len(unknowns))
        start[2] = Sigma
        return solve_ivp(
            rate, (0, horizon), start, "DOP853", rtol=1e-10, atol=1e-12, args=(horizon,)
        ).y[-2:, -1]

    return costs


def with_heyoka(prefix):
    unknowns, rates = moment_odes(prefix)
    system = [
        (heyoka.from_sympy(y), heyoka.from_sympy(f, {T: heyoka.par[0], TIME: heyoka.time}))
        for y, f in zip(unknowns, rates, strict=True)
    ]
    stepper = heyoka.taylor_adaptive(system, np.zeros(len(unknowns)), pars=[1.0], tol=1e-10)

    def costs(Sigma, horizon):
        stepper.time, stepper.state[:], stepper.pars[0] = 0.0, 0.0, horizon
        stepper.state[2] = Sigma
        stepper.propagate_until(horizon)
        return stepper.state[-2:].tolist()

    return costs


def secant(bayes, known, horizon):
    """The minimax sigma, from a bare secant loop so that no library overhead counts."""
    X_star, Y_star = known(0.0, horizon)

    def imbalance(sigma):
        X, Y = bayes(sigma**2, horizon)
        return X / X_star - Y / Y_star

    a, b, fa = 1.0, 2.0, imbalance(1.0)
    while abs(b - a) > 1e-10 * abs(b):
        fb = imbalance(b)
        a, b, fa = b, b - fb * (b - a) / (fb - fa), fb
    return abs(b)


def minimax_solves():
    exact = float(minimax(Problem(T=HORIZON), digits=25).Sigma[0, 0] ** 0.5)
    peers = {
        name: (make(""), make("known-"))
        for name, make in (("SciPy", with_scipy), ("heyoka", with_heyoka))
    }
    for name, target in (("SciPy", 100), ("heyoka", 1)):
        (ours, theirs), (seconds, slow) = race(
            lambda: minimax(Problem(T=HORIZON)).Sigma[0, 0] ** 0.5,
            partial(secant, *peers[name], HORIZON),
        )
        yield speedup(
            f"Scalar minimax, against {name}",
            seconds,
            slow,
            target,
            [abs(x / exact - 1) for x in (ours, theirs)],
        )
    horizons = np.linspace(1, 10, 10_000).tolist()
    (results, sigmas), (seconds, slow) = race(
        lambda: sweep(Problem(T=1), "T", horizons, "multiplicative"),
        lambda: [secant(*peers["heyoka"], horizon) for horizon in horizons],
        rounds=3,
    )
    exact = [
        float(minimax(Problem(T=horizon), digits=20).Sigma[0, 0] ** 0.5)
        for horizon in horizons[::1000]
    ]
    errors = [
        np.max(abs(np.array(x[::1000]) / exact - 1))
        for x in ([r.Sigma[0, 0] ** 0.5 for r in results], sigmas)
    ]
    yield speedup("Sweep of 10,000, against heyoka", seconds, slow, 5, errors)
    _, megabytes = in_a_new_process(
        "import numpy, numeric.unknown_drift as u\nu.sweep(u.Problem(T=1), 'T', "
        "numpy.linspace(1, 10, 10_000), 'multiplicative')"
    )
    yield Row("Sweep of 10,000, memory", f"{megabytes:.0f} MB", "< 500 MB", megabytes < 500)


def fifty_digits():
    exact = regret(Problem(T=1, sigma=1), 70).Y
    ours, seconds = best_time(lambda: regret(Problem(T=1, sigma=1), 50).Y)
    systems = [moment_odes(prefix) for prefix in ("", "known-")]
    rates = [
        sp.lambdify([TIME, unknowns], [f.subs(T, 1) for f in system], "mpmath", cse=True)
        for unknowns, system in systems
    ]

    def by_odefun():
        with mpmath.workdps(50):
            starts = (
                [mpmath.mpf(i == 2 and not k) for i in range(len(x))]
                for k, (x, _) in enumerate(systems)
            )
            return [
                mpmath.odefun(rate, 0, start)(1)[-1]
                for rate, start in zip(rates, starts, strict=True)
            ]

    theirs, slow = best_time(by_odefun)
    with mpmath.workdps(70):
        yield speedup(
            "Costs to 50 digits, against odefun",
            seconds,
            slow,
            100,
            [abs(x / exact - 1) for x in (ours, theirs[0])],
        )
