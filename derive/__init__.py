"""Exact mathematics: from an SDE to moment equations, closed forms and LaTeX."""

from typing import TYPE_CHECKING

from derive.lazy import exports

if TYPE_CHECKING:
    from derive.errors import InputError, ItokitError, UndecidedError
    from derive.model.laws import Law
    from derive.model.model import Control, Model
    from derive.model.model_file import load_model
    from derive.model.sde import SDE, Jump
    from derive.moments.calculus import fokker_planck, generator, ito_formula
    from derive.pipeline import derive_model
    from derive.reading.shipped import shipped_models
    from derive.writing.derivation import Derivation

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
        "derive.moments.calculus": "fokker_planck generator ito_formula",
        "derive.writing.derivation": "Derivation",
        "derive.errors": "InputError ItokitError UndecidedError",
        "derive.model.laws": "Law",
        "derive.model.model": "Control Model",
        "derive.pipeline": "derive_model",
        "derive.model.model_file": "load_model",
        "derive.reading.shipped": "shipped_models",
        "derive.model.sde": "Jump SDE",
    },
)
