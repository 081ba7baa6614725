"""Exact mathematics: from an SDE to moment equations, closed forms and LaTeX."""

from typing import TYPE_CHECKING

from derive.lazy import exports

if TYPE_CHECKING:
    from derive.calculus import fokker_planck, generator, ito_formula
    from derive.equations import Derivation
    from derive.errors import InputError, ItokitError, UndecidedError
    from derive.laws import Law
    from derive.model import Control, Model
    from derive.pipeline import derive_model
    from derive.reading.model_file import load_model
    from derive.reading.shipped import shipped_models
    from derive.sde import SDE, Jump

__all__ = [
    "SDE",
    "Control",
    "Derivation",
    "InputError",
    "ItokitError",
    "Jump",
    "Law",
    "Model",
    "UndecidedError",
    "derive_model",
    "fokker_planck",
    "generator",
    "ito_formula",
    "load_model",
    "shipped_models",
]

__getattr__ = exports(
    __name__,
    {
        "calculus": "fokker_planck generator ito_formula",
        "equations": "Derivation",
        "errors": "InputError ItokitError UndecidedError",
        "laws": "Law",
        "model": "Control Model",
        "pipeline": "derive_model",
        "reading.model_file": "load_model",
        "reading.shipped": "shipped_models",
        "sde": "Jump SDE",
    },
)
