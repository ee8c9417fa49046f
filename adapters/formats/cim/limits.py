"""Internal. Ratings and voltage limits, from the operational limits that may be kept to for ever."""

import functools
from collections.abc import Iterable, Iterator

from adapters.formats.cim.export import SQRT3, Export, Fields, first_stated
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.topology import Topology

_LASTING_S = 7 * 86_400
_NO_RATING_A = 99_999
_PLAUSIBLE_PU = (0.5, 1.5)
_OPENDSS_DEFAULT_A = [400, 600]


class Limits:
    def __init__(self, export: Export, topology: Topology) -> None:
        self._export, self._graph, self._topology = export, export.graph, topology
        self._lasting = functools.cache(self._find_lasting)  # One set may serve thousands of terminals.

    def _sets(self, holder: Resource) -> list[Resource]:
        field = "Terminal" if holder.kind == "Terminal" else "Equipment"
        referring = self._graph.referring(holder, "OperationalLimitSet", field)
        own = (each for each in referring if field == "Terminal" or not each.link("Terminal"))
        return [*own, *holder.links("OperationalLimitSet")]

    def _find_lasting(self, limit_set: Resource, kind: str, direction: str = "high") -> float | None:
        """Takes the tightest limit of a set that may be kept to for ever."""
        limits = self._graph.referring(limit_set, kind, "OperationalLimitSet")
        values = {each: first_stated(each.number("value"), each.number("normalValue")) or 0 for each in limits}
        if self._export.is_by_phase and sorted(values.values()) == _OPENDSS_DEFAULT_A:
            self._export.note("taken as ratings, though 400 A with 600 A in emergency is OpenDSS's default", limit_set)
        lasting = [
            value
            for limit, value in values.items()
            if value > 0 and _is_lasting(sort := limit.link("OperationalLimitType")) and _direction(sort) == direction
        ]
        return (max if direction == "low" else min)(lasting, default=None)

    def _values(self, holders: Iterable[Resource], kind: str, direction: str = "high") -> Iterator[float]:
        sets = (each for holder in holders for each in self._sets(holder))
        return filter(None, (self._lasting(each, kind, direction) for each in sets))

    def rating_a(self, holders: Iterable[Resource], kv: float) -> float | None:
        """Gives the least rating of some equipment and terminals. A limit of power counts at nominal voltage."""
        holders, a_per_unit = list(holders), self._export.kw_per_unit / (SQRT3 * kv)
        stated = list(self._values(holders, "CurrentLimit"))
        stated += [each * a_per_unit for each in self._values(holders, "ApparentPowerLimit")]
        stated = stated or [each * a_per_unit for each in self._values(holders, "ActivePowerLimit")]
        return min((each for each in stated if each < _NO_RATING_A), default=None)

    def voltage_fields(self, bus: Resource) -> Fields:
        kv, level = self._topology.kv(bus), self._topology.voltage_level(bus)
        holders = [bus, *self._topology.terminals_at[bus], *self._topology.busbar_sections(bus)]
        fields = {}
        for name, direction, tightest in (("v_min_pu", "low", max), ("v_max_pu", "high", min)):
            stated = [*self._values(holders, "VoltageLimit", direction), level.amount(f"{direction}VoltageLimit")]
            stated_pu = (round(each * self._export.kv_per_unit / kv, 6) for each in stated)
            fields[name] = tightest((pu for pu in stated_pu if _PLAUSIBLE_PU[0] < pu < _PLAUSIBLE_PU[1]), default=None)
        if (fields["v_min_pu"] or 0.9) >= (fields["v_max_pu"] or 1.1):
            self._export.note("their voltage limits leave no room, so 0.90 and 1.10 pu apply", bus)
            return {}
        return fields


def _kind_of(limit_type: Resource) -> str:
    return (limit_type.word("limitType") or limit_type.word("kind") or limit_type.name or "").lower()


def _direction(limit_type: Resource) -> str:
    return "low" if limit_type.word("direction") == "low" or _kind_of(limit_type) == "lowvoltage" else "high"


def _is_lasting(limit_type: Resource) -> bool:
    """Goes by its kind first: NEPLAN gives its permanent limit, PATL, a duration of 12.5 hours."""
    kind = _kind_of(limit_type)
    if kind in ("patl", "highvoltage", "lowvoltage", "tatl", "tc", "tct", "patlt"):
        return kind == "patl" or kind.endswith("voltage")
    is_brief = 0 < limit_type.amount("acceptableDuration") < _LASTING_S
    return bool(first_stated(limit_type.flag("isInfiniteDuration"), not is_brief))
