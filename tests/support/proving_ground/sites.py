"""The networks of the proving ground: the model that the daemon is given, and the load flow of the plant."""

import functools
import importlib.metadata
import json
import os
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tests.support.networks import ROOT, SHARED, load
from tests.support.proving_ground.sections import Sections

# How often each is drawn. The costly ones are rare, so that a thousand scenarios take minutes.
WEIGHTS = {
    "two_substations": 63,
    "mv_oberrhein": 16,
    "simbench": 10,
    "kraftringen533": 7,
    "123Bus": 3.5,
    "MAGC513": 0.5,
}
IN_SHARED = {
    "kraftringen533": SHARED / "networks/kraftringen533",
    "123Bus": SHARED / "opendss/123Bus/IEEE123Switches.dss",
    "MAGC513": SHARED / "cemig/MAGC513/Master.dss",
}
SIMBENCH_CODE = "1-MV-urban--0-sw"


@dataclass(frozen=True, eq=False)
class Site:
    name: str
    network: object
    sections: Sections
    load_kw: np.ndarray
    load_kvar: np.ndarray
    capacity_kw: np.ndarray
    """Of each generator in the model."""
    script: Path | None
    """For an unbalanced network."""

    def new_flow(self):
        if self.script:
            from tests.support.proving_ground.in_opendss import OpenDssFlow

            return OpenDssFlow(self)
        from tests.support.proving_ground.in_pgm import PgmFlow

        return PgmFlow(self)


def _mv_oberrhein():
    import pandapower.networks

    return pandapower.networks.mv_oberrhein()


def _simbench():
    import simbench

    net = simbench.get_simbench_net(SIMBENCH_CODE)
    del net["profiles"]
    return net


def _saved(name, package, build):
    """pandapower takes ten seconds to import and to build a network, so its own file is kept between runs."""
    file = ROOT / "build" / "proving_ground" / f"{name}-{importlib.metadata.version(package)}.json"
    if not file.exists():
        import pandapower

        file.parent.mkdir(parents=True, exist_ok=True)
        with warnings.catch_warnings(action="ignore"):
            pandapower.to_json(build(), str(draft := file.with_suffix(f".{os.getpid()}.json")))
        draft.replace(file)
    return file


def _capacity_kw(file, network):
    """From pandapower's own table, where a `scaling` of 0 does not hide it."""
    table = json.loads(json.loads(file.read_text())["_object"]["sgen"]["_object"])
    at = table["columns"].index("p_mw")
    by_id = {str(index): 1000 * row[at] for index, row in zip(table["index"], table["data"], strict=True)}
    return [by_id.get(unit.id, 0.0) for unit in network.generators]


@functools.cache
def site_named(name):
    if name == "mv_oberrhein":
        file = _saved(name, "pandapower", _mv_oberrhein)
    elif name == "simbench":
        file = _saved(SIMBENCH_CODE, "simbench", _simbench)
    else:
        file = IN_SHARED.get(name) or ROOT / "tests" / "reports" / f"{name}.json"
    network = load(file)
    is_pandapower = name in ("mv_oberrhein", "simbench")
    return Site(
        name,
        network,
        Sections(network),
        np.array([each.p_kw for each in network.loads]),
        np.array([each.q_kvar for each in network.loads]),
        np.array(_capacity_kw(file, network) if is_pandapower else [unit.p_kw for unit in network.generators]),
        file if file.suffix.lower() == ".dss" else None,
    )
