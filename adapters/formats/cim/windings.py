"""Internal. A transformer's windings and impedances, from any of the three ways in which CIM states them.

Those are ends with their own impedances, ends with a mesh of impedances between them, and tanks with test data.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from adapters.formats.cim.export import SQRT3, Export
from adapters.formats.cim.graph import Resource, UnusableError, in_order
from adapters.formats.cim.phases import conductors, delta_leg
from adapters.formats.cim.taps import TapEffect, tap_effect

_MOST_WINDINGS = 6


@dataclass
class End:
    resource: Resource
    connection: str
    """CIM's letters: `D`, `Y`, `Yn`, `Z`, `Zn`, `A`, or `I` for a single coil."""
    clock: int
    kv: float
    """Rated: between phases, or across a single coil."""
    kva: float
    effect: TapEffect
    coil: str = ""
    """The two conductors of a single-phase winding. `n` is its neutral, whether earthed or not."""
    r_ohm: float = 0.0

    @property
    def terminal(self) -> Resource:
        return self.resource.link("Terminal")

    @property
    def earthing_ohm(self) -> complex:
        return self.resource.pair("rground", "xground")

    @property
    def is_earthed(self) -> bool:
        stated = self.resource.flag("grounded")
        return self.connection != "D" and (self.connection in ("Yn", "Zn") if stated is None else stated)

    @property
    def neutral(self) -> str:
        """The conductor of its neutral: ground, or `n` where that floats or is earthed through an impedance."""
        is_floating = self.resource.flag("grounded") is False and self.connection in ("Y", "I")
        return "n" if is_floating or (self.is_earthed and self.earthing_ohm) else "g"

    @property
    def is_half_of_secondary(self) -> bool:
        return "n" in self.coil and "s" in self.resource.word("orderedPhases") + self.resource.word("phases")

    @property
    def lag_deg(self) -> float:
        return 30 * self.clock - self.effect.angle_deg

    @property
    def coil_kv(self) -> float:
        return self.kv if self.coil or self.connection == "D" else self.kv / SQRT3


@dataclass
class Unit:
    """A three-phase transformer or one tank of a bank. Per-unit values are on 1 MVA and the rated voltages."""

    ends: list[End]
    between_pu: dict[tuple[int, int], complex] = field(default_factory=dict)
    """The short-circuit impedance of each pair of windings."""
    zero_between_pu: dict[tuple[int, int], complex] = field(default_factory=dict)
    core_pu: complex = 0j
    """The admittance of the core: its loss, less j times its magnetising power."""

    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.combinations(range(len(self.ends)), 2))

    def resistances_pu(self) -> list[float]:
        """Shares the resistance of each pair out among the windings."""
        if len(self.ends) == 3:
            return [each.real for each in star_legs(self.between_pu)]
        first_pu = self.between_pu[0, 1].real / 2
        return [first_pu, *(self.between_pu[0, other].real - first_pu for other in range(1, len(self.ends)))]


def star_legs(between: dict[tuple[int, int], complex]) -> list[complex]:
    """Turns the impedances between three windings into the legs of the equivalent star."""
    half_sum = sum(between.values()) / 2
    return [half_sum - between[others] for others in ((1, 2), (0, 2), (0, 1))]


def _end(export: Export, resource: Resource, rating: Resource) -> End:
    kv, kva = rating.positive("ratedU") * export.kv_per_unit, export.kw(rating, "ratedS") or 0.0
    clock = round(rating.amount("phaseAngleClock")) % 12
    return End(resource, rating.word("connectionKind"), clock, kv, kva, tap_effect(export, resource))


def _numbered(owner: Resource, ends: Sequence[Resource]) -> list[Resource]:
    if not 2 <= len(ends) <= _MOST_WINDINGS:
        raise UnusableError(owner, f"should have from 2 to {_MOST_WINDINGS} ends, and has {len(ends)}")
    numbers = [each.number("endNumber") for each in ends if "endNumber" in each.values]
    if len(set(numbers)) < len(numbers):
        raise UnusableError(owner, "has two ends of one number")
    return in_order(sorted(ends, key=lambda each: -each.amount("ratedU")), "endNumber")


def _admittance(holder: Resource) -> complex:
    """Exporters disagree on the sign of `b`, but a core always draws reactive power."""
    return complex(abs(holder.amount("g")), -abs(holder.amount("b")))


def unit_of_ends(export: Export, transformer: Resource) -> Unit:
    graph = export.graph
    resources = _numbered(transformer, graph.referring(transformer, "PowerTransformerEnd", "PowerTransformer"))
    unit = Unit([_end(export, each, each) for each in resources])
    legs_pu, zero_legs_pu = [], []
    for index, end in enumerate(unit.ends):
        own, effect = end.resource, end.effect
        star = own.link("StarImpedance") or own
        legs_pu.append(complex(star.amount("r") * effect.r_factor, star.amount("x") * effect.x_factor) / end.kv**2)
        zero_legs_pu.append(star.pair("r0", "x0") / end.kv**2)
        core = graph.first(own, "TransformerCoreAdmittance", "TransformerEnd") or own.link("CoreAdmittance") or own
        unit.core_pu += _admittance(core) * effect.y_factor * end.kv**2
        for mesh in graph.referring(own, "TransformerMeshImpedance", "FromTransformerEnd"):
            for other in (resources.index(each) for each in mesh.links("ToTransformerEnd") if each in resources):
                pair = min(index, other), max(index, other)
                unit.between_pu[pair] = mesh.pair("r", "x") / end.kv**2
                unit.zero_between_pu[pair] = mesh.pair("r0", "x0") / end.kv**2
    if not unit.between_pu and len(resources) <= 3:
        for one, other in unit.pairs():
            unit.between_pu[one, other] = legs_pu[one] + legs_pu[other]
            unit.zero_between_pu[one, other] = zero_legs_pu[one] + zero_legs_pu[other]
    for end in (each for each in unit.ends if each.effect.x_ohm and list(unit.between_pu) == [(0, 1)]):
        unit.between_pu[0, 1] = complex(unit.between_pu[0, 1].real, (end.effect.x_ohm or 0) / end.kv**2)
    return _complete(transformer, unit)


def unit_of_tank(export: Export, tank: Resource) -> Unit:
    graph = export.graph
    resources = _numbered(tank, graph.referring(tank, "TransformerTankEnd", "TransformerTank"))
    sheet = graph.datasheet(tank, "TransformerTankInfo")
    ratings = in_order(graph.referring(sheet, "TransformerEndInfo", "TransformerTankInfo"), "endNumber")
    if len(ratings) != len(resources):
        raise UnusableError(tank, f"has {len(resources)} ends, and the export has the ratings of {len(ratings)}")
    unit = Unit([_end(export, *pair) for pair in zip(resources, ratings, strict=True)])
    for end, rating in zip(unit.ends, ratings, strict=True):
        end.coil, end.r_ohm = _coil(end), rating.amount("r")
    for index, (end, rating) in enumerate(zip(unit.ends, ratings, strict=True)):
        for test in graph.referring(rating, "ShortCircuitTest", "EnergisedEnd"):
            shorted = [ratings.index(each) for each in test.links("GroundedEnds")[:_MOST_WINDINGS] if each in ratings]
            if len(shorted) == 1:
                pair = min(index, *shorted), max(index, *shorted)
                unit.between_pu[pair] = _tested_pu(export, test, end, unit.ends[shorted[0]])
        if test := graph.first(rating, "NoLoadTest", "EnergisedEnd"):
            loss_mw = test.amount("loss") / 1000
            open_mva = test.amount("excitingCurrent") / 100 * (export.kw(test, "basePower") or end.kva) / 1000
            unit.core_pu = complex(loss_mw, -math.sqrt(max(open_mva**2 - loss_mw**2, 0)))
    if len({bool(end.coil) for end in unit.ends}) > 1:
        raise UnusableError(tank, "has both single-phase and three-phase ends")
    return _complete(tank, unit)


def _tested_pu(export: Export, test: Resource, energised: End, shorted: End) -> complex:
    """The test gives the impedance's magnitude. Its resistance is the windings', or else follows from the loss."""
    z_pu = test.required("leakageImpedance") / energised.kv**2
    r_pu = sum(end.r_ohm / end.kv**2 for end in (energised, shorted))
    if not r_pu and test.amount("loss"):
        r_pu = test.amount("loss") / 1000 / ((export.kw(test, "basePower") or energised.kva) / 1000) ** 2
    return complex(r_pu, math.sqrt(z_pu**2 - r_pu**2) if z_pu > r_pu else z_pu)


def _coil(end: End) -> str:
    """CIM100 orders a coil's conductors. Earlier versions list them, and turn it round by a flag or by its clock."""
    ordered = conductors(end.resource, "orderedPhases")
    coil = ordered or conductors(end.resource, "phases") or conductors(end.terminal, "phases") or "abc"
    phases = coil.replace("n", "")
    if len(phases) == 3:
        return ""
    if not phases or len(coil) > 2:
        raise UnusableError(end.resource, "should be one coil, or three phases; export each coil as a tank", "phases")
    if len(coil) == 1:
        coil = delta_leg(coil) if end.connection == "D" else coil + "n"
    is_reversed = not ordered and (end.resource.flag("reversed") or end.clock == 6)
    return coil[::-1] if is_reversed else coil


def _complete(owner: Resource, unit: Unit) -> Unit:
    if sorted(unit.between_pu) != unit.pairs():
        raise UnusableError(owner, "should have one impedance or short-circuit test for each pair of its windings")
    return unit
