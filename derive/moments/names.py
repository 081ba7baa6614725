"""What moments are called, in results and in JSON."""

from collections.abc import Sequence

KINDS = ("raw", "central", "cumulant")


def moment_name(states: Sequence[str], index: Sequence[int], kind: str = "raw") -> str:
    """E[x**2*y]; Var[x], Cov[x,y] and E[(x - E[x])**3]; or Cum[x,x,y]."""
    listed = [x for x, n in zip(states, index, strict=True) for _ in range(n)]
    if kind != "raw" and len(listed) == 2:
        return f"Var[{listed[0]}]" if listed[0] == listed[1] else f"Cov[{','.join(listed)}]"
    if kind == "cumulant" and len(listed) > 2:
        return f"Cum[{','.join(listed)}]"
    bases = [f"({x} - E[{x}])" for x in states] if kind == "central" and len(listed) > 2 else states
    factors = (x if n == 1 else f"{x}**{n}" for x, n in zip(bases, index, strict=True) if n)
    return f"E[{'*'.join(factors)}]"
