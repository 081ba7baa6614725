"""Numbers from the derived equations: moments, simulation, control costs and kernels."""

from typing import TYPE_CHECKING

from derive.lazy import exports

if TYPE_CHECKING:
    from numeric.control import gains, model_regret
    from numeric.kernels.export import c_source, python_source
    from numeric.kernels.guarded import make_kernel
    from numeric.moments_result import Moments
    from numeric.regret_result import Regret
    from numeric.simulation import simulate
    from numeric.solving import solve

__all__ = [
    "Moments",
    "Regret",
    "c_source",
    "gains",
    "make_kernel",
    "model_regret",
    "python_source",
    "simulate",
    "solve",
]

__getattr__ = exports(
    __name__,
    {
        "control": "gains model_regret",
        "kernels.export": "c_source python_source",
        "kernels.guarded": "make_kernel",
        "moments_result": "Moments",
        "regret_result": "Regret",
        "simulation": "simulate",
        "solving": "solve",
    },
)
