"""Regret-optimal control with unknown drift. Given settings, nothing here imports SymPy."""

from numeric.unknown_drift.closed_loop import simulate
from numeric.unknown_drift.controller import Controller
from numeric.unknown_drift.costs import regret
from numeric.unknown_drift.diffuse_weights import diffuse_estimator
from numeric.unknown_drift.priors import minimax
from numeric.unknown_drift.problem import Problem
from numeric.unknown_drift.sources import load_problem
from numeric.unknown_drift.sweeps import sweep

__all__ = [
    "Controller",
    "Problem",
    "diffuse_estimator",
    "load_problem",
    "minimax",
    "regret",
    "simulate",
    "sweep",
]
