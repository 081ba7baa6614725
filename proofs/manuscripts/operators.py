"""Moments, traces, functions, limits and integrals, as they are printed."""

import re
from collections.abc import Callable
from dataclasses import replace

import sympy as sp

from derive.algebra.symbols import TIME
from derive.reading.expressions import FUNCTIONS
from proofs.manuscripts.atoms import (
    Atom,
    Unread,
    keys,
)
from proofs.manuscripts.cursor import BRACKETS, Cursor, is_bare, is_d
from proofs.manuscripts.terms import Term

_TRACES = ("tr", "Tr", "trace", "Trace")
_CUMULANTS = {"Var": 2, "var": 2, "Cov": 0, "cov": 0, "Cum": 0, "Skew": 1, "Kurt": 1}
_ALIASES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}


class Operators(Cursor):
    def _operator(self, atom: Atom) -> Term | None:
        atom = self._peek()
        name = "" if atom.args else atom.text.removeprefix("\\")
        name = _ALIASES.get(name, name)
        if name == "euler":
            self.atoms.pop(0)
            return self._raised(Term("number", value=sp.E), atom.sup)
        if name in ("int", "lim"):
            self.atoms.pop(0)
            return self._integral(atom) if name == "int" else self._limit(atom)
        wrap: Callable[[tuple[Term, ...]], Term]
        if name == "E" or name in _CUMULANTS or (name == "V" and atom.font == "blackboard"):
            if atom.sub or self._peek(1).text not in BRACKETS:
                raise Unread("a moment needs brackets, and no subscript")
            copies = 2 if name == "V" else _CUMULANTS.get(name, 1)

            def wrap(args: tuple[Term, ...]) -> Term:
                if (copies and len(args) != 1) or (name.lower() == "cov" and len(args) != 2):
                    raise Unread(f"{name} has the wrong number of arguments")
                if name == "E":
                    return Term("mean", args)
                return Term("cumulant", args * (copies or 1), name if copies == 1 else None)
        elif name in _TRACES or name in FUNCTIONS:

            def wrap(args: tuple[Term, ...]) -> Term:
                if len(args) != 1 or atom.sub or keys(atom.sup) == "-1":
                    raise Unread(f"{name} is used in a way that is not understood")
                return Term("trace", args) if name in _TRACES else Term("call", args, name)
        else:
            return None
        self.atoms.pop(0)
        if self._peek().text == "{" and not self._peek().accents:
            group = self.atoms.pop(0)
            return self._raised(
                self._raised(wrap((self._inner(group.args[0]),)), atom.sup), group.sup
            )
        if self._peek().text not in BRACKETS:
            return self._raised(wrap((self._unbracketed(),)), atom.sup)
        inside, closing = self._bracketed()
        term = wrap(tuple(map(self._inner, self._commas(inside))))
        term = replace(term, value=closing.text) if term.kind == "mean" else term
        term = self._accented(term, atom.accents)
        return self._closed(
            self._raised(term, atom.sup), closing, timed=name not in (*_TRACES, *FUNCTIONS)
        )

    def _unbracketed(self) -> Term:
        """The argument in sin wt: the plain symbols and fractions that follow."""
        count = 0
        while (atom := self._peek(count)).text not in (
            "",
            "+",
            "-",
            "/",
            "d",
            r"\cdot",
            r"\times",
            *BRACKETS,
        ) and atom.text.removeprefix("\\") not in FUNCTIONS:
            count += 1
        if self._peek(count).text in ("/", *BRACKETS):
            raise Unread("it is unclear how far a function's argument reaches; bracket it")
        argument, self.atoms = self.atoms[:count], self.atoms[count:]
        return self._inner(argument)

    def _limit(self, atom: Atom) -> Term:
        if not re.fullmatch(r"t\\(to|rightarrow)\+?\\infty", keys(atom.sub)):
            raise Unread("it is a limit; itokit verify judges those")
        return Term("at", (self._product(),), sp.oo)

    def _integral(self, sign: Atom) -> Term:
        if not sign.sub or not sign.sup or self.bound:
            raise Unread("only single integrals over time, with both limits, are read")
        limits = [self._time(list(end)) for end in (sign.sub, sign.sup)]
        ends = tuple(TIME if end.kind == "now" else end.value for end in limits if end)
        if len(ends) < 2 or sp.oo in ends:
            raise Unread("the limits of an integral are not finite times of the model")
        level, stop = 0, None
        for i, atom in enumerate(self.atoms):
            level += (atom.text in ("(", "[", r"\{")) - (atom.text in (")", "]", r"\}"))
            if (
                level == 0
                and is_d(atom)
                and self._peek(i + 1).text in ("t", "s", r"\tau", "u", "r")
            ):
                stop = i
                break
        if stop is None:
            # A lone bracket between fixed limits can only be integrated over t.
            if TIME in ends or not self._is_one_bracket():
                raise Unread("an integral has no dt, or is not over time")
            body, variable, self.atoms = self.atoms, "t", []
        else:
            body, variable, self.atoms = (
                self.atoms[:stop],
                self.atoms[stop + 1].key(),
                self.atoms[stop + 2 :],
            )
            clash = self.words.table.find(Atom(variable))
            used = variable in re.sub(r"\\[A-Za-z]+|<\w+>", "", " ".join(map(Atom.key, body)))
            if used and clash is not None and clash != TIME and not self.words.is_timed(clash):
                raise Unread(f"{variable} is both a parameter and the variable of an integral")
        return Term(
            "integral",
            (
                type(self)(
                    tuple(body) or (Atom("1"),), self.words, variable, self.level + 1
                ).whole(),
            ),
            ends,
        )

    def _is_one_bracket(self) -> bool:
        rest = type(self)(tuple(self.atoms), self.words)
        return self._peek().text in BRACKETS and is_bare(rest._bracketed()[1]) and not rest.atoms
