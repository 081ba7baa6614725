"""From tokens to the statements of each display: rows are joined, and chains are taken apart."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field

from proofs.auditing.macros import MISSING_INPUT, Token, spelt

_DISPLAY = re.compile(
    r"\\begin\{((equation|align|alignat|flalign|eqnarray|gather|multline|displaymath|dmath|IEEEeqnarray)\*?)\}"
)
_LAYOUT = re.compile(
    r"\\(begin|end)\{(aligned|alignedat|split|gathered|multlined|array|subequations)\}"
)
_WITH_COLUMNS = ("alignat", "alignedat", "array", "IEEEeqnarray")
_DROPPED = {
    r"\nonumber",
    r"\notag",
    r"\displaystyle",
    r"\textstyle",
    r"\displaybreak",
    r"\allowbreak",
    r"\qedhere",
    r"\MoveEqLeft",
}
_DROPPED_WITH_ARGUMENT = {
    r"\label",
    r"\tag",
    r"\phantom",
    r"\hphantom",
    r"\vphantom",
    r"\hspace",
    r"\vspace",
    r"\intertext",
    r"\shortintertext",
    r"\color",
}
_TEXT = {r"\text", r"\mbox", r"\textrm", r"\textnormal"}
SPACES = {
    " ",
    "~",
    r"\ ",
    r"\,",
    r"\;",
    r"\:",
    r"\!",
    r"\quad",
    r"\qquad",
    r"\enspace",
    r"\thinspace",
}
EQUALS = {"=", r"\equiv", r"\triangleq", r"\coloneqq"}
_OTHER_RELATIONS = {
    "<",
    ">",
    *(
        f"\\{x}"
        for x in [
            "le",
            "leq",
            "ge",
            "geq",
            "ne",
            "neq",
            "approx",
            "sim",
            "simeq",
            "propto",
            "to",
            "rightarrow",
            "in",
            "ll",
            "gg",
            "succ",
            "succeq",
            "prec",
            "preceq",
            "forall",
            "Rightarrow",
            "implies",
            "iff",
        ]
    ),
}
_JOINERS = {"+", "-", "−", r"\times", r"\cdot", "/"}
_OPENERS, _CLOSERS = {"(", "[", r"\{", r"\langle"}, {")", "]", r"\}", r"\rangle"}


@dataclass
class Statement:
    """left = right, where `earlier` are the sides before `right` in a chain, the first one first.

    One that is no equation has a `problem` instead.
    """

    file: str
    line: int
    printed: str
    earlier: list[list[Token]] = field(default_factory=list)
    right: list[Token] = field(default_factory=list)
    problem: str = ""


@dataclass
class Display:
    """`phases` are the remarks of the form t < ..., which limit when its statements are to hold."""

    statements: list[Statement] = field(default_factory=list)
    phases: list[list[Token]] = field(default_factory=list)


def displays(tokens: list[Token]) -> Iterator[Display]:
    i, inline = 0, False
    while i < len(tokens):
        token, i = tokens[i], i + 1
        found = _DISPLAY.fullmatch(token.text)
        double = token.text == "$" and not inline and i < len(tokens) and tokens[i].text == "$"
        if token.text.startswith(MISSING_INPUT):
            name = token.text.removeprefix(MISSING_INPUT).strip()
            yield Display(
                [
                    Statement(
                        token.file,
                        token.line,
                        rf"\input{{{name}}}",
                        problem="the file was not found",
                    )
                ]
            )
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
            yield _display(
                _cleaned(_after_argument(body) if found and found[2] in _WITH_COLUMNS else body)
            )
            i = stop + len(end)
        elif token.text == "$":
            inline = not inline


def _split_argument(tokens: list[Token], start: int) -> tuple[list[Token], int]:
    """The braced group at or after `start`, and the place after it."""
    while start < len(tokens) and tokens[start].text in (" ", "*"):
        start += 1
    level = 0
    for i in range(start, len(tokens)):
        level += (tokens[i].text == "{") - (tokens[i].text == "}")
        if level <= 0:
            return tokens[start + 1 : i], i + 1
    return [], len(tokens)


def _after_argument(tokens: list[Token]) -> list[Token]:
    return tokens[_split_argument(tokens, 0)[1] :]


def _cleaned(tokens: list[Token]) -> list[Token]:
    """Without what only lays the display out. Words between formulas become commas."""
    out: list[Token] = []
    i, matrices = 0, list[bool]()
    while i < len(tokens):
        token, i = tokens[i], i + 1
        layout = _LAYOUT.fullmatch(token.text)
        before = next((t.text for t in reversed(out) if t.text not in SPACES), "") if layout else ""
        if layout and layout[1] == "begin":
            if layout[2] in _WITH_COLUMNS:
                i = _split_argument(tokens, i)[1]
            # An array inside brackets is a matrix.
            matrices.append(layout[2] == "array" and before in ("(", "["))
            out += [token._replace(text=r"\begin{matrix}")] * matrices[-1]
            if before == r"\{":
                del out[max(k for k, t in enumerate(out) if t.text == r"\{") :]
        elif layout:
            out += [token._replace(text=r"\end{matrix}")] * (matrices.pop() if matrices else 0)
        elif token.text in _DROPPED_WITH_ARGUMENT:
            i = _split_argument(tokens, i)[1]
        elif token.text in _TEXT and _is_prose(
            spelt((words := _split_argument(tokens, i))[0]), out
        ):
            out.append(token._replace(text=","))
            i = words[1]
        elif token.text == "\\\\" and re.match(
            r"\*?\[-?[\d.]+ ?[a-z]{2}\]", spelt(tokens[i : i + 12])
        ):
            out.append(token)
            i += [t.text for t in tokens[i : i + 12]].index("]") + 1
        elif token.text not in _DROPPED:
            out.append(token)
    return out


def _is_prose(words: str, before: list[Token]) -> bool:
    in_script = any(t.text in "_^" for t in before[-2:])
    return not in_script and bool(
        re.fullmatch(
            r"[\s,.;:]*((where|and|with|for|so|then|thus|hence|subject to|i\.e\.)[\s,.;:]*)*", words
        )
    )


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


def _clauses(tokens: list[Token]) -> list[list[Token]]:
    """Split at row ends, commas and wide spaces, and join again what continues the piece before."""
    flat = [token for _, piece in _split(tokens, {"&"}, False) for token in piece]
    clauses: list[list[Token]] = []
    gaps = set[str]()
    for separator, raw in _split(flat, {"\\\\", ",", ";", r"\quad", r"\qquad"}, True):
        gaps.add(separator)
        piece = _trimmed([t for _, part in _split(raw, {"\\\\"}, False) for t in part])
        if not piece:
            continue
        relations = EQUALS | _OTHER_RELATIONS
        last = clauses[-1] if clauses else []
        open_ended = last and (last[-1].text in _JOINERS | relations or not _has(last, relations))
        plain = not _has(piece, relations) and not gaps & {",", ";"}
        # A row that opens with a sign and holds an equals sign is a new equation, such as -S' = ...
        follows = piece[0].text in relations - {r"\forall"} or (
            piece[0].text in _JOINERS and not _has(piece, EQUALS)
        )
        if last and (
            follows
            or plain
            or (open_ended and (last[-1].text in _JOINERS | relations or piece[0].text in _JOINERS))
        ):
            last += [piece[0]._replace(text=" "), *piece]
        else:
            clauses.append(piece)
        gaps = set()
    return clauses


def _display(tokens: list[Token]) -> Display:
    display = Display()
    for clause in _clauses(tokens):
        first = clause[0]
        if phase := re.fullmatch(r"\(?(0 ?(<|\\leq?) ?)?t ?(<|\\leq?)(?![a-z]).+", spelt(clause)):
            relation = max(i for i, t in enumerate(clause) if t.text in ("<", r"\le", r"\leq"))
            display.phases.append(clause[relation + 1 : -1 if phase[0][0] == "(" else None])
            continue
        sides = [_trimmed(side) for _, side in _split(clause, EQUALS, True)]
        problem = (
            "it is an inequality, a limit or a side remark, not an equation"
            if len(_split(clause, _OTHER_RELATIONS, True)) > 1
            else "it is not an equation, or its brackets do not match"
            if len(sides) < 2 or not all(sides)
            else ""
        )
        if problem:
            display.statements.append(
                Statement(first.file, first.line, spelt(clause), problem=problem)
            )
            continue
        signs = [t for t in clause if t.text in EQUALS]
        for k in range(1, len(sides)):
            place = (
                first
                if k == 1
                else max(
                    (t for t in signs if t.line <= sides[k][0].line),
                    key=lambda t: t.line,
                    default=first,
                )
            )
            printed = f"{spelt(sides[0])} = {spelt(sides[k])}"
            display.statements.append(
                Statement(place.file, place.line, printed, sides[:k], sides[k])
            )
    return display
