"""The plant's load flow for an unbalanced network: the original script in OpenDSS, with its controls on."""

from dataclasses import replace

import numpy as np

from tests.support.field import ALL_CONTROLS
from tests.support.field.in_opendss import OpenDssField


class OpenDssFlow:
    def __init__(self, site):
        self._site, self._field, network = site, OpenDssField(site.script), site.network
        limits, loads = self._field.limits(ALL_CONTROLS), self._field.engine.Loads
        at = {name: number for number, name in enumerate(limits.loads)}
        self._load_order = [at[f"load.{each.id.lower()}"] for each in network.loads]
        self.limits = replace(limits, loads=[f"load {each.id}" for each in network.loads], load_kw=site.load_kw)
        self._voltmeter_at = {name: number for number, name in enumerate(limits.nodes)}
        self._devices = {f"transformer.{each.id.lower()}": ("tap", each.id) for each in network.transformers}
        self._devices |= {f"capacitor.{each.id.lower()}": ("capacitor", each.id) for each in network.capacitors}
        self._opened, self._stated = site.sections.normally_open, []
        for each in network.loads:
            loads.Name(each.id)
            self._stated.append((loads.kW(), loads.kvar()))
        self._set_kva = site.load_kw + 1j * site.load_kvar

    def positions(self):
        return {self._devices[name]: position for name, position in self._field.positions().items()}

    def do(self, step):
        self._field.do(step)

    def solve(self, opened, lost_sources, load_kw, load_kvar, generator_kw):
        assert not lost_sources and not len(generator_kw), "these feeders have one source, and no generator"
        field, site, loads = self._field, self._site, self._field.engine.Loads
        for name in sorted(opened ^ self._opened):
            field.set_open(field.switch(name), name in opened)
        for at in np.flatnonzero(load_kw + 1j * load_kvar != self._set_kva):
            loads.Name(site.network.loads[at].id)
            loads.kW(self._stated[at][0] * load_kw[at] / (site.load_kw[at] or 1))
            loads.kvar(self._stated[at][1] * load_kvar[at] / (site.load_kvar[at] or 1))
        self._opened, self._set_kva, self._state = frozenset(opened), load_kw + 1j * load_kvar, field.settle()
        return replace(self._state, fed_share=self._state.fed_share[self._load_order])

    def measure(self, point):
        element, name, quantity, phase = point
        node, engine = " abc".index(phase or " "), self._field.engine
        if element == "bus":
            return float(np.nan_to_num(self._state.v_pu[self._voltmeter_at[f"{name.lower()}.{node}"]]))
        engine.Circuit.SetActiveElement({"branch": "line", "load": "load", "source": "vsource"}[element] + f".{name}")
        if quantity == "current_a":
            return engine.CktElement.CurrentsMagAng()[2 * engine.CktElement.NodeOrder().index(node)]
        return engine.CktElement.TotalPowers()[quantity == "q_kvar"] * (-1 if element == "source" else 1)
