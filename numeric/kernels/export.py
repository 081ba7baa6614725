"""A derivation's ODEs as stand-alone Python or C, with their Jacobian."""

from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

import sympy as sp
from sympy.core.function import AppliedUndef
from sympy.printing.c import C99CodePrinter

from derive.algebra.matrices import symbols_in
from derive.algebra.symbols import TIME
from derive.errors import InputError
from derive.writing.derivation import Derivation
from numeric.kernels.program import Program, as_comment, identifiers
from numeric.kernels.python_code import (
    Backend,
    PythonPrinter,
    module_source,
    reserved_names,
    with_prelude,
)

_OWN_NAMES = {"y", "out", "rhs", "jacobian", "initial", "NAMES", "PARAMETERS"}


class _System:
    """y lists the unknowns in the derivation's order, and the parameters are sorted by name.

    `functions` are those with no formula, which the caller gives. A derivative is one of its own.
    """

    def __init__(self, derivation: Derivation) -> None:
        if derivation.unclosed or not derivation.odes:
            raise InputError(
                "Code needs a closed system of ODEs. Choose an approximation with --closure."
            )
        lhs = {eq.name: eq.lhs for group in derivation.groups for eq in group if eq.kind == "ode"}
        self.unknowns = [lhs[name] for name in derivation.odes]
        rates, start = list(derivation.odes.values()), list(derivation.initial.values())
        place = {x: j for j, x in enumerate(self.unknowns)}
        self.parameters = [x for x in symbols_in(*rates, *start) if x != TIME and x not in place]
        self.outputs: dict[str, dict[Any, sp.Expr]] = {"rhs": dict(enumerate(rates))}
        self.outputs["jacobian"] = {
            (i, place[x]): rate.diff(x)
            for i, rate in enumerate(rates)
            for x in symbols_in(rate)
            if x in place
        }
        if len(start) == len(rates):
            self.outputs["initial"] = dict(enumerate(start))
        self.functions: dict[sp.FunctionClass, int] = {}
        for entries in self.outputs.values():
            entries.update({at: self._with_plain_calls(x) for at, x in entries.items()})
        self.functions = dict(sorted(self.functions.items(), key=str))
        starts = sorted({str(x.before) for x in derivation.groups if x.before is not None})
        late = [
            f"Warning: rhs gives the rates of the moments only from t = {start} on, when the "
            "control starts. It leaves out those before, which `itokit derive` lists."
            for start in starts
        ]
        self.remarks = [as_comment(text) for text in (derivation.title, *derivation.notes, *late)]

    def _with_plain_calls(self, expr: sp.Expr) -> sp.Expr:
        """The derivative of V is V_prime, and that by its second variable V_d2."""

        def call(part: sp.Expr) -> sp.Expr:
            if isinstance(part, sp.Subs):
                return call(part.expr).xreplace(dict(zip(part.variables, part.point, strict=True)))
            plain = part.expr if isinstance(part, sp.Derivative) else part
            marks = (
                f"_d{plain.args.index(x) + 1}" if len(plain.args) > 1 else "_prime"
                for x in getattr(part, "variables", ())
            )
            function = sp.Function(plain.name + "".join(marks))
            self.functions[function] = len(plain.args)
            return function(*map(self._with_plain_calls, plain.args))

        if isinstance(expr, AppliedUndef | sp.Derivative | sp.Subs):
            return call(expr)
        return (
            expr.func(*map(self._with_plain_calls, expr.args)) if expr.has(AppliedUndef) else expr
        )

    @property
    def given(self) -> list[Any]:
        return [*self.parameters, *self.functions]

    def lines(self, function: str) -> tuple[list[tuple[sp.Expr, sp.Expr]], Mapping[sp.Expr, Any]]:
        """The assignments, and the place in the output of each that is a result."""
        entries = self.outputs[function]
        program = Program.of(
            function, [TIME, *self.unknowns, *self.parameters], list(entries.values())
        )
        return program.lines(), dict(zip(program.results, entries, strict=True))

    def names(
        self,
        lines: list[tuple[sp.Expr, sp.Expr]],
        places: Mapping[sp.Expr, Any],
        reserved: set[str],
    ) -> dict[sp.Expr, str]:
        temporaries = [x for x, _ in lines if x not in places]
        return identifiers(
            [TIME, *self.parameters, *self.functions, *self.unknowns, *temporaries],
            reserved | _OWN_NAMES,
        )


def has_matrices(derivation: Derivation) -> bool:
    return any(rate.has(sp.MatrixSymbol) for rate in derivation.odes.values())


def python_source(derivation: Derivation) -> str:
    """rhs(t, y, *parameters), jacobian and initial, ready for SciPy's solve_ivp.

    Equations in matrices give one function for each group instead.
    """
    if has_matrices(derivation):
        return group_kernels(derivation, "numpy")
    system = _System(derivation)
    size = len(system.unknowns)
    blocks = []
    for function in system.outputs:
        lines, places = system.lines(function)
        names = system.names(lines, places, reserved_names())
        printer, parameters = PythonPrinter(names, "numpy"), [names[x] for x in system.given]
        timed = function != "initial"
        body = [f"({', '.join(names[x] for x in system.unknowns)},) = y"] if timed else []
        body.append(f"out = np.zeros({(size, size) if function == 'jacobian' else size})")
        for x, value in lines:
            target = f"out[{str(places[x]).strip('()')}]" if x in places else names[x]
            body.append(f"{target} = {printer.doprint(value)}")
        arguments = ["t", "y", *parameters] if timed else parameters
        head = f"def {function}({', '.join(arguments)}):"
        blocks.append("\n    ".join([head, *body, "return out"]))
    listing = [
        *(f"# {remark}" for remark in system.remarks[1:]),
        f"NAMES = {[x.name for x in system.unknowns]!a}",
        f"PARAMETERS = {parameters}",
    ]
    return with_prelude(["\n".join(listing), *blocks], "numpy", system.remarks[0])


def group_kernels(derivation: Derivation, backend: Backend) -> str:
    """A function for each group of ODEs or integrals, which returns the rates or integrands."""
    programs = []
    for group in derivation.groups:
        equations = [eq for eq in group if eq.kind == "ode"] or [
            eq for eq in group if eq.kind == "integral"
        ]
        if equations:
            steps = {sp.Symbol(f"d_{eq.name}"): eq.rhs for eq in equations}
            unknowns = [eq.lhs for eq in equations if eq.kind == "ode"]
            arguments = unknowns + [x for x in symbols_in(*steps.values()) if x not in unknowns]
            summary = f"{group.title}: d/dt of {', '.join(eq.name for eq in equations)}."
            programs.append(
                Program(group.label.replace("-", "_"), summary, arguments, steps, list(steps))
            )
    return module_source(programs, backend, derivation.title)


class _CPrinter(C99CodePrinter):
    def __init__(self, names: Mapping[sp.Expr, str]) -> None:
        super().__init__({"math_macros": {}, "strict": True})
        self.names = names

    def _print_Symbol(self, expr: sp.Symbol) -> str:
        return self.names[expr]

    _print_Dummy = _print_Symbol

    def _print(self, expr: Any, **kwargs: Any) -> str:
        if isinstance(expr, AppliedUndef):
            return f"{self.names[expr.func]}({', '.join(map(self._print, expr.args))})"
        if isinstance(expr, sp.Heaviside):
            return f"({self._print(expr.args[0])} >= 0.0 ? 1.0 : 0.0)"
        return str(super()._print(expr, **kwargs))

    def _print_Integer(self, expr: sp.Integer) -> str:
        return f"{expr}.0"

    def _print_NumberSymbol(self, expr: sp.Expr) -> str:
        return repr(float(expr))

    _print_Pi = _print_Exp1 = _print_NumberSymbol


def c_source(derivation: Derivation) -> str:
    """C99 functions rhs, jacobian (by rows) and initial. Values are read from y[] and p[]."""
    if has_matrices(derivation):
        raise InputError("C code needs scalar states. Use --format python for matrix equations.")
    system = _System(derivation)
    size = len(system.unknowns)
    legend = [f"y[{i}] = {as_comment(x.name)}" for i, x in enumerate(system.unknowns)]
    legend += [f"p[{i}] = {as_comment(x.name)}" for i, x in enumerate(system.parameters)]
    remarks = [*system.remarks, f"Generated by itokit {version('itokit')}.", "", *legend]
    out = ["/*", *(f" * {remark}".rstrip() for remark in remarks), " */", "#include <math.h>"]
    calls = {function: f"f{i}" for i, function in enumerate(system.functions)}
    for function, name in calls.items():
        inputs = ", ".join(["double"] * system.functions[function])
        out.append(f"double {name}({inputs}); /* Yours to define: {as_comment(function.name)} */")
    # Array elements, not names, stand in the code, so no name can meet a keyword or a macro.
    given = {TIME: "t", **calls} | {
        x: f"{array}[{i}]"
        for array, xs in (("y", system.unknowns), ("p", system.parameters))
        for i, x in enumerate(xs)
    }
    for function in system.outputs:
        lines, places = system.lines(function)
        names = given | {x: f"x{i}" for i, x in enumerate(x for x, _ in lines if x not in places)}
        printer, timed = _CPrinter(names), function != "initial"
        body = ["(void)t; (void)y; (void)p;" if timed else "(void)p;"]
        if function == "jacobian":
            body.append(f"for (long i = 0; i < {size * size}L; i++) out[i] = 0.0;")
        for x, value in lines:
            place = places.get(x)
            index = place[0] * size + place[1] if isinstance(place, tuple) else place
            code = printer.doprint(value.replace(sp.sech, lambda z: 1 / sp.cosh(z)))
            body.append(
                f"out[{index}] = {code};" if x in places else f"const double {names[x]} = {code};"
            )
        inputs = "double t, const double *y, " if timed else ""
        out += [
            "",
            f"void {function}({inputs}const double *p, double *out)",
            "{",
            *(f"    {line}" for line in body),
            "}",
        ]
    return "\n".join(out) + "\n"
