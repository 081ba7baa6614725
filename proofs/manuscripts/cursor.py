"""Stepping through atoms: brackets, superscripts and time arguments."""

import re
from abc import ABC, abstractmethod
from dataclasses import replace

import sympy as sp

from derive.algebra.symbols import TIME
from proofs.manuscripts.atoms import (
    MAX_NESTING,
    Atom,
    Atoms,
    Unread,
    keys,
)
from proofs.manuscripts.terms import Term, Vocabulary

BRACKETS = {"(": ")", "[": "]", r"\{": r"\}", r"\langle": r"\rangle", "|": "|"}


def is_bare(atom: Atom) -> bool:
    return not (atom.sub or atom.sup or atom.accents)


def is_d(atom: Atom) -> bool:
    return atom.text in ("d", r"\partial") and is_bare(atom)


class Cursor(ABC):
    """`bound` is the key of the variable of an enclosing integral."""

    def __init__(
        self, atoms: Atoms, words: Vocabulary, bound: str | None = None, level: int = 0
    ) -> None:
        if level > MAX_NESTING:
            raise Unread("it nests too deeply")
        # \mathrm{dt} was read as one word.
        self.atoms = [
            y
            for x in atoms
            for y in (
                [Atom("d"), replace(x, text=x.text[1])] if re.fullmatch("d[tWVBZ]", x.text) else [x]
            )
        ]
        self.words, self.bound, self.level = words, bound, level

    @abstractmethod
    def whole(self) -> Term:
        """All the atoms that are left, as a sum."""

    @abstractmethod
    def _product(self) -> Term: ...

    def _inner(self, atoms: Atoms | list[Atom]) -> Term:
        return type(self)(tuple(atoms), self.words, self.bound, self.level + 1).whole()

    def _peek(self, ahead: int = 0) -> Atom:
        return self.atoms[ahead] if ahead < len(self.atoms) else Atom("")

    def _bracketed(self) -> tuple[list[Atom], Atom]:
        """The atoms inside the bracket that comes next, and its closing atom."""
        opening, level = self.atoms[0].text, 0
        for i, atom in enumerate(self.atoms):
            level += (atom.text in BRACKETS and atom.text != "|") - (
                atom.text in BRACKETS.values() and atom.text != "|"
            )
            if i and level == 0 and atom.text == BRACKETS[opening]:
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
                term, sup = (
                    Term("transpose" if self.words.has_vectors else "rate", (term,), "'"),
                    sup[0].sup + sup[1:],
                )
            elif self.words.has_vectors and keys(sup) in ("T", "t", "-T"):
                term = Term("transpose", (term,))
                return (
                    Term("power", (term, Term("number", value=sp.S.NegativeOne)))
                    if mark == "-"
                    else term
                )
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
            return Term(
                "number",
                value=TIME if text == "t" else sp.oo if text == r"\infty" else sp.Rational(text),
            )
        symbol = self.words.table.find(atoms[0]) if len(atoms) == 1 else None
        return (
            Term("number", value=symbol)
            if symbol is not None and self.words.is_time(symbol)
            else None
        )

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

    @staticmethod
    def _accented(term: Term, accents: tuple[str, ...]) -> Term:
        for accent in reversed(accents):
            if accent not in ("dot", "ddot"):
                raise Unread(f"\\{accent} stands on something that is not a symbol of the model")
            term = Term("rate", (Term("rate", (term,)) if accent == "ddot" else term,))
        return term
