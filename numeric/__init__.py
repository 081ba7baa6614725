"""Numbers from the derived equations: moments, simulation, control costs and kernels."""

from typing import TYPE_CHECKING

from derive.lazy import exports

if TYPE_CHECKING:
    from numeric.control.costs import gains, model_regret
    from numeric.kernels.export import c_source, python_source
    from numeric.kernels.guarded import make_kernel
    from numeric.quantities.solving import solve
    from numeric.results.moments import Moments
    from numeric.results.regret import Regret
    from numeric.simulation.schemes import simulate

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
        "control.costs": "gains model_regret",
        "kernels.export": "c_source python_source",
        "kernels.guarded": "make_kernel",
        "results.moments": "Moments",
        "results.regret": "Regret",
        "simulation.schemes": "simulate",
        "quantities.solving": "solve",
    },
)
