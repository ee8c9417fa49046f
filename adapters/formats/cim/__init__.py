"""Internal. CIM RDF/XML: the unbalanced distribution profile and CGMES, as a file, a folder or a zip."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from adapters.formats.cim.export import Export
from adapters.formats.cim.files import find_documents
from adapters.formats.cim.graph import Graph, UnusableError
from adapters.formats.cim.rdf import read_graph
from adapters.formats.cim.reading import EQUIPMENT, NetworkReader
from adapters.formats.cim.unread import unread_classes
from adapters.formats.draft import Draft, LoadedNetwork
from adapters.formats.text import unreadable
from algorithms.model import ErrorCode, Problem, Reading, TiepointError


def read_cim(path: Path, name: str) -> LoadedNetwork:
    """Raises `TiepointError`, with the file, the line and the mRID of each object that cannot be used."""
    warnings: list[str] = []
    graph = read_graph(find_documents(path, warnings), warnings)
    _require_equipment(path, graph, warnings)
    draft = Draft(str(path), name)
    try:
        with np.errstate(all="raise", under="ignore"):
            export = Export(graph, draft)
            reader = NetworkReader(export)
            reader.run()
    except UnusableError as error:
        raise TiepointError(ErrorCode.INVALID_NETWORK, [*draft.problems, error.problem]) from None
    export.stop_at_problems()
    if not reader.sources:
        message = "has no source in service: no EnergySource, external network, reference machine or feeder head"
        raise TiepointError(ErrorCode.INVALID_NETWORK, Problem(message, str(path)))
    loaded = draft.finish()
    present = tuple(
        Reading(element="switch", id=switch, quantity="state", value=state)
        for switch, state in reader.present_states.items()
    )
    from adapters.formats.cim.solved_state import check_solved_state  # It needs the kernels, which are slow to import.

    notes = export.notes() + unread_classes(graph, reader.topology)
    if present:
        notes.append(
            "studies start from the exported states, but the daemon from the normal ones, until it has readings"
        )
    notes += check_solved_state(loaded.network, present, reader.topology)
    warnings += [f"{path}: {note}" for note in notes]
    return replace(loaded, warnings=tuple(warnings), readings=present, _format="cim")


def _require_equipment(path: Path, graph: Graph, warnings: list[str]) -> None:
    if not graph.by_kind:
        raise unreadable(path, "; ".join(["holds no CIM objects", *warnings[:3]]))
    if graph.has("TransformerWinding"):
        message = "is of CIM version 14 or older; export it as CGMES 2.4 or 3.0, or as CIM100"
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem(message, str(path)))
    terminals = graph.all("Terminal")
    if not graph.has(*EQUIPMENT) or not any(each.link("ConductingEquipment") for each in terminals):
        raise unreadable(path, "describes no equipment; give the folder or the zip with all profiles, EQ among them")
    if not any(each.link("ConnectivityNode") or each.link("TopologicalNode") for each in terminals):
        raise unreadable(path, "does not say what is connected; give the folder or the zip with the TP file too")
