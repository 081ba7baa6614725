"""A strict grammar for printed formulas, over the model's declared symbols."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import sympy as sp

from derive.laws import TIME
from derive.reading.expressions import FUNCTIONS
from proofs.auditing.atoms import MAX_NESTING, Atom, Atoms, SymbolTable, Unread, keys, shown, split_marks

_BRACKETS = {"(": ")", "[": "]", r"\{": r"\}", r"\langle": r"\rangle", "|": "|"}
_TRACES = ("tr", "Tr", "trace", "Trace")
_CUMULANTS = {"Var": 2, "var": 2, "Cov": 0, "cov": 0, "Cum": 0}
_ALIASES = {"arcsin": "asin", "arccos": "acos", "arctan": "atan"}


@dataclass(frozen=True)
class Term:
    """A node of a formula. By `kind`, `value` is a number, a symbol, a name or a list of signs."""

    kind: str
    args: tuple["Term", ...] = ()
    value: Any = None

    def walk(self) -> list["Term"]:
        return [self, *(term for arg in self.args for term in arg.walk())]


class Vocabulary(Protocol):
    table: SymbolTable
    has_vectors: bool
    size: sp.Expr

    def is_timed(self, symbol: sp.Expr) -> bool: ...
    def is_unknown(self, symbol: sp.Expr) -> bool: ...
    def is_time(self, symbol: sp.Expr) -> bool: ...
    def has_differential(self, symbol: sp.Expr) -> bool: ...
    def takes_parameters(self, symbol: sp.Expr) -> bool: ...
    def needs_time(self, symbol: sp.Expr) -> bool: ...


def _bare(atom: Atom) -> bool:
    return not (atom.sub or atom.sup or atom.accents)


def _is_d(atom: Atom) -> bool:
    return atom.text in ("d", r"\partial") and _bare(atom)


class Parser:
    """Reads a run of atoms. `bound` is the key of the variable of an enclosing integral."""

    def __init__(self, atoms: Atoms, words: Vocabulary, bound: str | None = None, level: int = 0) -> None:
        if level > MAX_NESTING:
            raise Unread("it nests too deeply")
        # \mathrm{dt} was read as one word.
        self.atoms = [y for x in atoms for y in ([Atom("d"), replace(x, text=x.text[1])] if re.fullmatch("d[tWVBZ]", x.text) else [x])]
        self.words, self.bound, self.level = words, bound, level

    def _inner(self, atoms: Atoms | list[Atom]) -> Term:
        return Parser(tuple(atoms), self.words, self.bound, self.level + 1).whole()

    def _peek(self, ahead: int = 0) -> Atom:
        return self.atoms[ahead] if ahead < len(self.atoms) else Atom("")

    def whole(self) -> Term:
        signs, terms = "", []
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
            if operator == "/" and self._peek().text not in ("", "+", "-", "/", r"\cdot", r"\times", "d"):
                raise Unread("a/bc may mean (a/b)c or a/(bc)")
            factors.append(Term("power", (factor, Term("number", value=sp.S.NegativeOne))) if operator == "/" else factor)
        return factors[0] if len(factors) == 1 else Term("product", tuple(factors))

    def _bracketed(self) -> tuple[list[Atom], Atom]:
        """The atoms inside the bracket that comes next, and its closing atom."""
        opening, level = self.atoms[0].text, 0
        for i, atom in enumerate(self.atoms):
            level += (atom.text in _BRACKETS and atom.text != "|") - (atom.text in _BRACKETS.values() and atom.text != "|")
            if i and level == 0 and atom.text == _BRACKETS[opening]:
                inside, self.atoms = self.atoms[1:i], self.atoms[i + 1 :]
                return inside, atom
        raise Unread(f"{opening} is not closed")

    @staticmethod
    def _commas(atoms: list[Atom]) -> list[list[Atom]]:
        parts, level = [list[Atom]()], 0
        for atom in atoms:
            level += (atom.text in "([") - (atom.text in ")]")
            parts.append([]) if atom.text in ",;" and not level else parts[-1].append(atom)
        return parts

    def _raised(self, term: Term, sup: Atoms) -> Term:
        """With a superscript: a transpose, a prime, or a power."""
        while sup:
            mark = sup[0].text
            if mark == "'":
                term, sup = Term("transpose" if self.words.has_vectors else "rate", (term,)), sup[0].sup + sup[1:]
            elif self.words.has_vectors and keys(sup) in ("T", "t", "-T"):
                term = Term("transpose", (term,))
                return Term("power", (term, Term("number", value=sp.S.NegativeOne))) if mark == "-" else term
            else:
                return Term("power", (term, self._inner(sup)))
        return term

    def _closed(self, term: Term, closing: Atom, timed: bool = False) -> Term:
        """With what follows a bracket: its scripts, and for a moment a time."""
        if closing.sub:
            term = self._at(term, self._time(list(closing.sub)) or self._no_subscript(closing))
        term = self._raised(term, closing.sup)
        return self._timed(term) if timed else term

    @staticmethod
    def _no_subscript(atom: Atom) -> Term:
        raise Unread(f"the subscript on {atom.text} is not understood")

    def _time(self, atoms: list[Atom]) -> Term | None:
        """The atoms as a time, if they are one: t, a number, infinity, or a time of the model."""
        text = keys(tuple(atoms))
        if text == (self.bound or "t"):
            return Term("now")
        if text in ("t", r"\infty") or re.fullmatch(r"\d{1,9}(\.\d{1,9})?", text):
            return Term("number", value=TIME if text == "t" else sp.oo if text == r"\infty" else sp.Rational(text))
        symbol = self.words.table.find(atoms[0]) if len(atoms) == 1 else None
        return Term("number", value=symbol) if symbol is not None and self.words.is_time(symbol) else None

    @staticmethod
    def _at(term: Term, time: Term) -> Term:
        return Term("at", (term,), None if time.kind == "now" else time.value)

    def _timed(self, term: Term) -> Term:
        """With a time in brackets, if one follows."""
        if self._peek().text == "(":
            saved = list(self.atoms)
            inside, closing = self._bracketed()
            if time := self._time(inside):
                return self._closed(self._at(term, time), closing)
            self.atoms = saved
        return term

    def _factor(self) -> Term:
        atom = self._peek()
        if atom.text in ("", "+", "-"):
            raise Unread("an operand is missing")
        for rule in (self._number, self._derivative, self._differential, self._symbol, self._operator):
            if term := rule(atom):
                return term
        if atom.text in _BRACKETS:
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
            index = self._inner(atom.args[1]) if atom.args[1] else Term("number", value=sp.Integer(2))
            term = Term("power", (self._inner(atom.args[0]), Term("fraction", (Term("number", value=sp.S.One), index))))
        elif atom.text == "matrix":
            term = Term("matrix", tuple(map(self._inner, atom.args)), atom.columns)
        else:
            known = atom.text.startswith("\\") or atom.text.isalpha()
            raise Unread(f"{shown(atom)} is not a symbol of the model" if known else f"{atom.text} is not understood there")
        return self._raised(self._accented(term, atom.accents), atom.sup)

    @staticmethod
    def _accented(term: Term, accents: tuple[str, ...]) -> Term:
        for accent in reversed(accents):
            if accent not in ("dot", "ddot"):
                raise Unread(f"\\{accent} stands on something that is not a symbol of the model")
            term = Term("rate", (Term("rate", (term,)) if accent == "ddot" else term,))
        return term

    def _number(self, atom: Atom) -> Term | None:
        digits = ""
        while re.fullmatch("[0-9.]", (last := self._peek()).text):
            digits += self.atoms.pop(0).text
            if not _bare(last):
                break
        else:
            last = Atom("")
        if not digits:
            return None
        if not re.fullmatch(r"\d{1,200}(\.\d{0,200})?|\.\d{1,200}", digits) or last.accents or (last.sub and digits not in ("0", "1")):
            raise Unread(f"{digits[:20]} is not a number")
        return self._raised(Term("number", value=sp.Rational(digits)), last.sup)

    def _derivative(self, atom: Atom) -> Term | None:
        """d/dt before a factor, or dX/dt."""
        if atom.text == r"\partial" and keys(atom.sub) == "t":
            self.atoms.pop(0)
            return Term("rate", (self._factor(),))
        if atom.text != r"\frac" or keys(atom.args[1]) not in ("dt", r"\partialt") or not atom.args[0] or not _is_d(atom.args[0][0]):
            return None
        self.atoms.pop(0)
        if len(atom.args[0]) > 1:
            return self._raised(Term("rate", (self._inner(atom.args[0][1:]),)), atom.sup)
        operand = self._factor()
        if self._peek().text not in ("", "+", "-"):
            raise Unread("it is unclear how far d/dt reaches; bracket its operand")
        return Term("rate", (operand,))

    def _differential(self, atom: Atom) -> Term | None:
        if atom.text != "d" or not _bare(atom):
            return None
        after = self._peek(1)
        if after.text == "t" and _bare(after):
            del self.atoms[:2]
            return Term("differential", value=TIME)
        saved, _ = list(self.atoms), self.atoms.pop(0)
        inner = self._symbol(after) if after.text else None
        while inner and inner.kind == "at" and inner.value is None:
            inner = inner.args[0]
        if inner and inner.kind == "symbol" and self.words.has_differential(inner.value):
            return Term("differential", value=inner.value)
        if inner and self._peek().text == "" and any(x.kind == "symbol" and self.words.is_timed(x.value) for x in inner.walk()):
            raise Unread(f"the differential of {shown(after)} is not one of the model")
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
        subs = [(atom.sub, None), *((atom.sub[:i], time) for i in range(len(atom.sub)) if (time := self._time([x for x in atom.sub[i:] if x.text != ","])))]
        for sub, time in subs:
            for sup, left in ((atom.sup, ()), ((Atom(mark),) if mark else (), rest)):
                symbol = self.words.table.find(replace(plain, sub=sub, sup=sup))
                if symbol is not None and not isinstance(symbol, sp.Identity) and (time is None or self.words.is_timed(symbol)):
                    self.atoms.pop(0)
                    term = self._accented(Term("symbol", value=symbol), rates)
                    term = Term("at", (term,), TIME) if symbol == TIME and self.bound else term
                    return self._arguments(self._raised(self._at(term, time) if time else term, left), symbol)
        if self.words.has_vectors and atom.text == "I" and not atom.accents and keys(atom.sub) in ("", *self._sizes()):
            self.atoms.pop(0)
            return self._raised(Term("number", value=sp.S.One), atom.sup)
        if atom.text == r"\pi" or (atom.text == "e" and atom.sup and not atom.sub and not atom.accents):
            self.atoms.pop(0)
            return self._raised(Term("number", value=sp.pi if atom.text != "e" else sp.E), atom.sup)
        return None

    def _sizes(self) -> tuple[str, ...]:
        """What may stand under an identity matrix."""
        size = str(self.words.size)
        return size, rf"{size}\times{size}"

    def _is_operator(self, atom: Atom) -> bool:
        """E before a square bracket is the mean, and e with an exponent is Euler's number."""
        if atom.text == "e" and atom.sup and _bare(replace(atom, sup=())):
            declared = self.words.table.find(replace(atom, sup=()))
            if atom.font == "roman" or (declared is not None and self.words.is_timed(declared) and not re.fullmatch(r"T|\d", keys(atom.sup))):
                self.atoms[0] = replace(atom, text="euler")
                return True
        return atom.text == "E" and (atom.font == "blackboard" or (_bare(atom) and self._peek(1).text in ("[", r"\{")))

    def _arguments(self, term: Term, symbol: sp.Expr) -> Term:
        """A time, or a list of parameters such as X(Sigma, T), which changes nothing."""
        if self._peek().text == "(" and self.words.takes_parameters(symbol):
            saved = list(self.atoms)
            inside, closing = self._bracketed()
            parts = self._commas(inside)
            if len(parts) > 1:
                if self.words.needs_time(symbol) and "t" not in (keys(tuple(part)) for part in parts):
                    raise Unread(f"without a time argument, {symbol} may mean several costs")
                named = (x.value for part in parts if not self.words.needs_time(symbol) for x in self._inner(part).walk() if x.kind == "number" and x.value != 2)
                if next(named, None) is not None:
                    raise Unread(f"{symbol} is taken at particular values of its parameters")
                return self._closed(term, closing)
            self.atoms = saved
        if not self.words.is_timed(symbol) and keys(tuple(self.atoms[:3])).split("^")[0] == "(t)":
            if not self.words.is_unknown(symbol):
                raise Unread(f"{symbol} is a constant of the model, but is written {symbol}(t)")
            return self._timed(term)
        return self._timed(term) if self.words.is_timed(symbol) else term

    def _operator(self, atom: Atom) -> Term | None:
        atom = self._peek()
        name = atom.text.removeprefix("\\")
        name = _ALIASES.get(name, name)
        if name == "euler":
            self.atoms.pop(0)
            return self._raised(Term("number", value=sp.E), atom.sup)
        if name in ("int", "lim"):
            self.atoms.pop(0)
            return self._integral(atom) if name == "int" else self._limit(atom)
        wrap: Callable[[tuple[Term, ...]], Term]
        if name == "E" or name in _CUMULANTS or (name == "V" and atom.font == "blackboard"):
            if atom.sub or self._peek(1).text not in _BRACKETS:
                raise Unread("a moment needs brackets, and no subscript")
            copies = 2 if name == "V" else _CUMULANTS.get(name, 1)

            def wrap(args: tuple[Term, ...]) -> Term:
                if (copies and len(args) != 1) or (name.lower() == "cov" and len(args) != 2):
                    raise Unread(f"{name} has the wrong number of arguments")
                return Term("mean", args) if name == "E" else Term("cumulant", args * (copies or 1))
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
            return self._raised(self._raised(wrap((self._inner(group.args[0]),)), atom.sup), group.sup)
        if self._peek().text not in _BRACKETS:
            return self._raised(wrap((self._unbracketed(),)), atom.sup)
        inside, closing = self._bracketed()
        term = self._accented(wrap(tuple(map(self._inner, self._commas(inside)))), atom.accents)
        return self._closed(self._raised(term, atom.sup), closing, timed=name not in (*_TRACES, *FUNCTIONS))

    def _unbracketed(self) -> Term:
        """The argument in sin wt: the plain symbols and fractions that follow."""
        count = 0
        while (atom := self._peek(count)).text not in ("", "+", "-", "/", "d", r"\cdot", r"\times", *_BRACKETS) and atom.text.removeprefix("\\") not in FUNCTIONS:
            count += 1
        if self._peek(count).text in ("/", *_BRACKETS):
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
            if level == 0 and _is_d(atom) and self._peek(i + 1).text in ("t", "s", r"\tau", "u", "r"):
                stop = i
                break
        if stop is None:
            # A lone bracket between fixed limits can only be integrated over t.
            if TIME in ends or not self._is_one_bracket():
                raise Unread("an integral has no dt, or is not over time")
            body, variable, self.atoms = self.atoms, "t", []
        else:
            body, variable, self.atoms = self.atoms[:stop], self.atoms[stop + 1].key(), self.atoms[stop + 2 :]
        return Term("integral", (Parser(tuple(body) or (Atom("1"),), self.words, variable, self.level + 1).whole(),), ends)

    def _is_one_bracket(self) -> bool:
        rest = Parser(tuple(self.atoms), self.words)
        return self._peek().text in _BRACKETS and _bare(rest._bracketed()[1]) and not rest.atoms
