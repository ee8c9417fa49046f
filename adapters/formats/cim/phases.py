"""Internal. CIM's phase codes as the model's conductors.

The two legs of a centre-tapped secondary, `s1` and `s2`, are `a` and `b`. A neutral counts as earthed at every bus.
"""

import re

from adapters.formats.cim.graph import Resource, UnusableError

_LEGS = {"s12": "AB", "s21": "BA", "s1": "A", "s2": "B"}


def conductors(resource: Resource, field: str) -> str:
    """Spells a phase code in order, with `n` for the neutral: `Ns2` is `nb`. It is empty if none is stated."""
    code = resource.word(field)
    letters = "" if code == "none" else re.sub("s12|s21|s1|s2", lambda leg: _LEGS[leg[0]], code).lower()
    if not set(letters) <= set("abcn") or len(set(letters)) < len(letters):
        raise UnusableError(resource, f"should name the phases A, B, C, N, s1 or s2, got {code!r:.60}", field)
    return letters


def phases_of(resource: Resource, field: str) -> str:
    return conductors(resource, field).replace("n", "")


def delta_leg(phase: str) -> str:
    """Gives the two conductors of a delta's leg, which CIM names by the first."""
    return phase if len(phase) > 1 else phase + "bca"["abc".index(phase)]
