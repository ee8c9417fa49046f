"""Internal. Ratings and voltage limits, from the operational limits that may be kept to for ever."""

import functools
from collections.abc import Iterable, Iterator

from adapters.formats.cim.export import SQRT3, Export, Fields, first_stated
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.topology import Topology

_LASTING_S = 7 * 86_400
_NO_RATING_A = 99_999
_PLAUSIBLE_PU = (0.5, 1.5)


class Limits:
    def __init__(self, export: Export, topology: Topology) -> None:
        self._export, self._graph, self._topology = export, export.graph, topology
        self._lasting = functools.cache(self._find_lasting)  # One set may serve thousands of terminals.

    def _sets(self, holder: Resource) -> list[Resource]:
        field = "Terminal" if holder.kind == "Terminal" else "Equipment"
        referring = self._graph.referring(holder, "OperationalLimitSet", field)
        own = (each for each in referring if field == "Terminal" or not each.link("Terminal"))
        return [*own, *holder.links("OperationalLimitSet")]

    def _find_lasting(self, limit_set: Resource, kind: str, direction: str = "") -> float | None:
        """Takes the tightest of the limits that last longest. A short-term limit is no rating."""
        found = []
        for limit in self._graph.referring(limit_set, kind, "OperationalLimitSet"):
            sort = limit.link("OperationalLimitType")
            value = first_stated(limit.number("value"), limit.number("normalValue")) or 0
            word = (sort.word("limitType") or sort.word("kind") or sort.name or "").lower()
            sense = "low" if sort.word("direction") == "low" or word == "lowvoltage" else "high"
            is_lasting = word in ("patl", "highvoltage", "lowvoltage") or sort.flag("isInfiniteDuration")
            if word not in ("tatl", "tc", "tct", "patlt") and not 0 < sort.amount("acceptableDuration") < _LASTING_S:
                is_lasting = is_lasting or sort.flag("isInfiniteDuration") is None
            if is_lasting and value > 0 and sense == (direction or "high"):
                found.append((bool(sort.kind), value if direction == "low" else -value))
        return abs(max(found)[1]) if found else None

    def _values(self, holders: Iterable[Resource], kind: str, direction: str = "") -> Iterator[float]:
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
        holders = [bus, *self._topology.terminals_at[bus]]
        holders += [each for terminal in holders[1:] if (each := terminal.link("ConductingEquipment")).kind == "BusbarSection"]
        fields = {}
        for name, direction, tightest in (("v_min_pu", "low", max), ("v_max_pu", "high", min)):
            stated = [*self._values(holders, "VoltageLimit", direction), level.amount(f"{direction}VoltageLimit")]
            stated_pu = (round(each * self._export.kv_per_unit / kv, 6) for each in stated)
            fields[name] = tightest((pu for pu in stated_pu if _PLAUSIBLE_PU[0] < pu < _PLAUSIBLE_PU[1]), default=None)
        if (fields["v_min_pu"] or 0.9) >= (fields["v_max_pu"] or 1.1):
            self._export.note("their voltage limits leave no room, so 0.90 and 1.10 pu apply", bus)
            return {}
        return fields
