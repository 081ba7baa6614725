"""The Kalman-Bucy filter."""

from dataclasses import dataclass

from derive.algebra.blocks import Blocks
from derive.control.plant import Plant


@dataclass(frozen=True)
class Filter:
    """d x_hat = drift(x_hat) dt + gain (dy - output(x_hat) dt), with error covariance P.

    `innovation` is the covariance rate of the bracket, and `rate` is dP/dt.
    """

    P: Blocks
    gain: Blocks
    innovation: Blocks
    rate: Blocks


def kalman_filter(plant: Plant, P: Blocks | None = None) -> Filter:
    """The gain that makes the error orthogonal to the innovation, and the Riccati equation.

    The error obeys de = (F - KH) e dt + (G - KD) dw. Its covariance rate is quadratic in the gain
    K, and least at K = (PH' + G Omega D') (D Omega D')^-1.
    """
    P = plant.symmetric("P", plant.F.rows) if P is None else P
    F, H, G, D, Omega = plant.F, plant.H, plant.G, plant.D, plant.Omega
    innovation = D @ Omega @ D.T
    pull = P @ H.T + G @ Omega @ D.T
    gain = pull @ innovation.inverse("The covariance of the observation noise")
    return Filter(P, gain, innovation, F @ P + P @ F.T + G @ Omega @ G.T - gain @ pull.T)
