"""Helpers and oracles that share no code with the product."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

ROOT = Path(__file__).parent.parent
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


def compile_tex(folder, name):
    """The log of a successful run, which must report no overfull box."""
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", name]
    for _ in range(2):
        run = subprocess.run(command, cwd=folder, capture_output=True, text=True, errors="replace")
        assert run.returncode == 0, run.stdout[-1500:]
    assert "Overfull" not in run.stdout, run.stdout[-1500:]
    return run.stdout


def compile_body(folder, body):
    preamble = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    (folder / "body.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}")
    return compile_tex(folder, "body.tex")


def covariance(rng, d, rank=None):
    factor = rng.integers(-8, 9, (d, rank or d)) / 8
    return factor @ factor.T + (0 if rank else np.eye(d) / 4)


def random_settings(seed, d):
    rng = np.random.default_rng(seed)
    names = ("Q", "R", "Sigma", "Sigma_W", "Sigma_V", "Sigma_q0")
    return {
        "T": 2,
        "T0": float(rng.choice([0, 0.25])),
        **{name: covariance(rng, d) for name in names},
    }


def textbook_cost(F, B, H, W, V, Q, R, P0, estimate, mean, spread, start, end):
    """The cost of the LQG controller when the true state starts with this mean and covariance.

    It integrates the second moment of (x, x_hat) as one matrix, straight from the textbook.
    """
    n, accurate = len(F), {"rtol": 1e-11, "atol": 1e-13, "method": "DOP853"}

    def control(_, flat):
        S = flat.reshape(n, n)
        return -(S @ F + F.T @ S + Q - S @ B @ np.linalg.solve(R, B.T @ S)).ravel()

    S = solve_ivp(control, (end, 0), np.zeros(n * n), dense_output=True, **accurate).sol

    def rate(t, flat, on):
        P, Z = flat[: n * n].reshape(n, n), flat[n * n : -1].reshape(2 * n, 2 * n)
        K, L = P @ H.T @ np.linalg.inv(V), on * np.linalg.solve(R, B.T @ S(t).reshape(n, n))
        A = np.block([[F, -B @ L], [K @ H, F - B @ L - K @ H]])
        noise = np.block([[W, 0 * W], [0 * W, K @ V @ K.T]])
        cost = on * np.trace(Q @ Z[:n, :n] + L.T @ R @ L @ Z[n:, n:])
        return np.r_[
            (F @ P + P @ F.T + W - K @ V @ K.T).ravel(), (A @ Z + Z @ A.T + noise).ravel(), cost
        ]

    second = np.outer(np.r_[mean, estimate], np.r_[mean, estimate])
    second[:n, :n] += spread
    state = np.r_[P0.ravel(), second.ravel(), 0]
    for span, on in (((0, start), 0), ((start, end), 1)):
        state = solve_ivp(rate, span, state, args=(on,), **accurate).y[:, -1]
    return state[-1]


def drift_cost(settings, a, known=False):
    """For the unknown-drift problem."""
    zero, one = np.zeros((len(a), len(a))), np.eye(len(a))

    def corners(first, last=zero):
        return np.block([[first, zero], [zero, last]])

    B, mean, start = np.vstack([one, zero]), np.r_[0 * a, a], settings["Sigma_q0"]
    return textbook_cost(
        np.block([[zero, one], [zero, zero]]),
        B,
        B.T,
        corners(settings["Sigma_W"]),
        settings["Sigma_V"],
        corners(settings["Q"]),
        settings["R"],
        corners(start, settings["Sigma"] * (not known)),
        mean * known,
        mean,
        corners(start),
        settings["T0"],
        settings["T"],
    )
