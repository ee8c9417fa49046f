"""Turn the circuit that OpenDSS holds into the model's elements."""

import functools
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from typing import Any

import opendssdirect as dss

from adapters.formats.opendss import devices, links
from adapters.formats.opendss.controls import ControlImport
from adapters.formats.opendss.engine import (
    UnrepresentableError,
    activate,
    each_element,
    enabled_first,
    is_yes,
    open_ends,
    text,
    tidy,
)
from adapters.formats.opendss.protection import add_protection
from adapters.formats.opendss.script import Script
from algorithms.model import ErrorCode, Problem, TiepointError
from algorithms.model.errors import name_some

Fields = dict[str, Any]

_NOT_REPRESENTED = (
    "Isource",
    "VCCS",
    "Fault",
    "UPFC",
    "IndMach012",
    "GICsource",
    "AutoTrans",
    "GICLine",
    "GICTransformer",
    "VSConverter",
)
_FROZEN_CONTROLS = ("InvControl", "ExpControl", "StorageController", "GenDispatcher")
_DEFAULT_RATINGS_A = (400, 600)
_LINKS = ("Line", "Reactor", "Capacitor", "Transformer")
_SQRT3 = math.sqrt(3)


class Extraction:
    def __init__(self, script: Script, *, are_controls_on: bool) -> None:
        self._are_controls_on = are_controls_on
        self._script, self._warnings = script, list(script.warnings)
        self._problems: list[Problem] = []
        self._elements: list[tuple[str, str, str, Fields]] = []  # Collection, class, name, fields.
        self._noted: dict[str, list[str]] = defaultdict(list)
        self._open: dict[str, list[bool]] = {}
        self._disabled: set[str] = set()
        self._frozen_controls: list[str] = []
        self._fused = {text("switchedobj") for _ in each_element("Fuse")}
        self._lines = links.LineImport()
        self._growths = devices.growth_factors()
        self._locked = {text("switchedobj") for _ in each_element("SwtControl") if is_yes("lock")}

    def answer(self) -> dict[str, Any]:
        voltages_v = self._voltages_v() if dss.Solution.Converged() else {}
        if not voltages_v:
            self._warnings.append(
                "OpenDSS's own solution did not converge, so the import could not be checked against it"
            )
        self._note_the_rest()
        for kind in ("Vsource", "Load", "Generator", "PVSystem", "Storage", "Capacitor", "Reactor"):
            self._for_each(kind, self._add_device)
        self._add_links()
        if self._problems:
            raise TiepointError(ErrorCode.UNSUPPORTED, self._problems)
        buses = self._buses()
        elements = self._finished(buses)
        devices_by_name = {
            f"{kind.lower()}.{name}": fields for of, kind, name, fields in self._elements if of != "switches"
        }
        controls = ControlImport(devices_by_name, buses, are_on=self._are_controls_on)
        controls.run()
        branches = {name: fields for name, fields in devices_by_name.items() if "to_bus" in fields}
        self._noted |= add_protection(branches, {name: each[0] for name, each in self._script.definitions.items()})
        self._warnings += [f"{name_some(names, 4)}: {note}" for note, names in self._noted.items()] + controls.warnings
        return {
            "elements": [("buses", "bus", None, None, fields) for fields in buses.values()] + elements,
            "frozen_controls": self._frozen_controls + controls.frozen,
            "warnings": self._warnings,
            "voltages_v": [
                voltages_v[bus].get(phase, 0) if bus in voltages_v else math.nan
                for bus, fields in buses.items()
                for phase in fields["phases"]
            ],
        }

    def _for_each(self, kind: str, visit: Callable[[str, str], None], *, even_disabled: bool = False) -> None:
        for name in each_element(kind):
            try:
                if even_disabled or dss.CktElement.Enabled():
                    visit(kind, name)
                elif kind not in _LINKS or not _is_series():
                    self._noted["disabled, and left out"].append(f"{kind}.{name}")
            except UnrepresentableError as error:
                spelt, file, row = self._script.definitions.get(f"{kind.lower()}.{name}", (name, None, None))
                self._problems.append(Problem(f"cannot be represented: it {error}", file, row, kind, id=spelt))

    def _add(self, collection: str, kind: str, name: str, fields: Fields) -> None:
        if collection in ("loads", "generators", "shunts") and dss.CktElement.IsOpen(1, 0):
            self._noted["opened, and left out"].append(f"{kind}.{name}")
        else:
            self._elements.append((collection, kind, name, fields))

    def _note_the_rest(self) -> None:
        def refuse(_kind: str, _name: str) -> None:
            raise UnrepresentableError("is of a kind that the model does not have")

        for kind in _NOT_REPRESENTED:
            self._for_each(kind, refuse)
        for kind in _FROZEN_CONTROLS:
            if names := [f"{kind}.{name}" for name in each_element(kind) if dss.CktElement.Enabled()]:
                self._frozen_controls += names
                self._noted["frozen where they settled"].append(f"{len(names)} {kind}")

    def _add_device(self, kind: str, name: str) -> None:
        if kind == "Vsource":
            known = {
                "impedance_known": f"vsource.{name}" in self._script.with_strength,
                "zero_sequence_known": f"vsource.{name}" in self._script.with_zero_sequence,
            }
            self._add("sources", kind, name, links.source_fields() | known)
        elif kind == "Load":
            self._add("loads", kind, name, devices.load_fields(name, self._growths))
        elif kind not in _LINKS:
            self._add("generators", kind, name, devices.generator_fields(kind) | devices.fault_infeed(kind))
        elif kind == "Reactor" and not _is_series():
            self._add("shunts", kind, name, devices.reactor_fields())
        elif not _is_series():
            fields, has_equal_steps = devices.capacitor_fields()
            self._add("capacitors", kind, name, fields)
            if not has_equal_steps:
                self._noted["unequal steps, taken as one"].append(f"Capacitor.{name}")

    def _add_links(self) -> None:
        """An open or disabled link hides its impedance, so all are closed before they are read."""
        regulated: dict[str, int] = {}
        for _ in enabled_first("RegControl"):
            regulated.setdefault(text("transformer"), int(text("tapwinding")))

        def close(kind: str, name: str) -> None:
            if kind in ("Line", "Transformer") or _is_series():
                if not dss.CktElement.Enabled():
                    self._disabled.add(f"{kind}.{name}")
                    dss.CktElement.Enabled(True)
                self._open[f"{kind}.{name}"] = ends_open = open_ends()
                for terminal in range(len(ends_open) if any(ends_open) else 0):
                    dss.CktElement.Close(terminal + 1, 0)

        def add(kind: str, name: str) -> None:
            self._add_link(kind, name, regulated.get(name))

        for kind in _LINKS:
            self._for_each(kind, close, even_disabled=True)
        dss.Text.Command("makebuslist")
        dss.Solution.BuildYMatrix(2, True)
        for kind in _LINKS:
            self._for_each(kind, add, even_disabled=True)
        self._lines.finish()

    def _add_link(self, kind: str, name: str, regulated_winding: int | None) -> None:
        ends_open = self._open.get(f"{kind}.{name}")
        if ends_open is None:
            return
        is_line, is_disabled = kind == "Line", f"{kind}.{name}" in self._disabled
        if is_line:
            activate(dss.Lines, name)
        is_switch, code = (dss.Lines.IsSwitch(), dss.Lines.LineCode().lower()) if is_line else (False, "")
        if kind == "Transformer":
            fields = links.transformer_fields(name, regulated_winding)
        else:
            fields = self._lines.fields()
            fields["rating_a"] = self._rating_a(kind, name, code)
        fields["in_service"] = is_switch or not is_disabled
        if is_line and self._lines.has_default_zero_sequence(name, code):
            fields["zero_sequence_known"] = False
        self._add("transformers" if kind == "Transformer" else "lines", kind, name, fields)
        if any(ends_open[2:]):
            raise UnrepresentableError("is open at a third winding")
        if is_switch or any(ends_open):
            end = "both" if is_switch or all(ends_open) else "from" if ends_open[0] else "to"
            state = "open" if is_disabled or any(ends_open) else "closed"
            # An element that a script opens has some switch, but nothing says that it is ours to close.
            is_locked = not is_switch or f"{kind.lower()}.{name}" in self._locked
            switch = {"end": end, "state": state, "phases": fields["phases"], "locked": is_locked}
            if f"{kind.lower()}.{name}" in self._fused:
                switch["kind"] = "manual"
                self._noted["switched by a fuse, so not operated remotely"].append(f"{kind}.{name}")
            self._add("switches", kind, name, switch)

    def _rating_a(self, kind: str, name: str, code: str) -> float | None:
        rating_a, rated = dss.CktElement.NormalAmps(), self._script.rated
        if f"{kind.lower()}.{name}" not in rated and f"linecode.{code}" not in rated:
            if kind != "Line":
                return None
            if (rating_a, dss.CktElement.EmergAmps()) == _DEFAULT_RATINGS_A:
                note = "no rating is stated, and OpenDSS's default of 400 A is not taken for one"
                self._noted[note].append(f"Line.{name}")
                return None
        return rating_a if rating_a > 0 else None

    def _voltages_v(self) -> dict[str, dict[str, float]]:
        voltages: dict[str, dict[str, float]] = defaultdict(dict)
        for node, volts in zip(dss.Circuit.AllNodeNames(), dss.Circuit.AllBusVMag(), strict=True):
            bus, _, number = node.rpartition(".")
            voltages[bus]["gabcn"[min(int(number), 4)]] = volts
        return voltages

    def _buses(self) -> dict[str, Fields]:
        buses, stated_kv, bus = {}, {}, dss.Bus
        phases_of = functools.cache(lambda *nodes: "".join("gabcn"[min(node, 4)] for node in sorted(nodes)))
        for index, name in enumerate(dss.Circuit.AllBusNames()):
            dss.Circuit.SetActiveBusi(index)
            buses[name] = {"id": self._script.bus_spellings.get(name, name), "phases": phases_of(*bus.Nodes())}
            if bus.Coorddefined():
                buses[name] |= {"x": bus.X(), "y": bus.Y()}
            stated_kv[name] = bus.kVBase() * _SQRT3
        for name, kv in self._zone_voltages(stated_kv).items():
            buses[name].update(self._script.voltage_limits, kv=kv)
        return buses

    def _zone_voltages(self, stated_kv: dict[str, float]) -> dict[str, float]:
        """Buses joined by lines share a voltage: the base most of them have, or else what feeds them is rated for."""
        leader = {bus: bus for bus in stated_kv}

        def zone_of(bus: str) -> str:
            while leader[bus] != bus:
                leader[bus] = leader[leader[bus]]
                bus = leader[bus]
            return bus

        rated_kv: list[tuple[str, float]] = []
        for collection, _, _, fields in self._elements:
            if collection == "lines":
                leader[zone_of(fields["to_bus"])] = zone_of(fields["from_bus"])
            elif collection == "sources":
                rated_kv.append((fields["bus"], fields["kv"]))
            elif collection == "transformers":
                each = fields["windings"]["each"]
                rated_kv += [
                    (one["bus"], one["kv"] * (_SQRT3 if set(one["coils"][0]) & {"g", "n"} else 1)) for one in each
                ]
        zones, tidied = {bus: zone_of(bus) for bus in stated_kv}, functools.cache(tidy)
        zone_kv: dict[str, float] = {}
        for (zone, kv), _ in Counter((zones[bus], tidied(kv)) for bus, kv in stated_kv.items() if kv).most_common():
            zone_kv.setdefault(zone, kv)
        for bus, kv in rated_kv:
            zone_kv.setdefault(zones[bus], tidied(kv))
        return {bus: zone_kv.get(zone, rated_kv[0][1]) for bus, zone in zones.items()}

    def _finished(self, buses: dict[str, Fields]) -> list[tuple[Any, ...]]:
        """With ids as the files spell them, and with what OpenDSS rates by element referred to its bus."""
        family = {"lines": "branches", "transformers": "branches", "switches": "branches"}
        namesakes = Counter((family.get(each[0], each[0]), each[2]) for each in self._elements if each[0] != "switches")
        finished = []
        for collection, kind, name, fields in self._elements:
            spelt, file, row = self._script.definitions.get(f"{kind.lower()}.{name}", (name, None, None))
            fields["id"] = spelt if namesakes[family.get(collection, collection), name] == 1 else f"{kind}.{spelt}"
            if collection == "switches":
                fields["branch"] = fields["id"]
            elif collection == "sources":
                fields["v_pu"] = tidy(fields["v_pu"] * fields.pop("kv") / buses[fields["bus"]]["kv"])
            elif "v_pu" in fields:
                fields["v_pu"] = tidy(fields["v_pu"] * fields["kv"] / _leg_base_kv(fields, buses))
            elif collection in ("capacitors", "shunts"):
                factor = (_leg_base_kv(fields, buses) / fields.pop("kv")) ** 2
                fields |= {key: tidy(fields[key] * factor) for key in ("step_kvar", "p_kw", "q_kvar") if key in fields}
            for holder in (fields, *fields["windings"]["each"]) if "windings" in fields else (fields,):
                for key in ("bus", "from_bus", "to_bus"):
                    if key in holder:
                        holder[key] = buses[holder[key]]["id"]
            finished.append((collection, kind, file, row, fields))
        return finished


def _leg_base_kv(fields: Fields, buses: dict[str, Fields]) -> float:
    return float(buses[fields["bus"]]["kv"] / (1 if fields.get("connection") == "delta" else _SQRT3))


def _is_series() -> bool:
    return len({bus.split(".")[0].lower() for bus in dss.CktElement.BusNames()}) > 1
