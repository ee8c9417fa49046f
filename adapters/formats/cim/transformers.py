"""Internal. Transformers as the model's branches: balanced, as a star of three, or coil by coil."""

from collections.abc import Iterator
from typing import NamedTuple

from adapters.formats.cim.export import SQRT3, Export, Fields
from adapters.formats.cim.graph import Resource, UnusableError
from adapters.formats.cim.limits import Limits
from adapters.formats.cim.regulators import SIDES, Regulators
from adapters.formats.cim.switches import is_connected
from adapters.formats.cim.topology import Topology
from adapters.formats.cim.windings import End, Unit, star_legs, unit_of_ends, unit_of_tank

# The first coil of a three-phase winding, by the hour at which its voltage stands when that of phase a is at 12.
_FIRST_COILS = ("an", "ac", "nc", "bc", "bn", "ba", "na", "ca", "cn", "cb", "nb", "ab")
_CORES = tuple(str.maketrans("abc", turned) for turned in ("abc", "bca", "cab"))


class Branch(NamedTuple):
    resource: Resource
    fields: Fields
    terminals: dict[str, Resource]
    """By the model's name for the end."""


class Transformers:
    def __init__(self, export: Export, topology: Topology, limits: Limits, regulators: Regulators) -> None:
        self._export, self._topology, self._limits, self._regulators = export, topology, limits, regulators
        self.star_points: dict[Resource, Fields] = {}
        """The buses that stand for the middle of three-winding transformers."""

    def units(self, transformer: Resource) -> dict[Resource, Unit]:
        """Reads its windings. Where it has several tanks, each is a unit with the tank's id."""
        export = self._export
        tanks = export.graph.referring(transformer, "TransformerTank", "PowerTransformer")
        units = {tank if len(tanks) > 1 else transformer: unit_of_tank(export, tank) for tank in tanks}
        for end in (end for unit in units.values() for end in unit.ends):
            to_neutral_kv = end.kv if "n" in end.coil else end.kv / SQRT3
            self._topology.rate_by_coil(self._bus(end), to_neutral_kv, is_centre_tapped=end.is_half_of_secondary)
        return units or {transformer: unit_of_ends(export, transformer)}

    def branches(self, owner: Resource, unit: Unit) -> Iterator[Branch]:
        buses = [self._bus(end) for end in unit.ends]
        has_plain_coils = not any(end.connection.startswith("Z") or end.effect.angle_deg for end in unit.ends)
        if unit.ends[0].coil or (self._export.is_by_phase and has_plain_coils):
            yield self._coil_by_coil(owner, unit, buses)
            return
        if self._export.is_by_phase:
            self._export.note("zigzag or phase-shifting, and taken as balanced", owner)
        if len(unit.ends) == 2:
            yield self._balanced(owner, unit, buses)
        elif len(unit.ends) == 3:
            yield from self._star(owner, unit, buses)
        else:
            raise UnusableError(owner, f"has {len(unit.ends)} windings, and a balanced model can have three")

    def _bus(self, end: End) -> Resource:
        if not (bus := self._topology.bus(end.terminal)):
            raise UnusableError(end.resource, "should be a terminal of the export", "Terminal")
        return bus

    def _rating_kva(self, *ends: End) -> float | None:
        """Takes a stated limit before the nameplate."""
        stated = []
        for end in ends:
            kv = end.kv / SQRT3 if end.coil else end.kv  # So that three phases at this voltage carry as much.
            if rating_a := self._limits.rating_a([end.terminal], kv):
                stated.append(SQRT3 * kv * rating_a)
        return min(stated, default=0) or max(end.kva for end in ends) or None

    def _balanced(self, owner: Resource, unit: Unit, buses: list[Resource]) -> Branch:
        """CIM's impedance is constant as seen from the winding with no tap, and the model's as seen from `to`."""
        (first, second), tap = unit.ends, self._regulators.tap(unit.ends)
        fields = {
            "from_bus": self._topology.attach(buses[0], "abc"),
            "to_bus": self._topology.attach(buses[1], "abc"),
            "from_kv": first.kv * first.effect.ratio_at_zero,
            "to_kv": second.kv * second.effect.ratio_at_zero,
            "shift_deg": _wrapped(second.lag_deg - first.lag_deg),
            "rating_kva": self._rating_kva(first, second),
            "nameplate_kva": first.kva or None,
            "tap": tap,
        }
        fields |= self._pi_section(owner, unit.between_pu[0, 1], unit.core_pu, second.kv * second.effect.ratio)
        fields |= _zero_sequence(first, second, unit.zero_between_pu.get((0, 1), 0j), second.kv)
        if self._export.is_by_phase:
            sides = zip(SIDES, unit.ends, strict=True)
            fields |= {f"{side}_connection": "wye" if end.is_earthed else "delta" for side, end in sides}
        return Branch(owner, fields, {"from": first.terminal, "to": second.terminal})

    def _star(self, owner: Resource, unit: Unit, buses: list[Resource]) -> Iterator[Branch]:
        """Each winding is a branch from its bus to a star point. The first has the transformer's id."""
        first = unit.ends[0]
        star = {"id": f"{owner.id} star", "name": f"{owner.label[:190]} star", "kv": first.kv}
        self.star_points[owner] = star | {"v_min_pu": 0.0, "v_max_pu": 2.0}
        legs_pu = star_legs(unit.between_pu)
        zero_legs_pu = star_legs(unit.zero_between_pu) if any(unit.zero_between_pu.values()) else [0j] * 3
        for index, end in enumerate(unit.ends):
            tap = self._regulators.tap([end], star_kv=first.kv)
            fields = {
                "from_bus": self._topology.attach(buses[index], "abc"),
                "to_bus": star["id"],
                "from_kv": end.kv * end.effect.ratio_at_zero,
                "shift_deg": _wrapped(-end.lag_deg),
                "rating_kva": self._rating_kva(end),
                "tap": tap,
            }
            fields |= self._pi_section(owner, legs_pu[index], 0j if index else unit.core_pu, first.kv)
            fields |= _zero_sequence(end, None, zero_legs_pu[index], first.kv)
            fields |= {"name": f"{owner.label[:180]} winding {index + 1}"} if index else {}
            yield Branch(end.resource if index else owner, fields, {"from": end.terminal})

    def _pi_section(self, owner: Resource, z_pu: complex, y_pu: complex, to_kv: float) -> Fields:
        if z_pu.real < -1e-9:
            self._export.note("their negative resistance or conductance is taken as 0", owner)
        z_ohm, y_us = z_pu * to_kv**2, 1e6 * y_pu / to_kv**2
        return {"r_ohm": max(z_ohm.real, 0), "x_ohm": z_ohm.imag, "g_us": y_us.real, "b_us": y_us.imag + 0.0}

    def _coil_by_coil(self, owner: Resource, unit: Unit, buses: list[Resource]) -> Branch:
        ends, kva, coils = unit.ends, unit.ends[0].kva or 1000.0, self._coils(owner, unit.ends)
        if not all(is_connected(end.terminal) for end in ends[2:]):
            raise UnusableError(owner, "is open at a third winding, which cannot be represented")
        tap, pct_per_pu = self._regulators.tap(ends, coils), kva / 10
        each = [
            {
                "bus": self._topology.attach(bus, "".join(own)),
                "coils": own,
                "kv": end.coil_kv * end.effect.ratio_at_zero,
                "r_pct": max(r_pu * pct_per_pu, 0),
            }
            for end, bus, own, r_pu in zip(ends, buses, coils, unit.resistances_pu(), strict=True)
        ]
        core_pct, z_ohm = 1e5 * unit.core_pu / kva, unit.between_pu[0, 1] * ends[1].kv ** 2
        fields = {
            "from_bus": buses[0].id,
            "to_bus": buses[1].id,
            "phases": "".join(sorted({coil.strip("gn")[0] for coil in coils[0]})),
            "r_ohm": max(z_ohm.real, 0),
            "x_ohm": z_ohm.imag,
            "rating_kva": self._rating_kva(ends[0]),
            "tap": tap,
            "windings": {
                "kva": kva,
                "each": each,
                "x_pct": [abs(unit.between_pu[pair].imag) * pct_per_pu for pair in unit.pairs()],
                "no_load_loss_pct": core_pct.real,
                "magnetising_pct": abs(core_pct.imag),
            },
        }
        return Branch(owner, fields, {"from": ends[0].terminal, "to": ends[1].terminal})

    def _coils(self, owner: Resource, ends: list[End]) -> list[list[str]]:
        """Wires each three-phase winding so that its bus lags by its clock, with the first wye the right way round."""
        if ends[0].coil:
            return [[end.coil.replace("n", end.neutral)] for end in ends]
        wye = next((end for end in ends if end.connection != "D"), None)
        core_hour, coils = wye.clock if wye else ends[0].clock + _FIRST_COILS.index("ab"), []
        for end in ends:
            hour, is_delta = core_hour - end.clock, end.connection == "D"
            if hour % 2 != is_delta:
                self._export.note("their clock does not fit their connections, so the usual one is taken", owner)
                hour = (1 if wye and end.kv >= wye.kv else -1) if is_delta else 0
            coils.append([_FIRST_COILS[hour % 12].translate(core).replace("n", end.neutral) for core in _CORES])
        return coils

    def earthing(self, end: End) -> Fields | None:
        """Gives the shunt that earths a winding's neutral, if it is earthed through an impedance."""
        bus = self._bus(end)
        if not (end.is_earthed and end.earthing_ohm and "n" in self._topology.phases(bus)):
            return None
        kva = 1000 * self._topology.kv(bus) ** 2 / 3 / end.earthing_ohm.conjugate()
        return {"bus": bus.id, "phases": "n", "p_kw": kva.real + 0.0, "q_kvar": kva.imag}


def _wrapped(angle_deg: float) -> float:
    return 180 - (180 - angle_deg) % 360


def _zero_sequence(first: End, second: End | None, z0_pu: complex, to_kv: float) -> Fields:
    """Gives the circuit for earth faults. Without `second`, the `to` side is a star point, which passes any current."""

    def leg(end: End | None, share: float) -> Fields:
        z_ohm = (z0_pu * share + (3 * end.earthing_ohm / end.kv**2 if end else 0)) * to_kv**2
        return {"r_ohm": max(z_ohm.real, 0), "x_ohm": z_ohm.imag}

    earthed = {name: end for name, end in (("from_leg", first), ("to_leg", second)) if end is None or end.is_earthed}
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
