"""Internal. Picks the tap changer of a transformer that the model moves, and gives it its voltage control."""

from collections.abc import Sequence

from adapters.formats.cim.controls import Controls, NoControlError, base_of, is_switched_on, validated, voltage_bases
from adapters.formats.cim.export import SQRT3, Export, Fields, first_stated
from adapters.formats.cim.graph import Resource
from adapters.formats.cim.phases import phases_of
from adapters.formats.cim.topology import Topology
from adapters.formats.cim.windings import End
from algorithms.model import Regulator

SIDES = ("from", "to")
_LOW_VOLTAGE_KV, _RELAY_V = 1.0, 120.0
_LEAST_BAND_STEPS = 1.2
_HIGHEST_TAP_PU = 1.099  # Where no limit is set, OpenDSS writes the voltage of the highest tap as the limit.


class Regulators:
    def __init__(self, export: Export, topology: Topology, controls: Controls) -> None:
        self._export, self._topology, self._controls = export, topology, controls

    def tap(self, ends: Sequence[End], coils: Sequence[Sequence[str]] = (), star_kv: float = 0.0) -> Fields | None:
        """Any other tap changer is held where it stands.

        `coils` are given for a transformer that is modelled coil by coil, and `star_kv` for one leg of a star.
        """
        movable = [end for end in ends[:2] if end.effect.tap]
        tapped = max(movable, key=lambda end: _rank(end.effect.changer), default=None)
        for end in (each for each in ends if each.effect.tap and each is not tapped):
            self._export.note("held where they stand, as second tap changers or on a third winding", end.effect.changer)
            end.effect.tap = {}
        if tapped is None:
            return None
        changer, tap = tapped.effect.changer, tapped.effect.tap | {"side": SIDES[tapped is not ends[0]]}
        control = changer.link("TapChangerControl")
        if not first_stated(changer.flag("ltcFlag"), bool(control)):
            return tap | {"control": "fixed"}
        if min(self._topology.kv(self._topology.bus(end.terminal)) for end in ends) <= _LOW_VOLTAGE_KV:
            tap["control"] = "local" if control else "fixed"
        try:
            return tap | {"automatic": self._automatic(tapped, ends, coils, star_kv) if control else None}
        except NoControlError as error:
            return tap | (self._controls.without_control(changer, error) if is_switched_on(changer, control) else {})

    def _automatic(self, tapped: End, ends: Sequence[End], coils: Sequence[Sequence[str]], star_kv: float) -> Fields:
        """It regulates the winding on whose side it senses, and otherwise the `to` side."""
        changer, topology = tapped.effect.changer, self._topology
        control, buses = changer.link("TapChangerControl"), [topology.bus(end.terminal) for end in ends[:2]]
        if control.word("mode") != "voltage":
            raise NoControlError("regulates something other than voltage")
        named = topology.bus(control.link("Terminal"))
        near = [index for index, bus in enumerate(buses) if bus is named]
        near = near or [index for index, bus in enumerate(buses) if topology.zones.of(bus) is topology.zones.of(named)]
        index = near[-1] if near else len(buses) - 1
        bus, rated_kv = buses[index], ends[index].coil_kv if coils else ends[index].kv
        sensed = self._controls.sensed_bus(control, bus)
        if self._controls.is_held_in_place_of_another(sensed):
            raise NoControlError("regulates a bus that a machine is taken to hold")
        fields: Fields = {"side": SIDES[index], "rated_kv": rated_kv}
        if star_kv and not near:
            if sensed is bus:
                raise NoControlError("names no terminal")
            fields = {"side": "to", "rated_kv": rated_kv * star_kv / topology.kv(bus)}
        if (
            coils
            and len(coils[index]) > 1
            and phases_of(control, "monitoredPhase") in [each[0] for each in coils[index]]
        ):
            fields["phase"] = phases_of(control, "monitoredPhase")
        step_pu = abs(tapped.effect.tap["step_pct"]) / 100 * tapped.effect.ratio_at_zero
        relay = _Relay(self._export, changer, rated_kv * topology.kv(sensed) / topology.kv(bus), step_pu)
        fields |= relay.forward() | (relay.reverse() if sensed is bus else {"remote_bus": sensed.id})
        if sensed is not bus and (fields["ldc_r_ohm"] or fields["ldc_x_ohm"]):
            raise NoControlError("has line-drop compensation, and yet senses another bus")
        validated(Regulator, fields)
        return fields


def _rank(changer: Resource) -> tuple[bool, bool]:
    return bool(changer.link("TapChangerControl")), bool(changer.flag("ltcFlag"))


class _Relay:
    """The settings of a tap changer's control, in per unit of the voltage that it senses and in primary ohms."""

    def __init__(self, export: Export, changer: Resource, rated_kv: float, step_pu: float) -> None:
        self._export, self._changer, self._step_pu = export, changer, step_pu
        self._control, sheet = changer.link("TapChangerControl"), export.graph.datasheet(changer, "TapChangerInfo")
        pt_ratio, ct_a = (changer.amount(field) or sheet.amount(field) for field in ("ptRatio", "ctRating"))
        self._ohm_per_v = pt_ratio / ct_a if pt_ratio > 0 and ct_a > 0 else None
        self._target, bases = self._control.amount("targetValue"), voltage_bases(rated_kv, SQRT3 * rated_kv)
        if pt_ratio > 0:
            bases += [each / pt_ratio for each in bases]
        elif export.is_in_volts:
            bases.append(_RELAY_V)
        self._base = base_of(self._target, bases)

    def _settings(self, target: float, band: float, drop_v: complex) -> Fields:
        band_pu = abs(band) / self._base
        if band_pu < self._step_pu:
            self._export.note(f"their band is under one step, and is taken as {_LEAST_BAND_STEPS} steps", self._changer)
            band_pu = _LEAST_BAND_STEPS * self._step_pu
        drop_v = drop_v if self._control.flag("lineDropCompensation") else 0j
        if drop_v and not self._ohm_per_v:
            raise NoControlError("has line-drop compensation, but no ptRatio and ctRating")
        ldc_ohm = drop_v * (self._ohm_per_v or 0)
        return {"v_pu": target / self._base, "band_pu": band_pu, "ldc_r_ohm": ldc_ohm.real, "ldc_x_ohm": ldc_ohm.imag}

    def forward(self) -> Fields:
        control = self._control
        fields = self._settings(self._target, control.amount("targetDeadband"), control.pair("lineDropR", "lineDropX"))
        fields["mode"] = "automatic" if is_switched_on(self._changer, control) else "manual"
        if (delay_s := self._changer.amount("initialDelay")) > 0:
            fields["delay_s"] = delay_s
        limit_pu = (control.amount("limitVoltage") or control.amount("maxLimitVoltage")) / self._base
        return fields | ({"first_house_pu": limit_pu} if fields["v_pu"] < limit_pu < _HIGHEST_TAP_PU else {})

    def reverse(self) -> Fields:
        control = self._control
        if not control.flag("reversible"):
            return {}
        fields: Fields = {"reverse_delay_s": control.amount("reversingDelay")}
        if (threshold_kw := self._export.kw(control, "reversingPowerThreshold")) is not None:
            fields["reverse_threshold_kw"] = threshold_kw
        if control.flag("reverseToNeutral"):
            if self._changer.amount("neutralStep"):
                raise NoControlError("returns in reverse flow to a neutral that is not step 0")
            return fields | {"reverse": "neutral"}
        target = control.amount("reverseTargetValue") or self._target
        band = control.amount("reverseTargetDeadband") or control.amount("targetDeadband")
        settings = self._settings(target, band, control.pair("reverseLineDropR", "reverseLineDropX"))
        return fields | {"reverse": "regulate", "reverse_settings": settings}
