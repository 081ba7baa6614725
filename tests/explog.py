"""Random exp-log expressions whose leading term is known from the way they are built.

`python tests/explog.py SEED MINUTES` judges claims about many, and counts the verdicts.
"""

import random
import sys
import time
from collections import Counter
from dataclasses import dataclass
from fractions import Fraction

import itokit
from derive import ItokitError
from proofs.claims import routes

# Each grows faster than every power of the next. Beside it stands its logarithm, as a power of one.
GAUGES = [
    ("exp(x^2)", (3, 2)),
    ("exp(x)", (3, 1)),
    ("exp(sqrt(x))", (3, Fraction(1, 2))),
    ("x", (5, 1)),
    ("exp(sqrt(log(x)))", (5, Fraction(1, 2))),
    ("log(x)", (6, 1)),
    ("log(log(x))", None),
]
FLAT = (0,) * len(GAUGES)
EXPONENTS = [Fraction(n, d) for n, d in ((1, 1), (2, 1), (-1, 1), (1, 2), (-3, 2), (1, 20))]


@dataclass(frozen=True)
class Known:
    """`text` is positive far out, and its leading term is `constant` times powers of the gauges."""

    text: str
    constant: Fraction
    powers: tuple

    def times(self, other, sign=1):
        powers = tuple(a + sign * b for a, b in zip(self.powers, other.powers, strict=True))
        text = f"({self.text}){'*' if sign > 0 else '/'}({other.text})"
        return Known(text, self.constant * other.constant**sign, powers)

    def written(self, text):
        return Known(text, self.constant, self.powers)

    def term(self):
        factors = (f"({g})^({p})" for (g, _), p in zip(GAUGES, self.powers, strict=True) if p)
        return "*".join([f"({self.constant})", *factors])


def gauge(place, power, constant=1):
    powers = tuple(power * (k == place) for k in range(len(GAUGES)))
    bare = Known("", Fraction(constant), powers)
    return bare.written(bare.term())


def small(f):
    """f or its reciprocal, whichever tends to 0."""
    if f.powers == FLAT:
        return f.times(gauge(3, -1))
    return f if f.powers < FLAT else gauge(0, 0).times(f, -1)


def added(f, g, rng):
    low, high = sorted((f, g), key=lambda x: x.powers)
    if low.powers == high.powers:
        return Known(f"{f.text} + {g.text}", f.constant + g.constant, f.powers)
    return high.written(f"{high.text} {rng.choice('+-')} ({low.text})")


def logarithm(f, g, rng):
    place = next((k for k, p in enumerate(f.powers) if p), None)
    if place is None or GAUGES[place][1] is None:
        return f
    lead = gauge(*GAUGES[place][1], abs(f.powers[place]))
    return lead.written(f"{'-' if f.powers < FLAT else ''}log({f.text})")


def near_zero(f, g, rng):
    f = small(f)
    forms = ["exp({}) - 1", "log(1 + {})", "sin({})", "tanh({})", "atan({})", "1 - 1/(1 + {})"]
    return f.written(rng.choice(forms).format(f"({f.text})"))


def cancelled(f, g, rng):
    g = small(g)
    forms = [
        "({f})*exp({g}) - ({f})",
        "sqrt(({f})^2*(1 + 2*({g}))) - ({f})",
        "exp(log({f}) + ({g})) - ({f})",
    ]
    return f.times(g).written(rng.choice(forms).format(f=f.text, g=g.text))


def disguised(f, g, rng):
    g = small(g)
    forms = ["exp(log({f}) + ({g}))", "({f})*cos({g})", "log(1 + exp(x)*exp(x))*({f})/(2*x)"]
    return f.written(rng.choice(forms).format(f=f.text, g=g.text))


def multiplied(f, g, rng):
    return f.times(g, rng.choice((1, -1)))


def build(rng, depth):
    if depth == 0:
        constant = Fraction(rng.choice((1, 1, 2, 3, 1000)), rng.choice((1, 1, 2, 10**9)))
        return gauge(rng.choice((0, 1, 2, 3, 3, 3, 4, 5, 5, 6)), rng.choice(EXPONENTS), constant)
    steps = (added, added, multiplied, multiplied, logarithm, near_zero, cancelled, disguised)
    return rng.choice(steps)(build(rng, depth - 1), build(rng, rng.randrange(depth)), rng)


def claims(rng, depth):
    """A true claim and a false one about one expression."""
    f = build(rng, depth)
    more = f.times(gauge(rng.randrange(2, len(GAUGES)), rng.choice((1, Fraction(1, 20))))).term()
    limit = "inf" if f.powers > FLAT else "0" if f.powers < FLAT else f"({f.constant})"
    pair = rng.choice(
        [
            (f"~ {f.term()}", f"~ {f.term()}*(1 + 1e-7)"),
            (f"= Theta(7*{f.term()})", f"= Theta({more})"),
            (f"= O({more})", f"= Omega({more})"),
            (f"-> {limit}", f"-> {rng.choice([x for x in ('0', 'inf', 'pi') if x != limit])}"),
        ]
    )
    texts = [f"{f.text} {rest}" for rest in pair]
    if rng.random() < 0.3:
        return [
            f"{x.replace('exp', '@').replace('x', '(1/h)').replace('@', 'exp')} as h -> 0"
            for x in texts
        ]
    return [f"{x} as x -> inf" for x in texts]


def outcomes(rng, depth):
    """Each claim, with right, wrong, inconclusive or refused."""
    for claim, truth in zip(claims(rng, depth), ("holds", "refuted"), strict=True):
        try:
            verdict = itokit.verify(claim, "dz = dW").claims[0].verdict
        except ItokitError as error:
            yield claim, "wrong" if "not real" in str(error) else "refused"
        else:
            yield claim, {truth: "right", "inconclusive": verdict}.get(verdict, "wrong")


if __name__ == "__main__":
    routes.explained.__defaults__ = routes.attempt.__defaults__ = (3,)  # Seconds for each step.
    source, counts = random.Random(int(sys.argv[1])), Counter()
    end = time.monotonic() + 60 * float(sys.argv[2])
    while time.monotonic() < end:
        for text, outcome in outcomes(source, source.choice((1, 1, 2, 2, 3))):
            counts[outcome] += 1
            if outcome != "right":
                print(outcome, text, flush=True)
    print(dict(counts))
