"""A state of the network, as the commands that bring its OpenDSS model there."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from algorithms.model import BankControl, ErrorCode, Generator, Network, Problem, Regulator, Switch, TiepointError

_CLASSES = r"(Line|Transformer|Reactor|Capacitor|Generator|PVSystem|Storage)\.(.+)"


def write_commands(before: Network, after: Network, facts: Mapping[str, Mapping[str, Any]]) -> str:
    """`facts` is what the import saw and the model does not keep, by `collection/id`."""
    return "\n".join(_Script(before, after, facts).lines()) + "\n"


def _check_name(name: str, element: str) -> str:
    if not name.isprintable() or re.search(r"""[\s"'=,!|()\[\]{}]|//|/\*""", name):
        problem = Problem("cannot be a name in OpenDSS", element=element, id=name, field="id")
        raise TiepointError(ErrorCode.UNSUPPORTED, problem)  # It would be read as further commands.
    return name


def _local_controls(network: Network) -> dict[tuple[str, str], Regulator | BankControl]:
    """By the collection and the id of the device."""
    regulators = {("transformers", each.id): each.tap.automatic for each in network.transformers if each.tap}
    banks = {("capacitors", each.id): each.automatic for each in network.capacitors}
    return {device: control for device, control in (*regulators.items(), *banks.items()) if control}


class _Script:
    def __init__(self, before: Network, after: Network, facts: Mapping[str, Mapping[str, Any]]) -> None:
        self._before, self._after, self._facts = before, after, facts

    def _changed(self, collection: str) -> Iterator[Any]:
        pairs = zip(getattr(self._before, collection), getattr(self._after, collection), strict=True)
        return (new for old, new in pairs if old != new)

    def _fact(self, collection: str, element_id: str, name: str) -> Any:
        return self._facts.get(f"{collection}/{element_id}", {}).get(name)

    def _name(self, collection: str, element_id: str, usual_class: str) -> str:
        _check_name(element_id, usual_class.lower())
        if re.fullmatch(_CLASSES, element_id):
            return element_id
        return f"{self._fact(collection, element_id, 'class') or usual_class}.{element_id}"

    def lines(self) -> Iterator[str]:
        yield "! The state that Tiepoint advises. Run it once the model is compiled and solved."
        yield from self._controls()
        for switch in self._changed("switches"):
            yield from self._switch(switch)
        for collection, kind in (("lines", "Line"), ("transformers", "Transformer")):
            out = (each for each in self._changed(collection) if not each.in_service)
            yield from (f"Disable {self._name(collection, each.id, kind)}" for each in out)
        for unit in self._after.transformers:
            if tap := unit.tap:
                name = self._name("transformers", unit.id, "Transformer")
                yield f"Edit {name} Wdg={1 + (tap.side == 'to')} Tap={tap.factor(tap.position):.10g}"
        # Editing a CapControl can close its bank, so each controlled bank's state is stated after it.
        for bank in dict.fromkeys([*self._changed("capacitors"), *(c for c in self._after.capacitors if c.automatic)]):
            unequal = self._fact("capacitors", bank.id, "states")
            states = [each * bank.position for each in unequal or ()] or [
                step < bank.position for step in range(bank.steps)
            ]
            yield f"Close {(name := self._name('capacitors', bank.id, 'Capacitor'))} 1"
            yield f"Edit {name} States=[{' '.join(str(int(each)) for each in states)}]"
            if bank.automatic and not bank.position:
                yield f"Open {name} 1"  # A CapControl takes a bank for off only if its terminal is open.
        for load in self._changed("loads"):
            name = self._name("loads", load.id, "Load")
            growth = self._fact("loads", load.id, "growth") or 1  # Even a fixed load grows with the year.
            yield f"Edit {name} Status=Fixed kW={load.p_kw / growth:.10g} kvar={load.q_kvar / growth:.10g}"
        yield from map(self._generator, self._changed("generators"))
        for old, new in zip(self._before.sources, self._after.sources, strict=True):
            if old != new:
                stated_pu = self._fact("sources", new.id, "pu") or old.v_pu
                yield f"Edit {self._name('sources', new.id, 'Vsource')} pu={stated_pu * new.v_pu / old.v_pu:.10g}"
        yield "Solve"

    def _controls(self) -> Iterator[str]:
        """Leaves running the controls that the model runs, and holds those that it takes as standing still."""
        before, after = _local_controls(self._before), _local_controls(self._after)
        if all(control.mode == "manual" for control in after.values()):
            yield "Set ControlMode=Off"
        else:
            yield "Set ControlMode=Static MaxControlIter=1000"
            frozen = self._fact("circuit", "", "frozen_controls") or ()
            yield from (f"Disable {_check_name(name, 'control')}" for name in frozen)
        for (collection, device), control in after.items():
            old, name = before[collection, device], self._fact(collection, device, "control")
            if name is None and control != old:
                message = "the name of its control in OpenDSS is not known; export from the .dss script itself"
                raise TiepointError(ErrorCode.UNSUPPORTED, Problem(message, element="device", id=device))
            if name is None or (control == old and control.mode == "automatic"):
                continue
            edit = f"Edit {_check_name(name, 'control')} Enabled={'Yes' if control.mode == 'automatic' else 'No'}"
            if isinstance(control, Regulator) and isinstance(old, Regulator):
                if control.v_pu != old.v_pu:
                    edit += f" VReg={control.v_pu * self._fact(collection, device, 'relay_v'):.10g}"
                if control.mode == "automatic" and self._fact(collection, device, "is_held"):
                    edit += f" MaxTapChange={control.max_steps_at_once}"
            yield edit

    def _switch(self, switch: Switch) -> Iterator[str]:
        is_on_transformer = any(each.id == switch.branch for each in self._after.transformers)
        name = self._name("lines", switch.branch or switch.id, "Transformer" if is_on_transformer else "Line")
        if switch.state == "closed":
            yield f"Enable {name}"
        for terminal in {"both": (1, 2), "from": (1,), "to": (2,)}[switch.end]:
            yield f"{'Close' if switch.state == 'closed' else 'Open'} {name} {terminal}"

    def _generator(self, unit: Generator) -> str:
        name, power = self._name("generators", unit.id, "Generator"), f"kvar={unit.q_kvar:.10g}"
        if pmpp_kw := self._fact("generators", unit.id, "pmpp_kw"):
            [old] = (each for each in self._before.generators if each.id == unit.id)
            more_sun = " Irradiance=10" * (unit.p_kw > old.p_kw + 1e-3)  # A reading found more than the model gives.
            return f"Edit {name}{more_sun} %Pmpp={100 * unit.p_kw / pmpp_kw:.10g} {power}"
        if name.startswith("Storage."):
            return f"Edit {name} kW={unit.p_kw:.10g} {power}"
        return f"Edit {name} Model=1 Status=Fixed kW={unit.p_kw:.10g} {power}"
