"""From tokens to the statements of each display: rows are joined, and chains are taken apart."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from proofs.manuscripts.decoration import SPACES, WITH_COLUMNS, after_argument, cleaned
from proofs.manuscripts.macros import MISSING_INPUT, Token, spelt

_DISPLAY = re.compile(
    r"\\begin\{((equation|align|alignat|flalign|eqnarray|gather|multline|displaymath|dmath|IEEEeqnarray)\*?)\}"
)
EQUALS = {"=", r"\equiv", r"\triangleq", r"\coloneqq"}
_DEFINING = re.compile(r": ?=|= ?:|\\(triangleq|coloneqq)")
_OTHER_RELATIONS = {
    *r"< > \le \leq \ge \geq \ne \neq \approx \sim \simeq \propto \to \rightarrow \in".split(),
    *r"\ll \gg \succ \succeq \prec \preceq \forall \Rightarrow \implies \iff".split(),
}
_RELATIONS = EQUALS | _OTHER_RELATIONS
_ABOUT_TIME = re.compile(
    r"\\forall ?t\b.*|(.{1,12}(<|\\leq?) ?)?t ?(<|>|=|\\(leq?|geq?|in|to|rightarrow)(?![a-z])).+"
)
_JOINERS = {"+", "-", "−", r"\times", r"\cdot", "/"}
_OPENERS, _CLOSERS = {"(", "[", r"\{", r"\langle"}, {")", "]", r"\}", r"\rangle"}


@dataclass
class Statement:
    """left = right, where `earlier` are the sides before `right` in a chain, the first one first.

    One that is no equation has a `problem` instead. `tokens` are those of its whole clause, and
    `remarks` the other statements of its row, with those that have a row to themselves.
    """

    file: str
    line: int
    printed: str
    earlier: list[list[Token]] = field(default_factory=list)
    right: list[Token] = field(default_factory=list)
    problem: str = ""
    tokens: list[Token] = field(default_factory=list)
    remarks: list["Statement"] = field(default_factory=list, repr=False, compare=False)

    @property
    def is_about_time(self) -> bool:
        return bool(_ABOUT_TIME.fullmatch(spelt(self.tokens)))

    @property
    def is_definition(self) -> bool:
        return bool(_DEFINING.search(spelt(self.tokens)))


Display = list[Statement]


def displays(tokens: list[Token]) -> Iterator[Display]:
    """A display that only carries on the sum of the one just before is joined to it."""
    held: list[Token] = []
    for body, adjacent in _bodies(tokens):
        (_, first), *_ = _clauses(body) or [(0, [Token("")])]
        if held and adjacent and first[0].text in _JOINERS and not _has(first, _RELATIONS):
            held += [first[0]._replace(text="\\\\"), *body]
        else:
            yield _display(held)
            held = body
    yield _display(held)


def _bodies(tokens: list[Token]) -> Iterator[tuple[list[Token], bool]]:
    """Each display's tokens, and whether only space parts it from the last."""
    i, inline, after = 0, False, 0
    while i < len(tokens):
        token, i = tokens[i], i + 1
        found = _DISPLAY.fullmatch(token.text)
        double = token.text == "$" and not inline and i < len(tokens) and tokens[i].text == "$"
        if token.text.startswith(MISSING_INPUT):
            yield [token], False
        elif found or double or token.text == r"\[":
            end = [rf"\end{{{found[1]}}}"] if found else ["$", "$"] if double else [r"\]"]
            start = i + double
            stop = next(
                (
                    k
                    for k in range(start, len(tokens))
                    if [t.text for t in tokens[k : k + len(end)]] == end
                ),
                None,
            )
            if stop is None:
                raise token.error(f"This display is never closed. Add {''.join(end)}.")
            body = tokens[start:stop]
            body = after_argument(body) if found and found[2] in WITH_COLUMNS else body
            yield cleaned(body), all(t.text == " " for t in tokens[after : i - 1])
            i = after = stop + len(end)
        elif token.text == "$":
            inline = not inline


def _split(
    tokens: list[Token], at: set[str], outside_brackets: bool
) -> list[tuple[str, list[Token]]]:
    """The pieces between separators outside braces and matrices, each with the one before it."""
    pieces: list[tuple[str, list[Token]]] = [("", [])]
    level = 0
    for token in tokens:
        text = token.text
        if level <= 0 and text in at:
            pieces.append((text, []))
            continue
        level += (text == "{" or text.startswith(r"\begin{")) - (
            text == "}" or text.startswith(r"\end{")
        )
        level += outside_brackets * ((text in _OPENERS) - (text in _CLOSERS))
        pieces[-1][1].append(token)
    return pieces


def _trimmed(tokens: list[Token]) -> list[Token]:
    kept = [
        i
        for i, t in enumerate(tokens)
        if t.text not in (*SPACES, ".", ",", ":", r"\left", r"\right")
    ]
    if not kept:
        return []
    first = kept[0]
    while first and tokens[first - 1].text in (r"\left", "."):
        first -= 1
    return tokens[first : kept[-1] + 1]


def _has(tokens: list[Token], relations: set[str]) -> bool:
    return len(_split(tokens, relations, False)) > 1


def _clauses(tokens: list[Token]) -> list[tuple[int, list[Token]]]:
    """Split at row ends, commas and wide spaces, and join again what continues the piece before.

    Each clause comes with the number of its row. A row that is continued keeps its number.
    """
    flat = [token for _, piece in _split(tokens, {"&"}, False) for token in piece]
    clauses: list[tuple[int, list[Token]]] = []
    gaps = set[str]()
    for separator, raw in _split(flat, {"\\\\", ",", ";", r"\quad", r"\qquad"}, True):
        gaps.add(separator)
        piece = _trimmed([t for _, part in _split(raw, {"\\\\"}, False) for t in part])
        if not piece or (clauses and re.fullmatch(r"\(\d+(\.\d+)*[a-z]?\)", spelt(piece))):
            continue
        if piece[0].text == "(" and len(inner := _split(piece[1:], {")"}, True)) == 2:
            piece = inner[0][1] if not inner[1][1] and _has(piece, _RELATIONS) else piece
        row, last = clauses[-1] if clauses else (0, [])
        if last and _continues(last, piece, gaps):
            # Some authors repeat the sign at a break.
            repeated = "\\\\" in gaps and last[-1].text == piece[0].text
            repeated &= piece[0].text in _JOINERS | EQUALS
            last += [piece[0]._replace(text=" "), *piece[repeated:]]
        else:
            clauses.append((row + ("\\\\" in gaps), piece))
        gaps = set()
    return clauses


def _continues(last: list[Token], piece: list[Token], gaps: set[str]) -> bool:
    if last[-1].text in _JOINERS | _RELATIONS or piece[0].text in _RELATIONS - {r"\forall"}:
        return True
    if piece[0].text not in _JOINERS:
        return not _has(piece, _RELATIONS) and not gaps & {",", ";"}
    # A row that opens with a sign and holds an equals sign is a new equation, such as -S' = ...
    new = _has(piece, EQUALS if _has(last, EQUALS) else _RELATIONS)
    return not (new and _has(last, _RELATIONS))


def _display(tokens: list[Token]) -> Display:
    """A remark on the time, such as t < T, is no statement of its own."""
    rows: dict[int, list[Statement]] = {}
    for number, clause in _clauses(tokens):
        rows.setdefault(number, []).extend(_statements(clause))
    alone = [x for row in rows.values() if all(x.is_about_time for x in row) for x in row]
    for row in rows.values():
        for statement in row:
            statement.remarks = [x for x in row + alone if x.tokens is not statement.tokens]
    found = [x for row in rows.values() for x in row]
    return [x for x in found if not x.is_about_time] or found


def _statements(clause: list[Token]) -> Iterator[Statement]:
    first = clause[0]
    if first.text.startswith(MISSING_INPUT):
        name = first.text.removeprefix(MISSING_INPUT).strip()
        yield Statement(
            first.file, first.line, rf"\input{{{name}}}", problem="the file was not found"
        )
        return
    sides = [_trimmed(side) for _, side in _split(clause, EQUALS, True)]
    problem = (
        "it is an inequality, a limit or a side remark, not an equation"
        if len(_split(clause, _OTHER_RELATIONS, True)) > 1
        else "it is not an equation, or its brackets do not match"
        if len(sides) < 2 or not all(sides)
        else ""
    )
    if problem:
        yield Statement(first.file, first.line, spelt(clause), problem=problem, tokens=clause)
        return
    signs = [t for t in clause if t.text in EQUALS]
    for k in range(1, len(sides)):
        above = (t for t in signs if k > 1 and t.line <= sides[k][0].line)
        place = max(above, key=lambda t: t.line, default=first)
        printed = f"{spelt(sides[0])} = {spelt(sides[k])}"
        yield Statement(place.file, place.line, printed, sides[:k], sides[k], tokens=clause)
