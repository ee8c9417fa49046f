"""Small readers of OpenDSS's active element."""

import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import opendssdirect as dss

from algorithms.model.arrays import Floats, Records

_POWERS_OF_TEN = np.array([float(10**power) for power in range(23)])


class UnrepresentableError(Exception):
    """The active element has no counterpart in the model."""


def each_element(kind: str) -> Iterator[str]:
    """Make each element of a class active in turn, disabled ones too."""
    circuit, active = dss.Circuit, dss.ActiveClass
    circuit.SetActiveClass(kind)
    step = active.First
    for name in active.AllNames() if active.Count() else ():
        # OpenDSS finds a name slowly, and the next element at once. The caller may have moved elsewhere, though.
        circuit.SetActiveClass(kind)
        if not step() or active.Name() != name:
            circuit.SetActiveElement(f"{kind}.{name}")
        step = active.Next
        yield name


def activate(elements: Any, name: str) -> None:
    """Point an interface such as `dss.Loads` at an element, which is usually its next."""
    if not elements.Next() or elements.Name() != name:
        elements.Name(name)


def enabled_first(kind: str) -> Iterator[str]:
    """Make each element of a class active in turn: those that are enabled, and then the others."""
    for is_enabled in (True, False):
        yield from (name for name in each_element(kind) if dss.CktElement.Enabled() == is_enabled)


def text(name: str) -> str:
    return str(dss.Properties.Value(name)).lower()


def is_stated(name: str) -> bool:
    """Whether the script sets this property. One that is not set can still read as something."""
    return f'"{name}":' in dss.Element.ToJSON().lower()


def is_yes(name: str) -> bool:
    return text(name) in ("yes", "true")


def number(name: str) -> float:
    return float(text(name))


def numbers(name: str) -> list[float]:
    return [float(each) for each in text(name).strip("[]()").replace(",", " ").split()]


def terminals() -> list[tuple[str, str]]:
    """For each terminal, its bus and its conductors' letters."""
    buses = [bus.partition(".")[0].lower() for bus in dss.CktElement.BusNames()]
    return list(zip(buses, _conductors(tuple(dss.CktElement.NodeOrder()), len(buses)), strict=True))


@functools.cache
def _conductors(nodes: tuple[int, ...], terminal_count: int) -> list[str]:
    if max(nodes) > 4:
        raise UnrepresentableError(f"uses node {max(nodes)}, and only nodes 0 to 4 are supported")
    letters, count = "".join("gabcn"[node] for node in nodes), len(nodes) // terminal_count
    return [letters[index * count :][:count] for index in range(terminal_count)]


def admittance() -> Records:
    flat = np.array(dss.CktElement.YPrim()).view(complex)
    return flat.reshape(math.isqrt(len(flat)), -1)


def open_ends() -> list[bool]:
    """Whether each terminal is open."""
    ends = []
    for terminal in range(1, dss.CktElement.NumTerminals() + 1):
        ends.append(dss.CktElement.IsOpen(terminal, 0))
        if ends[-1] and not all(
            dss.CktElement.IsOpen(terminal, phase + 1) for phase in range(dss.CktElement.NumPhases())
        ):
            raise UnrepresentableError("is open on only some of its phases")
    return ends


def wiring(conductors: str, is_delta: bool, rated_kv: float) -> tuple[dict[str, Any], float]:
    """The phases and connection of a shunt device, and the rated voltage across each leg."""
    count = dss.CktElement.NumPhases()
    if is_delta and count == 2:
        raise UnrepresentableError("is a two-phase delta; write it as two single-phase elements")
    if is_delta and count == 3:
        return {"phases": conductors[:3], "connection": "delta"}, rated_kv
    phases, star = conductors[:count], conductors[count]
    kv = rated_kv if count == 1 else rated_kv / math.sqrt(3)
    if star in "gn":
        return {"phases": phases + star.strip("g")}, kv
    if count > 1:
        raise UnrepresentableError("has its star point on a phase")
    return {"phases": phases + star, "connection": "delta"}, kv


def frequency_ratio() -> float:
    """The solution's frequency over that at which the active element's reactances are stated."""
    return float(dss.Solution.Frequency() / number("basefreq"))


def tidy(value: float) -> float:
    """Ten digits, without the noise that inverting a matrix leaves."""
    return float(f"{value:.10g}")


def tidy_all(values: Floats) -> Any:
    """The same for a whole array, as lists. Dividing a whole number by an exact power of ten rounds as parsing does."""
    places = 9 - np.floor(np.log10(np.abs(values), out=np.zeros(values.shape), where=values != 0))
    is_exact = (places >= 0) & (places < len(_POWERS_OF_TEN))
    scale = _POWERS_OF_TEN[np.where(is_exact, places, 0).astype(int)]
    digits = np.rint(values * scale)
    is_exact &= np.abs(values * scale - digits) < 0.4999  # A tie is decided by bits that the product has lost.
    tidied = digits / scale
    tidied[~is_exact] = [tidy(each) for each in values[~is_exact].tolist()]
    return tidied.tolist()
