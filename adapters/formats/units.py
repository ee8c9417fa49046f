"""Internal. Units as people write them in headings and cells."""

import re
import unicodedata
from typing import NamedTuple

_SIGNS = {"ω": "ohm", "μ": "u", "/": "per", "%": "pct"}
_KM = {"km": 1.0, "m": 1e-3, "mi": 1.609344, "mile": 1.609344, "ft": 3.048e-4, "kft": 0.3048, "1000ft": 0.3048}
_OHMS = {"ohm": 1.0, "ohms": 1.0, "mohm": 1e-3}
_MICROSIEMENS = {"us": 1.0, "ms": 1e3, "s": 1e6}


def _per_km(sizes: dict[str, float]) -> dict[str, float]:
    return {
        f"{unit}{per}{length}": size / km
        for unit, size in sizes.items()
        for per in ("per", "")
        for length, km in _KM.items()
    }


_SIZES = {
    "active power": {"w": 1e-3, "kw": 1.0, "mw": 1e3},
    "reactive power": {"var": 1e-3, "kvar": 1.0, "mvar": 1e3, "kvars": 1.0, "mvars": 1e3},
    "apparent power": {"va": 1e-3, "kva": 1.0, "mva": 1e3},
    "voltage": {"v": 1e-3, "volt": 1e-3, "volts": 1e-3, "kv": 1.0, "vll": 1e-3, "kvll": 1.0},
    "voltage to neutral": {"vln": 1e-3, "kvln": 1.0},
    "per unit": {"pu": 1.0, "perunit": 1.0, "pct": 0.01, "percent": 0.01},
    "current": {**dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0), "ka": 1e3},
    "impedance": _OHMS,
    "impedance per length": _per_km(_OHMS),
    "susceptance": _MICROSIEMENS,
    "susceptance per length": _per_km(_MICROSIEMENS),
    "length": _KM | {"miles": 1.609344, "feet": 3.048e-4, "metres": 1e-3, "meters": 1e-3},
}


class Unit(NamedTuple):
    measure: str
    size: float


UNITS = {spelling: Unit(measure, size) for measure, sizes in _SIZES.items() for spelling, size in sizes.items()}


def words_of(text: object) -> list[str]:
    """`R (Ω/km)` is r, ohm, per and km."""
    plain = unicodedata.normalize("NFKC", str(text)[:200]).casefold()
    return re.findall(r"[^\W_]+", re.sub("[ωμ/%]", lambda sign: f" {_SIGNS[sign[0]]} ", plain))


def squashed(text: object) -> str:
    return "".join(words_of(text))


def converted(value: float, unit: str, to_unit: str) -> float:
    """Both units are squashed. Raises ValueError if the first is not one of the same measure."""
    own, target = UNITS.get(unit), UNITS[to_unit]
    if own is None or own.measure != target.measure:
        raise ValueError(f"{unit[:60]!r} is not a unit of {target.measure}")
    return value if own == target else tidy(value * own.size / target.size)


def tidy(value: float) -> float:
    """Drops the last bits that a change of unit leaves, so that 0.0922 ohm stays 0.0922."""
    return float(f"{value:.13g}")
