"""A strict grammar for printed formulas, over the model's declared symbols."""

import re
from dataclasses import replace

import sympy as sp

from derive.algebra.symbols import TIME
from proofs.manuscripts.atoms import (
    Atom,
    Unread,
    keys,
    shown,
    split_marks,
)
from proofs.manuscripts.cursor import BRACKETS, is_bare, is_d
from proofs.manuscripts.operators import Operators
from proofs.manuscripts.terms import Term


class Parser(Operators):
    """Sums, products, numbers, derivatives and symbols."""

    def whole(self) -> Term:
        signs, terms = "", list[Term]()
        while self.atoms or not terms:
            sign = "+"
            while self._peek().text in ("+", "-"):
                sign = "+" if self.atoms.pop(0).text == sign else "-"
            signs += sign
            terms.append(self._product())
        return terms[0] if signs == "+" else Term("sum", tuple(terms), signs)

    def _product(self) -> Term:
        factors = [self._factor()]
        while self._peek().text not in ("", "+", "-"):
            operator = self._peek().text
            if operator in (r"\cdot", r"\times", "/", "*"):
                self.atoms.pop(0)
            factor = self._factor()
            if operator == "/" and self._peek().text not in (
                "",
                "+",
                "-",
                "/",
                r"\cdot",
                r"\times",
                "d",
            ):
                raise Unread("a/bc may mean (a/b)c or a/(bc)")
            factors.append(
                Term("power", (factor, Term("number", value=sp.S.NegativeOne)))
                if operator == "/"
                else factor
            )
        return factors[0] if len(factors) == 1 else Term("product", tuple(factors))

    def _factor(self) -> Term:
        atom = self._peek()
        if atom.text in ("", "+", "-"):
            raise Unread("an operand is missing")
        for rule in (
            self._number,
            self._derivative,
            self._differential,
            self._symbol,
            self._operator,
        ):
            if term := rule(atom):
                return term
        if atom.text in BRACKETS:
            inside, closing = self._bracketed()
            wrapper = {r"\langle": "mean", "|": "call"}.get(atom.text)
            inner = self._inner(inside)
            term = Term(wrapper, (inner,), "Abs") if wrapper else inner
            return self._closed(term, closing, timed=wrapper == "mean" or inner.kind == "symbol")
        self.atoms.pop(0)
        if atom.text == "{" and not atom.sub:
            term = self._inner(atom.args[0])
        elif atom.text == r"\frac":
            top, bottom = map(self._inner, atom.args)
            term = Term("fraction", (top, bottom))
        elif atom.text == r"\sqrt":
            index = (
                self._inner(atom.args[1]) if atom.args[1] else Term("number", value=sp.Integer(2))
            )
            term = Term(
                "power",
                (
                    self._inner(atom.args[0]),
                    Term("fraction", (Term("number", value=sp.S.One), index)),
                ),
            )
        elif atom.text == "matrix":
            term = Term("matrix", tuple(map(self._inner, atom.args)), atom.columns)
        else:
            known = atom.text.startswith("\\") or atom.text.isalpha()
            raise Unread(
                f"{shown(atom)} is not a symbol of the model"
                if known
                else f"{atom.text} is not understood there"
            )
        return self._raised(self._accented(term, atom.accents), atom.sup)

    def _number(self, atom: Atom) -> Term | None:
        digits = ""
        while re.fullmatch("[0-9.]", (last := self._peek()).text):
            digits += self.atoms.pop(0).text
            if not is_bare(last):
                break
        else:
            last = Atom("")
        if not digits:
            return None
        if (
            not re.fullmatch(r"\d{1,200}(\.\d{0,200})?|\.\d{1,200}", digits)
            or last.accents
            or (last.sub and digits not in ("0", "1"))
        ):
            raise Unread(f"{digits[:20]} is not a number")
        return self._raised(Term("number", value=sp.Rational(digits)), last.sup)

    def _derivative(self, atom: Atom) -> Term | None:
        """d/dt before a factor, or dX/dt."""
        if atom.text == r"\partial" and keys(atom.sub) == "t":
            self.atoms.pop(0)
            return Term("rate", (self._factor(),))
        if (
            atom.text == r"\frac"
            and keys(atom.args[1]) == "dt^2"
            and keys(atom.args[0][:1]) == "d^2"
        ):
            once = ((Atom("d"), *atom.args[0][1:]), (Atom("d"), Atom("t")))
            return Term("rate", (self._derivative(replace(atom, args=once)) or self._factor(),))
        if (
            atom.text != r"\frac"
            or keys(atom.args[1]) not in ("dt", r"\partialt")
            or not atom.args[0]
            or not is_d(atom.args[0][0])
        ):
            return None
        self.atoms.pop(0)
        if len(atom.args[0]) > 1:
            return self._raised(Term("rate", (self._inner(atom.args[0][1:]),)), atom.sup)
        operand = self._factor()
        if self._peek().text not in ("", "+", "-"):
            raise Unread("it is unclear how far d/dt reaches; bracket its operand")
        return Term("rate", (operand,))

    def _differential(self, atom: Atom) -> Term | None:
        if atom.text != "d" or not is_bare(atom):
            return None
        after = self._peek(1)
        if after.text == "t" and is_bare(after):
            del self.atoms[:2]
            return Term("differential", value=TIME)
        saved, _ = list(self.atoms), self.atoms.pop(0)
        inner = self._symbol(after) if after.text else None
        while inner and inner.kind == "at" and inner.value is None:
            inner = inner.args[0]
        if inner and inner.kind == "symbol" and self.words.has_differential(inner.value):
            return Term("differential", value=inner.value)
        if (
            inner
            and self._peek().text == ""
            and any(x.kind == "symbol" and self.words.is_timed(x.value) for x in inner.walk())
        ):
            raise Unread(f"the differential of {shown(after)} is not one of the model")
        if not inner and after.text and self.words.table.find(atom) is None:
            if re.fullmatch("[WVBZ]", after.text):
                raise Unread(f"the model has no noise called {shown(after)}")
            return Term("ito", (self._factor(),))
        self.atoms = saved
        return None

    def _symbol(self, atom: Atom) -> Term | None:
        """The longest reading of the atom that the table knows; what is left must be operations."""
        rates = tuple(x for x in atom.accents if x in ("dot", "ddot"))
        plain = replace(atom, accents=tuple(x for x in atom.accents if x not in rates))
        mark, rest = split_marks(atom.sup)
        if self.bound and plain.key().split("^")[0] == self.bound:
            self.atoms.pop(0)
            return self._raised(Term("symbol", value=TIME), atom.sup)
        if self._is_operator(atom):
            return None
        subs = [
            (atom.sub, None),
            *(
                (atom.sub[:i], time)
                for i in range(len(atom.sub))
                if (time := self._time([x for x in atom.sub[i:] if x.text != ","]))
                and not (time.value and time.value.is_Rational)
            ),
        ]
        for sub, time in subs:
            for sup, left in ((atom.sup, ()), ((Atom(mark),) if mark else (), rest)):
                symbol = self.words.table.find(replace(plain, sub=sub, sup=sup))
                if (
                    symbol is not None
                    and not isinstance(symbol, sp.Identity)
                    and (time is None or self.words.is_timed(symbol))
                ):
                    self.atoms.pop(0)
                    term = self._accented(Term("symbol", value=symbol), rates)
                    term = Term("at", (term,), TIME) if symbol == TIME and self.bound else term
                    return self._arguments(
                        self._raised(self._at(term, time) if time else term, left), symbol
                    )
        mirrored = replace(atom, sub=atom.sub[::-1])
        above = self.words.table.find(
            replace(mirrored, sup=(Atom(mark),) if mark else (), accents=plain.accents)
        )
        if above is not None and self.words.is_mirrored(above):
            self.atoms[0] = replace(mirrored, sup=(Atom(mark),) if mark else ())
            return self._raised(Term("transpose", (self._factor(),)), rest)
        if (
            self.words.has_vectors
            and atom.text == "I"
            and not atom.accents
            and keys(atom.sub) in ("", *self._sizes())
        ):
            self.atoms.pop(0)
            return self._raised(Term("number", value=sp.S.One), atom.sup)
        if atom.text == r"\pi" or (
            atom.text == "e" and atom.sup and not atom.sub and not atom.accents
        ):
            self.atoms.pop(0)
            return self._raised(Term("number", value=sp.pi if atom.text != "e" else sp.E), atom.sup)
        return None

    def _sizes(self) -> tuple[str, ...]:
        """What may stand under an identity matrix."""
        size = str(self.words.size)
        return size, rf"{size}\times{size}"

    def _is_operator(self, atom: Atom) -> bool:
        """E before a square bracket is the mean, and e with an exponent is Euler's number."""
        if atom.text == "e" and atom.sup and is_bare(replace(atom, sup=())):
            declared = self.words.table.find(replace(atom, sup=()))
            if atom.font == "roman" or (
                declared is not None
                and self.words.is_timed(declared)
                and not re.fullmatch(r"T|\d", keys(atom.sup))
            ):
                self.atoms[0] = replace(atom, text="euler")
                return True
        return atom.text == "E" and (
            atom.font == "blackboard" or (is_bare(atom) and self._peek(1).text in ("[", r"\{"))
        )

    def _arguments(self, term: Term, symbol: sp.Expr) -> Term:
        """A time, or a list of parameters such as X(Sigma, T), which changes nothing."""
        if self._peek().text == "(" and self.words.takes_parameters(symbol):
            saved = list(self.atoms)
            inside, closing = self._bracketed()
            parts = self._commas(inside)
            if len(parts) > 1:
                if self.words.needs_time(symbol) and "t" not in (
                    keys(tuple(part)) for part in parts
                ):
                    raise Unread(f"without a time argument, {symbol} may mean several costs")
                named = (
                    x.value
                    for part in parts
                    if not self.words.needs_time(symbol)
                    for x in self._inner(part).walk()
                    if x.kind == "number" and x.value != 2
                )
                if next(named, None) is not None:
                    raise Unread(f"{symbol} is taken at particular values of its parameters")
                return self._closed(term, closing)
            self.atoms = saved
        if not self.words.is_timed(symbol) and keys(tuple(self.atoms[:3])).split("^")[0] == "(t)":
            if not self.words.is_unknown(symbol):
                raise Unread(f"{symbol} is a constant of the model, but is written {symbol}(t)")
            return self._timed(term)
        return self._timed(term) if self.words.is_timed(symbol) else term
