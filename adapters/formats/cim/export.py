"""Internal. What holds for a whole CIM export: its units, its solved state, and the notes on what was assumed."""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from adapters.formats.cim.graph import Graph, Resource, UnusableError
from adapters.formats.draft import Draft, Origin
from algorithms.model import ErrorCode, TiepointError
from algorithms.model.errors import MOST_PROBLEMS, name_some

Fields = dict[str, Any]

SQRT3 = math.sqrt(3)
LOADS = ("EnergyConsumer", "ConformLoad", "NonConformLoad", "StationSupply")
_BY_PHASE = (
    "ACLineSegmentPhase", "EnergyConsumerPhase", "SwitchPhase", "LinearShuntCompensatorPhase", "TransformerTank",
    "PowerElectronicsConnectionPhase", "PerLengthPhaseImpedance", "WireSpacingInfo", "TransformerMeshImpedance",
)  # fmt: skip
_HIGHEST_KV, _LOWEST_V, _MOST_MW = 1200, 100, 20_000
_SAME_MOMENT = 1e-6


class Export:
    def __init__(self, graph: Graph, draft: Draft) -> None:
        self.graph, self._draft = graph, draft
        self._noted: dict[str, dict[Resource, None]] = defaultdict(dict)
        self.is_by_phase = graph.has(*_BY_PHASE) or any(map(_lacks_a_phase, graph.all("Terminal")))
        powers = [abs(each.amount("p")) for each in graph.all(*LOADS)]
        powers += [each.amount("ratedS") for each in graph.all("PowerTransformerEnd", "TransformerEndInfo")]
        has_watts = bool(powers) and sorted(powers)[len(powers) * 3 // 4] > _MOST_MW
        self.is_in_volts = _is_in_volts(graph, is_likely=has_watts or graph.has("Feeder", *_BY_PHASE))
        self.kv_per_unit = 1e-3 if self.is_in_volts else 1.0
        self.kw_per_unit = 1e-3 if self.is_in_volts or has_watts else 1e3

    def note(self, what: str, resource: Resource) -> None:
        self._noted[what][resource] = None

    def notes(self) -> list[str]:
        return [f"{what}: {name_some((each.label for each in some), 5)}" for what, some in self._noted.items()]

    def add(self, collection: str, resource: Resource, **fields: Any) -> None:
        origin = Origin(resource.file, resource.row, resource.kind or "node", {})
        self._draft.add(collection, origin, **{"id": resource.id, "name": resource.name} | fields)

    @contextmanager
    def reading(self, resource: Resource) -> Iterator[None]:
        """Records what is wrong with an object and goes on, so that one error lists all that needs mending."""
        try:
            yield
        except UnusableError as error:
            self._draft.problems.append(error.problem)
        except (ArithmeticError, ValueError) as error:
            self._draft.problems.append(UnusableError(resource, f"has values that cannot be used: {error}").problem)
        if len(self._draft.problems) >= MOST_PROBLEMS:
            self.stop_at_problems()

    def stop_at_problems(self) -> None:
        if self._draft.problems:
            raise TiepointError(ErrorCode.INVALID_NETWORK, dict.fromkeys(self._draft.problems))

    def kv(self, resource: Resource, field: str) -> float:
        return resource.amount(field) * self.kv_per_unit

    def kw(self, resource: Resource, field: str) -> float | None:
        value = resource.number(field)
        return None if value is None else value * self.kw_per_unit + 0.0

    def kva(self, resource: Resource, p_field: str = "p", q_field: str = "q") -> complex | None:
        is_stated = p_field in resource.values or q_field in resource.values
        return resource.pair(p_field, q_field) * self.kw_per_unit if is_stated else None

    def solved_kva(self, terminal: Resource) -> complex | None:
        """Gives what enters a terminal in the export's solved state, over all phases."""
        flows = self._of_one_moment(self.graph.referring(terminal, "SvPowerFlow", "Terminal"), "p")
        return sum((self.kva(each) or 0j for each in flows), 0j) if flows else None

    def solved_kv(self, node: Resource) -> complex | None:
        """Gives the voltage between phases at a topological node in the export's solved state."""
        for each in self._of_one_moment(self.graph.referring(node, "SvVoltage", "TopologicalNode"), "v"):
            if each.amount("v") > 0 and not each.word("phase"):
                return cmath.rect(self.kv(each, "v"), math.radians(each.amount("angle")))
        return None

    def _of_one_moment(self, values: Iterable[Resource], field: str) -> list[Resource]:
        by_phase: dict[str, Resource] = {}
        for each in values:
            first = by_phase.setdefault(each.word("phase"), each)
            if not math.isclose(first.amount(field), each.amount(field), rel_tol=_SAME_MOMENT, abs_tol=_SAME_MOMENT):
                raise UnusableError(each, f"contradicts {first.file}; give the files of one moment only", field)
        return list(by_phase.values())

    def is_in_service(self, equipment: Resource) -> bool:
        status = self.graph.first(equipment, "SvStatus", "ConductingEquipment")
        stated = (equipment.flag("inService"), status.flag("inService"), equipment.flag("normallyInService"))
        return first_stated(*stated) is not False


def first_stated(*values: Any) -> Any:
    return next((each for each in values if each is not None), None)


def _lacks_a_phase(terminal: Resource) -> bool:
    carries_load = terminal.link("ConductingEquipment").kind in ("ACLineSegment", *LOADS)
    return carries_load and terminal.word("phases") not in ("", "none", "N", "ABC", "ABCN")


def _is_in_volts(graph: Graph, *, is_likely: bool) -> bool:
    """CIM states no units. CGMES has kV and MW, and the distribution profile V and W, so the magnitudes must tell."""
    voltages = [each.amount("nominalVoltage") for each in graph.all("BaseVoltage", "EnergySource")]
    voltages += [each.amount("ratedU") for each in graph.all("PowerTransformerEnd", "TransformerEndInfo")]
    stated = sorted(each for each in voltages if each > 0)
    above, below = sum(each > _HIGHEST_KV for each in stated), sum(each < _LOWEST_V for each in stated)
    return is_likely if above == below else above > below
