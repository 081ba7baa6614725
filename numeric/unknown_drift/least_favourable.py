"""The prior that maximises Theorem 1's lower bound, over all positive semidefinite matrices.

In a basis where X* = Y* times the identity, the bound less 1 is rho(S) = n(S)/(1 + tr S). Here
n = (tr(X_gap S) + Y_gap)/Y* is concave, with gradient G = X_gap/Y*. At the optimum Z = rho - G is
positive semidefinite and ZS = 0. A primal-dual interior-point method finds it, singular or not.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from numeric.unknown_drift.matrix_costs import symmetric

_GAP = 1e-12
_MAX_STEPS = 120


class Point(NamedTuple):
    """G and Y_gap/Y* at some S. `curvature` gives arrays A and B, with one matrix for each node,
    such that G changes in the direction D by minus the sum of ADB + BDA."""

    gradient: Any
    constant: float
    curvature: Callable[[], tuple[Any, Any]]


def least_favourable(evaluate: Callable[[Any], Point], size: int) -> Any:
    eye = np.eye(size)
    S = eye / size
    point = evaluate(S)
    Z = _bounds(S, point)[0] * eye
    best, centring = (np.inf, S), 0.3
    for _ in range(_MAX_STEPS):
        rho, gap = _bounds(S, point)
        if gap < best[0]:
            best = (gap, S)
        elif best[0] < 1e3 * _GAP:
            break
        if gap < _GAP:
            break
        mu = max(centring * np.sum(S * Z), 0.01 * _GAP * rho) / size
        try:
            S, Z, point, length = _step(evaluate, S, Z, point, rho, mu)
        except np.linalg.LinAlgError:
            break
        # Near the central path the barrier may fall fast.
        off_path = abs(_bounds(S, point)[0] * eye - point.gradient - Z).max() / rho
        centring = 0.5 if length < 0.7 or off_path > 0.1 else max(min(0.1, gap**0.5), 1e-3)
    return _on_its_face(evaluate, best[1], best[0])


def _bounds(S: Any, point: Point) -> tuple[float, float]:
    """rho, and the relative gap between it and the strategy's worst case."""
    rho = (np.sum(point.gradient * S) + point.constant) / (1 + np.trace(S))
    return rho, max(point.constant, np.linalg.eigvalsh(point.gradient)[-1]) / rho - 1


def _step(
    evaluate: Callable[[Any], Point], S: Any, Z: Any, point: Point, rho: float, mu: float
) -> tuple[Any, Any, Point, float]:
    """A damped Newton step, in the coordinates S = L(1 + D)L' that keep it well scaled."""
    size, eye, L = len(S), np.eye(len(S)), np.linalg.cholesky(S)
    A, B = (L.T @ x @ L for x in point.curvature())
    dual = L.T @ Z @ L
    A, B = np.concatenate([A, [dual / 2]]), np.concatenate([B, [eye]])
    pairs = (A.reshape(len(A), -1).T @ B.reshape(len(B), -1)).reshape((size,) * 4)
    hessian = (pairs + pairs.transpose(2, 3, 0, 1)).transpose(0, 2, 1, 3).reshape(size**2, -1)
    slope = L.T @ (point.gradient - rho * eye) @ L + mu * eye
    D = symmetric(np.linalg.solve(hessian, slope.ravel()).reshape(size, size))
    change = mu * eye - dual - symmetric(D @ dual)

    def merit(S: Any, point: Point) -> float:
        value = np.sum(point.gradient * S) + point.constant - rho * (1 + np.trace(S))
        return float(value + mu * np.linalg.slogdet(S)[1])

    length, floor = _inside(eye, D), merit(S, point) - 1e-13 * rho * (1 + np.trace(S))
    for _ in range(30):
        trial = symmetric(L @ (eye + length * D) @ L.T)
        point = evaluate(trial)
        if merit(trial, point) >= floor:
            break
        length /= 2
    back = np.linalg.inv(L)
    return trial, symmetric(back.T @ (dual + _inside(dual, change) * change) @ back), point, length


def _inside(matrix: Any, direction: Any) -> float:
    """The longest step, up to 1, that keeps the matrix safely definite."""
    whiten = np.linalg.inv(np.linalg.cholesky(matrix))
    return float(0.999 / max(0.999, -np.linalg.eigvalsh(whiten @ direction @ whiten.T)[0]))


def _on_its_face(evaluate: Callable[[Any], Point], S: Any, gap: float) -> Any:
    """With the eigenvalues that only the barrier holds up set to 0, if that keeps the gap."""
    values, vectors = np.linalg.eigh(S)
    for threshold in (1e-6, 1e-9):
        face = symmetric(
            (vectors * np.where(values > threshold * values[-1], values, 0)) @ vectors.T
        )
        if _bounds(face, evaluate(face))[1] < max(10 * gap, 100 * _GAP):
            return face
    return S
