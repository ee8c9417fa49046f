"""Internal. Write the state that a plan leads to, for the tool that the network came from."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from adapters.formats.draft import LoadedNetwork
from adapters.formats.native import to_json
from adapters.formats.opendss.writing import write_commands
from adapters.formats.pandapower.workbook import workbook_document
from adapters.formats.pandapower.writing import write_pandapower
from adapters.formats.text import parse_json, read_text, write_whole
from adapters.formats.workbooks import WORKBOOK_SUFFIXES, worksheets
from algorithms.model import ErrorCode, Network, Plan, Policy, Problem, Snapshot, TiepointError
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.normal_state import with_normal_state
from algorithms.state_estimation.estimate import estimate_state
from algorithms.switching.verifier import point_after_steps


def check_target(source: str, out: Path) -> None:
    if out.suffix.lower() not in (".json", ".dss"):
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem("an export's name ends in .json or .dss", file=str(out)))
    if out.exists() and Path(source).exists() and out.samefile(source):
        raise TiepointError(ErrorCode.CONFLICT, Problem("is the network's own file; export to another", file=str(out)))


def export_state(source: str, loaded: LoadedNetwork, snapshot: Snapshot, plan: Plan, out: Path) -> None:
    """With the loads as the snapshot's readings have them."""
    check_target(source, out)
    before = loaded.network
    after = _network_at(before, _point_after(snapshot, plan), plan.restoration.faulted if plan.restoration else ())
    if out.suffix.lower() == ".dss":
        text = write_commands(before, after, loaded._facts)
    elif loaded._format == "pandapower":
        is_workbook = (path := Path(source)).suffix.lower() in WORKBOOK_SUFFIXES
        document = workbook_document(worksheets(path)) if is_workbook else parse_json(read_text(path, []))
        text = write_pandapower(document, before, after)
    else:
        text = to_json(after)
    write_whole(out, text.encode())


def _point_after(snapshot: Snapshot, plan: Plan) -> OperatingPoint:
    network, point = snapshot.network, estimate_state(snapshot, Policy()).point
    switches = compile_network(network).index_of["switch"]
    if unknown := [Problem("unknown switch", element="switch", id=name) for name in plan.open if name not in switches]:
        raise TiepointError(ErrorCode.INVALID_REQUEST, unknown)
    closed = point.switch_closed | True
    closed[[switches[name] for name in plan.open]] = False
    return replace(point_after_steps(network, point, plan.actions), switch_closed=closed)


def _network_at(network: Network, point: OperatingPoint, faulted: tuple[str, ...]) -> Network:
    def power(kva: complex) -> dict[str, Any]:
        return {"p_kw": kva.real, "q_kvar": kva.imag}

    def service(branch: Any) -> dict[str, Any]:
        return {"in_service": branch.in_service and branch.id not in faulted}

    network = with_normal_state(network, point)
    outputs = zip(network.generators, point.generator_kva.tolist(), point.generator_v_pu.tolist(), strict=True)
    updates: dict[str, list[dict[str, Any]]] = {
        "lines": list(map(service, network.lines)),
        "transformers": list(map(service, network.transformers)),
        "sources": [{"v_pu": each} for each in point.source_v_pu.tolist()],
        "loads": list(map(power, point.load_kva.tolist())),
        "generators": [power(kva) | {"v_pu": each.v_pu and v_pu} for each, kva, v_pu in outputs],
    }
    return network.model_copy(
        update={
            name: tuple(each.model_copy(update=new) for each, new in zip(getattr(network, name), own, strict=True))
            for name, own in updates.items()
        }
    )
