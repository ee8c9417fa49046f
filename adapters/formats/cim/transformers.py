"""Internal. Transformers as the model's branches: balanced, as a star of three, or coil by coil."""

from collections.abc import Iterator
from typing import NamedTuple

from pydantic import ValidationError

from adapters.formats.cim.controls import Controls, NoControlError, is_switched_on
from adapters.formats.cim.export import SQRT3, Export, Fields
from adapters.formats.cim.graph import Resource, UnusableError
from adapters.formats.cim.limits import Limits
from adapters.formats.cim.phases import phases_of
from adapters.formats.cim.topology import Topology
from adapters.formats.cim.windings import End, Unit, star_legs, unit_of_ends, unit_of_tank
from algorithms.model import Regulator

_LOW_VOLTAGE_KV = 1.0
_SIDES = ("from", "to")
# The first coil of a three-phase winding, by the hour at which its voltage stands when phase a is at 12.
_FIRST_COILS = ("an", "ac", "nc", "bc", "bn", "ba", "na", "ca", "cn", "cb", "nb", "ab")
_NEXT_PHASE = str.maketrans("abc", "bca")


class Branch(NamedTuple):
    resource: Resource
    fields: Fields
    terminals: dict[str, Resource]
    """By the model's name for the end."""


class Transformers:
    def __init__(self, export: Export, topology: Topology, limits: Limits, controls: Controls) -> None:
        self._export, self._topology, self._limits, self._controls = export, topology, limits, controls
        self.star_points: list[tuple[Resource, Fields]] = []
        self.earthings: list[tuple[Resource, Fields]] = []

    def units(self, transformer: Resource) -> list[tuple[Resource, Unit]]:
        """Reads its windings, and names each unit: by its tank where it has several."""
        export = self._export
        tanks = export.graph.referring(transformer, "TransformerTank", "PowerTransformer")
        if not tanks:
            return [(transformer, unit_of_ends(export, transformer))]
        units = [(tank if len(tanks) > 1 else transformer, unit_of_tank(export, tank)) for tank in tanks]
        for end in (end for _, unit in units for end in unit.ends):
            is_centre_tapped = "s" in end.resource.word("orderedPhases") + end.resource.word("phases") and "n" in end.coil
            is_between_phases = end.connection == "D" or (end.coil and "n" not in end.coil)
            to_neutral_kv = end.coil_kv / (SQRT3 if is_between_phases else 1)
            self._topology.rate_by_coil(self._bus(end), to_neutral_kv, is_centre_tapped=is_centre_tapped)
        return units

    def branches(self, owner: Resource, unit: Unit) -> Iterator[Branch]:
        is_odd = any(end.connection.startswith("Z") or end.effect.angle_deg for end in unit.ends)
        if unit.ends[0].coil or (self._export.is_by_phase and not is_odd):
            yield self._coil_by_coil(owner, unit)
            return
        if self._export.is_by_phase:
            self._export.note("zigzag or phase-shifting, and taken as balanced", owner)
        if len(unit.ends) == 2:
            yield self._balanced(owner, unit)
        elif len(unit.ends) == 3:
            yield from self._star(owner, unit)
        else:
            raise UnusableError(owner, f"has {len(unit.ends)} windings, and a balanced model can have three")

    def _bus(self, end: End) -> Resource:
        if not (bus := self._topology.bus(end.terminal)):
            raise UnusableError(end.resource, "should be a terminal of the export", "Terminal")
        return bus

    def _rating_kva(self, ends: list[End]) -> float | None:
        """Takes a stated limit before the nameplate."""
        stated = []
        for end in ends:
            if rating_a := self._limits.rating_a([end.terminal], end.kv):
                stated.append(rating_a * end.kv * (1 if end.coil else SQRT3))
        return min(stated, default=0) or max(end.kva for end in ends) or None

    def _balanced(self, owner: Resource, unit: Unit) -> Branch:
        """The impedance is constant as seen from the winding with no tap, and the model refers it to `to`."""
        first, second = unit.ends
        buses, tap = [self._bus(end) for end in unit.ends], self._tap(unit.ends, [self._bus(end) for end in unit.ends])
        base_ohm = (second.kv * second.effect.ratio) ** 2
        fields = {
            "from_bus": self._topology.attach(buses[0], "abc"),
            "to_bus": self._topology.attach(buses[1], "abc"),
            "from_kv": first.kv * first.effect.ratio_at_zero,
            "to_kv": second.kv * second.effect.ratio_at_zero,
            "shift_deg": _wrapped(_lag_deg(second) - _lag_deg(first)),
            "rating_kva": self._rating_kva(unit.ends),
            "nameplate_kva": first.kva or None,
            "tap": tap,
        }
        fields |= self._pi_section(owner, unit.between_pu[0, 1], unit.core_pu, base_ohm)
        fields |= _zero_sequence(first, second, unit.zero_between_pu.get((0, 1), 0j), second.kv)
        if self._export.is_by_phase:
            is_wye = [end.connection != "D" and end.is_earthed for end in unit.ends]
            fields |= {f"{side}_connection": "wye" if wye else "delta" for side, wye in zip(_SIDES, is_wye, strict=True)}
        return Branch(owner, fields, {"from": first.terminal, "to": second.terminal})

    def _star(self, owner: Resource, unit: Unit) -> Iterator[Branch]:
        """Each winding is a branch from its bus to a star point. The first has the transformer's id."""
        first = unit.ends[0]
        star = {"id": f"{owner.id} star", "name": owner.name and f"{owner.name[:190]} star", "kv": first.kv}
        self.star_points.append((owner, star | {"v_min_pu": 0.0, "v_max_pu": 2.0}))
        legs = zip(unit.ends, star_legs(unit.between_pu), star_legs(unit.zero_between_pu or unit.between_pu), strict=True)
        for number, (end, z_pu, z0_pu) in enumerate(legs, 1):
            fields = {
                "from_bus": self._topology.attach(self._bus(end), "abc"),
                "to_bus": star["id"],
                "from_kv": end.kv * end.effect.ratio_at_zero,
                "shift_deg": _wrapped(-_lag_deg(end)),
                "rating_kva": self._rating_kva([end]),
                "tap": self._tap([end], [self._bus(end)], star_kv=first.kv),
            }
            fields |= self._pi_section(owner, z_pu, unit.core_pu if end is first else 0j, first.kv**2)
            fields |= _zero_sequence(end, None, z0_pu, first.kv)
            if end is not first:
                fields["name"] = f"{owner.label[:180]} winding {number}"
            yield Branch(owner if end is first else end.resource, fields, {"from": end.terminal})

    def _pi_section(self, owner: Resource, z_pu: complex, y_pu: complex, base_ohm: float) -> Fields:
        if z_pu.real < -1e-9:
            self._export.note("their negative resistance or conductance is taken as 0", owner)
        z_ohm, y_us = z_pu * base_ohm, 1e6 * y_pu / base_ohm
        return {"r_ohm": max(z_ohm.real, 0), "x_ohm": z_ohm.imag, "g_us": y_us.real, "b_us": y_us.imag + 0.0}

    def _coil_by_coil(self, owner: Resource, unit: Unit) -> Branch:
        ends, kva = unit.ends, unit.ends[0].kva or 1000.0
        buses, percent = [self._bus(end) for end in ends], kva / 10
        tap, coils = self._tap(ends, buses, is_by_coil=True), self._coils(owner, ends)
        r_pu = [each.real for each in star_legs(unit.between_pu)] if len(ends) == 3 else []
        r_pu = r_pu or [unit.between_pu[0, index or 1].real - unit.between_pu[0, 1].real / 2 for index in range(len(ends))]
        each = [
            {
                "bus": self._topology.attach(bus, "".join(own)),
                "coils": own,
                "kv": end.coil_kv * end.effect.ratio_at_zero,
                "r_pct": max(resistance * percent, 0),
            }
            for end, bus, own, resistance in zip(ends, buses, coils, r_pu, strict=True)
        ]
        z_ohm = unit.between_pu[0, 1] * ends[1].kv ** 2
        windings = {
            "kva": kva,
            "each": each,
            "x_pct": [abs(unit.between_pu[pair].imag) * percent for pair in unit.pairs()],
            "no_load_loss_pct": 1e4 * unit.core_pu.real / percent,
            "magnetising_pct": 1e4 * abs(unit.core_pu.imag) / percent,
        }
        phases = "".join(sorted({coil.replace("g", "").replace("n", "")[0] for coil in coils[0]}))
        fields = {"from_bus": buses[0].id, "to_bus": buses[1].id, "phases": phases, "tap": tap, "windings": windings}
        fields |= {"r_ohm": max(z_ohm.real, 0), "x_ohm": z_ohm.imag, "rating_kva": self._rating_kva(ends[:1])}
        if regulator := tap and tap.get("automatic"):
            own = coils[regulator["side"] == "to"]
            sensed = phases_of(next(end for end in ends if end.effect.tap).effect.changer.link("TapChangerControl"), "monitoredPhase")
            regulator["phase"] = sensed if len(own) > 1 and sensed in [coil[0] for coil in own] else None
        if not all(end.terminal.flag("connected") is not False for end in ends[2:]):
            raise UnusableError(owner, "is open at a third winding, which cannot be represented")
        return Branch(owner, fields, {"from": ends[0].terminal, "to": ends[1].terminal})

    def _coils(self, owner: Resource, ends: list[End]) -> list[list[str]]:
        """Wires each three-phase winding so that its bus lags by its clock, with the first wye the right way round."""
        wye = next((end for end in ends if end.connection != "D"), None)
        core_hour = wye.clock if wye else ends[0].clock + _FIRST_COILS.index("ab")
        coils = []
        for end in ends:
            hour = core_hour - end.clock
            if not end.coil and hour % 2 != (end.connection == "D"):
                self._export.note("their clock does not fit their connections, so the low side lags by 30 degrees", owner)
                hour = 0 if end.connection != "D" else 1 if wye and end.kv >= wye.kv else -1
            own = [end.coil or _FIRST_COILS[hour % 12]]
            own += [] if end.coil else [own[0].translate(_NEXT_PHASE), own[0].translate(_NEXT_PHASE).translate(_NEXT_PHASE)]
            coils.append([coil.replace("n", self._star_point(end)) for coil in own] if "n" in own[0] else own)
        return coils

    def _star_point(self, end: End) -> str:
        """Gives the conductor of a winding's neutral: ground, or `n` where it floats or is earthed by an impedance."""
        return "g" if end.resource.flag("grounded") is not False and not end.earthing_ohm else "n"

    def earthing(self, end: End) -> Fields | None:
        """Gives the shunt that earths a winding's neutral, if it has one."""
        bus = self._bus(end)
        if not (end.is_earthed and end.earthing_ohm and "n" in self._topology.phases(bus)):
            return None
        kva = 1000 * self._topology.kv(bus) ** 2 / 3 / end.earthing_ohm.conjugate()
        return {"bus": bus.id, "phases": "n", "p_kw": kva.real + 0.0, "q_kvar": kva.imag}

    def _tap(self, ends: list[End], buses: list[Resource], *, is_by_coil: bool = False, star_kv: float = 0) -> Fields | None:
        """Picks the one tap changer that the model can move, and holds any other where it stands."""
        tapped = [end for end in ends[:2] if end.effect.tap]
        tapped.sort(key=lambda end: (not end.effect.changer.link("TapChangerControl"), not end.effect.changer.flag("ltcFlag")))
        for end in ends:
            if end.effect.tap and not (tapped and end is tapped[0]):
                self._export.note("a second tap changer or on a third winding, and held where they stand", end.effect.changer)
                end.effect.tap = None
        if not tapped:
            return None
        end, changer = tapped[0], tapped[0].effect.changer
        tap, control = dict(end.effect.tap or {}, side=_SIDES[end is not ends[0]]), changer.link("TapChangerControl")
        feeds_low_voltage = min(self._topology.kv(bus) for bus in buses) <= _LOW_VOLTAGE_KV
        is_on_load = changer.flag("ltcFlag") if "ltcFlag" in changer.values else bool(control)
        if not is_on_load:
            return tap | {"control": "fixed"}
        tap["control"] = ("local" if control else "fixed") if feeds_low_voltage else "remote"
        try:
            automatic = self._regulator(end, ends, buses, is_by_coil=is_by_coil, star_kv=star_kv) if control else None
        except NoControlError as error:
            if is_switched_on(changer, control):  # In the field it would undo whatever was advised.
                self._export.note(f"stay where they stand and are not advised, as their control {error}", changer)
                tap["control"] = "local"
            return tap
        return tap | {"automatic": automatic}

    def _regulator(self, tapped: End, ends: list[End], buses: list[Resource], *, is_by_coil: bool, star_kv: float) -> Fields:
        """It regulates the winding on whose side it senses, and otherwise the `to` side."""
        changer, zones = tapped.effect.changer, self._topology.zones
        sensed = self._topology.bus(changer.link("TapChangerControl").link("Terminal"))
        near = [index for index, bus in enumerate(buses[:2]) if bus is sensed]
        near = near or [index for index, bus in enumerate(buses[:2]) if zones.of(bus) is zones.of(sensed)]
        index = near[-1] if near else min(len(ends), 2) - 1
        rated_kv = ends[index].coil_kv if is_by_coil else ends[index].kv
        step_pu = abs((tapped.effect.tap or {})["step_pct"]) / 100 * tapped.effect.ratio_at_zero
        fields = self._controls.regulator(changer, _SIDES[index], buses[index], rated_kv, step_pu)
        if not near and "remote_bus" not in fields and star_kv:
            raise NoControlError("names no terminal")
        fields["rated_kv"] = rated_kv
        if not near and star_kv:  # The sensed bus lies beyond the star point.
            fields |= {"side": "to", "rated_kv": star_kv * rated_kv / self._topology.kv(buses[0])}
        try:
            Regulator.model_validate(fields)
        except ValidationError:
            raise NoControlError("has settings that cannot be used") from None
        return fields


def _lag_deg(end: End) -> float:
    return 30 * end.clock - end.effect.angle_deg


def _wrapped(angle_deg: float) -> float:
    return 180 - (180 - angle_deg) % 360


def _zero_sequence(first: End, second: End | None, z0_pu: complex, to_kv: float) -> Fields:
    """Gives the circuit for earth faults. Without `second`, the `to` side is a star point, which is open to any flow."""

    def leg(end: End | None, share: float) -> Fields:
        z_ohm = (z0_pu * share + (3 * end.earthing_ohm / end.kv**2 if end else 0)) * to_kv**2
        return {"r_ohm": max(z_ohm.real, 0), "x_ohm": z_ohm.imag}

    ends = {"from_leg": first, "to_leg": second}
    earthed = {name: end for name, end in ends.items() if end is None or end.is_earthed}
    connections = [end.connection for end in (first, second) if end]
    if not z0_pu or not all(connections):
        return {"zero_sequence_known": False}
    if zigzag := {name: end for name, end in earthed.items() if end and end.connection.startswith("Z")}:
        return {"zero_sequence": {name: leg(end, 1) for name, end in zigzag.items()} | {"earth_leg": {}}}
    legs = {name: leg(end, 1 / len(earthed)) for name, end in earthed.items()}
    if "D" in connections:
        return {"zero_sequence": legs | {"earth_leg": {}}}
    # One earthed wye alone draws a current that its core sets, which CIM seldom states.
    return {"zero_sequence": legs, "zero_sequence_known": len(earthed) != 1 or second is None}
