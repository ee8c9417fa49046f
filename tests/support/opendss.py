"""OpenDSS as a judge, on the original script and none of the importer."""

import numpy as np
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


def node_voltages(flow):
    return {f"{bus.id.lower()}.{' abcn'.index(phase)}": v_pu for bus in flow.buses for phase, v_pu in bus.v_pu.items()}
