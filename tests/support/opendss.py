"""OpenDSS as a judge, on the original script and none of the importer."""

import numpy as np
import pytest
from opendssdirect import dss as shared_engine

FEEDERS = {
    "4Bus-DY-Bal/4Bus-DY-Bal.DSS": 569.021,
    "4Bus-YD-Bal/4Bus-YD-Bal.DSS": 567.705,
    "4Bus-OYOD-UnBal/4bus-OYOD-UnBal.dss": 387.851,
    "13Bus/IEEE13Nodeckt.dss": 112.391,
    "34Bus/ieee34Mod1.dss": 273.513,
    "37Bus/ieee37.dss": 152.345,
    "123Bus/IEEE123Switches.dss": 95.978,
    "8500-Node/Master-unbal.dss": 1274.462,
    "9500-Node/Master-unbal-initial-config.dss": 498.917,
}


class OpenDss:
    """Solved with its controls settled, then frozen."""

    def __init__(self, script):
        self.engine = shared_engine.NewContext()
        self.engine.Basic.AllowChangeDir(False)
        self.run(
            f'redirect "{script}"',
            "set maxiterations=200 maxcontroliter=200",
            "solve",
            "set controlmode=off tolerance=1e-8",
        )

    def run(self, *commands):
        for command in (*commands, "solve"):
            self.engine.Text.Command(command)
        assert self.engine.Solution.Converged()

    def carry_out(self, actions):
        commands, solar = [], set(self.engine.PVsystems.AllNames())

        for action in actions:
            name = action.device
            if action.kind == "generator" and name.lower() in solar:
                self.engine.PVsystems.Name(name)
                share_pct = 100 * action.p_kw / self.engine.PVsystems.Pmpp()
                commands.append(f"edit PVSystem.{name} %pmpp={share_pct} kvar={action.q_kvar}")
            elif action.kind == "capacitor":
                commands.append(f"edit Capacitor.{name} states=[{action.position}]")
            elif action.kind == "tap":
                self.engine.Transformers.Name(name)
                self.engine.Transformers.Wdg(2)
                unit = self.engine.Transformers
                unit.Tap(1 + action.position * (unit.MaxTap() - unit.MinTap()) / unit.NumTaps())
            elif action.kind == "generator":
                commands.append(f"edit Generator.{name} model=1 kw={action.p_kw} kvar={action.q_kvar}")
            else:
                commands += [f"enable Line.{name}", *(f"{action.kind} Line.{name} {terminal}" for terminal in (1, 2))]
        self.run(*commands)

    @property
    def loss_kw(self):
        return self.engine.Circuit.Losses()[0] / 1000

    @property
    def v_pu(self):
        circuit = self.engine.Circuit
        return dict(zip(circuit.AllNodeNames(), circuit.AllBusMagPu(), strict=True))

    @property
    def v_between_phases_pu(self):
        values = []
        for bus in self.engine.Circuit.AllBusNames():
            self.engine.Circuit.SetActiveBus(bus)
            values += list(np.abs(np.array(self.engine.Bus.puVLL()).view(complex)))
        return np.array(values)

    @property
    def loading_pct(self):
        elements = self.engine.PDElements
        return dict(zip(map(str.lower, elements.AllNames()), elements.AllPctNorm(), strict=True))


def node_voltages(flow):
    return {f"{bus.id.lower()}.{' abcn'.index(phase)}": v_pu for bus in flow.buses for phase, v_pu in bus.v_pu.items()}


def assert_kept_in_opendss(judge, plan, drift_pct=0.1):
    """The promised loss, every live node still live, no new violation, and none of the old ones worse."""
    v_before, pct_before = judge.v_pu, judge.loading_pct
    judge.carry_out(plan.actions)
    v_after = judge.v_pu
    assert judge.loss_kw == pytest.approx(plan.after.loss_kw, rel=1e-3)
    assert all(0.9 <= v_after[node] <= 1.1 for node, v_pu in v_before.items() if v_pu > 0.5)
    assert all(pct <= max(100, pct_before[name] + drift_pct) for name, pct in judge.loading_pct.items())
