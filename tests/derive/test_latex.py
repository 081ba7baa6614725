import pytest
import sympy as sp
from support import ROOT, compile_body, needs_tex

import itokit
from derive import SDE, Model, derive_model, shipped_models
from derive.writing.names import latex_name

CLOSED = ("ornstein-uhlenbeck", "gbm", "cir", "heston", "merton")


@needs_tex
@pytest.mark.parametrize(
    "model", [*shipped_models(), *map(str, sorted(ROOT.glob("examples/*[lr].toml")))]
)
def test_every_model_fits_a_standard_page(tmp_path, model):
    options = (
        {
            "order": 3,
            "closed_form": True,
            "steady": True,
            "kind": "central",
            "generator": True,
            "fokker_planck": True,
        }
        if model in CLOSED
        else {}
    )
    compile_body(tmp_path, itokit.derive(model, **options).latex())


@needs_tex
def test_long_closed_forms_and_closures_fit(tmp_path):
    oscillator = derive_model(
        "dx = v*dt; dv = (-gamma*v - k*x + sin(omega*t))*dt + sigma*dW",
        kind="central",
        closed_form=True,
    )
    compile_body(tmp_path, oscillator.latex())
    compile_body(tmp_path, derive_model("van-der-pol", order=3, closure="gamma").latex())


@needs_tex
def test_any_name_stays_text(tmp_path):
    names = [
        r"\hat{q}_a_b",
        r"\input{missing}",
        "a%b",
        "x_1_2_star",
        "Rho",
        "omicron",
        "é$&#~^",
        "}{",
        "q_hat_hat",
        "x\ny",
        "E[}]",
        "名",
    ]
    x, *parameters = map(sp.Symbol, names)
    sde = SDE([x], [sum(p**2 for p in parameters) * x], [[1]])
    latex = derive_model(
        Model(sde, name="100% \\end{document}\n\\input{missing}"), kind="central"
    ).latex()
    assert r"\input" not in latex
    compile_body(tmp_path, latex)


@pytest.mark.parametrize(
    ("name", "kind", "spelling"),
    [
        ("sigma_v", "scalar", r"\sigma_{v}"),
        ("q_hat_star", "vector", r"\hat{\mathbf{q}}^{*}"),
        ("Cov[q,a_hat]", "matrix", r"\Sigma_{\mathbf{q}\hat{\mathbf{a}}}"),
        ("E[x**2*y]", "scalar", r"\mathbb{E}[x^{2} y]"),
        ("rate1", "scalar", r"\mathrm{rate}_{1}"),
    ],
)
def test_default_notation(name, kind, spelling):
    assert latex_name(name, {}, kind) == spelling
