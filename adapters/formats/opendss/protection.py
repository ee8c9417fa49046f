"""Relay, Recloser and Fuse, as the `protection` of the branches that they monitor."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import opendssdirect as dss

from adapters.formats.opendss.engine import UnrepresentableError, each_element, is_stated, number, numbers, text, tidy

Fields = dict[str, Any]

PROTECTION_KINDS = {"Relay": "breaker", "Recloser": "recloser", "Fuse": "fuse"}
# For each pickup: the multiplier, the curves that it multiplies, and the instantaneous element.
_PICKUPS: dict[str, dict[str, tuple[str, tuple[str, ...], str | None]]] = {
    "Relay": {
        "pickup_a": ("phasetrip", ("phasecurve",), "phaseinst"),
        "earth_pickup_a": ("groundtrip", ("groundcurve",), "groundinst"),
    },
    "Recloser": {
        "pickup_a": ("phasetrip", ("phasefast", "phasedelayed"), "phaseinst"),
        "earth_pickup_a": ("groundtrip", ("groundfast", "grounddelayed"), "groundinst"),
    },
    "Fuse": {"pickup_a": ("ratedcurrent", ("fusecurve",), None)},
}
# These trip when power flows back into the terminal that they monitor.
_DIRECTIONAL_RELAYS = ("reversepower", "doc")
# An inverse-time curve begins a little above its pickup. A fuse link's begins at twice its rating.
_LEAST_TELLING_MULTIPLE = 2.0


def add_protection(branches: Mapping[str, Fields], spellings: Mapping[str, str]) -> dict[str, list[str]]:
    """`branches` and `spellings` are by lower-case `class.name`. Returns the notes, each with its devices."""
    curve_starts = _curve_starts()
    noted = defaultdict[str, list[str]](list)
    for kind in PROTECTION_KINDS:
        for name in (each for each in each_element(kind) if dss.CktElement.Enabled()):
            try:
                if (branch := branches.get(text("monitoredobj"))) is None or number("monitoredterm") > 2:
                    raise UnrepresentableError("is at neither end of a line or a transformer")
                device = {"name": spellings.get(f"{kind.lower()}.{name}", name), **_device(kind, curve_starts)}
                if "protection" in branch:
                    device = _merged(branch["protection"], device, "windings" in branch)
                    noted["merged with another device on its branch, by the lower pickups"].append(f"{kind}.{name}")
                branch["protection"] = device
            except UnrepresentableError as error:
                noted[f"left out of the check of protection, because it {error}"].append(f"{kind}.{name}")
    return noted


def _curve_starts() -> dict[str, float]:
    starts = {}
    dss.Circuit.SetActiveClass("TCC_Curve")
    for name in dss.ActiveClass.AllNames():
        dss.ActiveClass.Name(name)
        starts[name.lower()] = min(numbers("c_array"), default=1.0)
    return starts


def _device(kind: str, curve_starts: Mapping[str, float]) -> Fields:
    is_at_from = number("monitoredterm") == 1
    fields: Fields = {"kind": PROTECTION_KINDS[kind], "end": "from" if is_at_from else "to"}
    if kind == "Relay" and text("type") in _DIRECTIONAL_RELAYS:
        return fields | {"direction": "forward" if is_at_from else "reverse"}
    if kind == "Relay" and text("type") != "current":
        raise UnrepresentableError("is neither an overcurrent nor a directional relay")
    pickups = {field: amps for field, names in _PICKUPS[kind].items() if (amps := _pickup_a(*names, curve_starts))}
    if not pickups:
        raise UnrepresentableError("states no pickup")
    return fields | pickups


def _pickup_a(
    multiplier: str, curves: tuple[str, ...], instantaneous: str | None, curve_starts: Mapping[str, float]
) -> float | None:
    """OpenDSS's default multiplier of 1 is a setting only where the curve itself is in amperes."""
    start = min((curve_starts[text(each)] for each in curves if text(each) in curve_starts), default=1.0)
    found = [number(instantaneous)] if instantaneous else []
    if is_stated(multiplier) or start > _LEAST_TELLING_MULTIPLE:
        found.append(tidy(number(multiplier) * (start if start >= _LEAST_TELLING_MULTIPLE else 1)))
    return min((each for each in found if each > 0), default=None)


def _merged(first: Fields, second: Fields, is_transformer: bool) -> Fields:
    """Devices in series: the more sensitive one operates first, for a fault as for load."""
    merged, pair = second | first, (first, second)
    if is_transformer and first["end"] != second["end"]:
        raise UnrepresentableError("is a second device on a transformer, at its other side")
    for field in ("pickup_a", "earth_pickup_a"):
        if stated := [each[field] for each in pair if field in each]:
            merged[field] = min(stated)
    if len({each["direction"] for each in pair if "direction" in each}) > 1:
        del merged["direction"]
    return merged
