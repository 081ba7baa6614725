"""FLINT's arithmetic on polynomials, done so that a time limit can stop it.

Nothing interrupts a call into FLINT. So a call that may be long, judged by the sizes, runs in a
second process, which can be ended. That process is this module run as a program.
"""

import math
import pickle
import subprocess
import sys
import threading
import time
from typing import Any

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from derive.errors import UndecidedError

Poly = Any
"""An fmpq_mpoly, in lexical order."""

_PAIRS = 10**7
_DEGREE = 128
_TERMS = 20_000
"""Within these pairs of terms, degree and terms, a call takes about a second at most."""

MOST_TERMS = 1_000_000
_TOO_LARGE = f"A polynomial grows past {MOST_TERMS:,} terms. Use lower powers, or --set values."


def product(first: Poly, second: Poly) -> Poly:
    if len(first) * len(second) <= _PAIRS:
        return first * second
    return _apart("__mul__", first, second)


def power(base: Poly, exponent: int) -> Poly:
    if exponent < 2 or len(base) < 2:
        return base**exponent
    terms = min(
        math.comb(exponent + len(base) - 1, exponent),
        math.prod(exponent * int(degree) + 1 for degree in base.degrees()),
    )
    if terms > 100 * MOST_TERMS:
        raise UndecidedError(_TOO_LARGE)
    return base**exponent if terms <= _TERMS else _apart("__pow__", base, exponent)


def gcd(first: Poly, second: Poly) -> Poly:
    if len(first) < 2 or len(second) < 2:
        return first.gcd(second)
    # A high degree in one variable alone is cheap, and usual: exp(0.37*t) is exp(t/100)^37.
    high = first.total_degree() > _DEGREE and sorted(first.degrees())[-2] > _DEGREE
    if high or len(first) * len(second) > _PAIRS:
        return _apart("gcd", first, second)
    return first.gcd(second)


def factored(poly: Poly) -> tuple[fmpq, list[tuple[Poly, int]]]:
    """The content, and each irreducible factor with its power."""
    if len(poly) < 2 or (len(poly) <= _TERMS and max(poly.degrees()) <= _DEGREE):
        return poly.factor()
    return _apart("factor", poly)


def _apart(method: str, poly: Poly, *others: Any) -> Any:
    """poly.method(*others) in a second process, or here if there can be none."""
    request = pickle.dumps((poly.context().nvars(), method, _packed([poly, *others])))
    command, pipe = [sys.executable, "-P", "-m", __name__], subprocess.PIPE
    try:
        helper = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL)
    except OSError:
        return getattr(poly, method)(*others)
    replies: list[bytes] = []
    try:
        threading.Thread(
            target=lambda: replies.append(helper.communicate(request)[0]), daemon=True
        ).start()
        # A time limit cannot interrupt a blocking wait either.
        while not replies:
            time.sleep(0.005)
    finally:
        helper.kill()
    if helper.returncode == 1:  # Python failed, as when it cannot find this module.
        return getattr(poly, method)(*others)
    if helper.returncode or not replies[0]:
        raise UndecidedError(_TOO_LARGE)
    return _unpacked(pickle.loads(replies[0]), poly.context())


def _packed(value: Any) -> Any:
    """A polynomial as a dictionary, since pickle does not take it."""
    if isinstance(value, fmpq_mpoly):
        return {tuple(map(int, powers)): number for powers, number in value.terms()}
    return type(value)(map(_packed, value)) if isinstance(value, list | tuple) else value


def _unpacked(value: Any, ring: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(_unpacked(part, ring) for part in value)
    return ring.from_dict(value) if isinstance(value, dict) else value


def _serve() -> None:
    """A result that is too large gets no reply."""
    size, method, arguments = pickle.load(sys.stdin.buffer)
    poly, *others = _unpacked(arguments, fmpq_mpoly_ctx.get(("x", size), "lex"))
    result = getattr(poly, method)(*others)
    if len(result) <= MOST_TERMS:
        pickle.dump(_packed(result), sys.stdout.buffer)


if __name__ == "__main__":
    _serve()
