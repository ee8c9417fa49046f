"""Network and readings files. Import these names from here: the modules below are internal."""

import os
from pathlib import Path

from adapters.formats.cim import read_cim
from adapters.formats.cim.files import CIM_SUFFIXES, cim_files_in
from adapters.formats.draft import LoadedNetwork
from adapters.formats.examples import example_names, load_example
from adapters.formats.kinds import NETWORKS, Kind, expecting, holds_tables, reads, recognise
from adapters.formats.matpower import read_matpower
from adapters.formats.native import from_document, network_schema, to_json
from adapters.formats.opendss import read_opendss
from adapters.formats.pandapower.tables import is_pandapower
from adapters.formats.readings import LoadedReadings, load_readings
from adapters.formats.tables import read_table_folder, read_table_workbook
from adapters.formats.text import parse_json, read_text, read_toml, unreadable, write_whole
from adapters.formats.workbooks import WORKBOOK_SUFFIXES
from algorithms.model import ErrorCode, Network, PlacementStudy, TiepointError

__all__ = [
    "LoadedNetwork", "LoadedReadings", "example_names", "load_network", "load_placement_study",
    "load_readings", "network_name",
    "network_schema", "save_network",
]  # fmt: skip


def network_name(source: Path | str) -> str:
    """A network is named after its file or folder."""
    path = Path(os.path.normpath(Path(source).absolute()))
    return path.name if path.is_dir() else path.stem


def load_network(source: Path | str) -> LoadedNetwork:
    """Read a path in any supported format or, if there is no such path, a bundled example. Raises `TiepointError`."""
    path = Path(source)
    try:
        exists, is_folder = path.exists(), path.is_dir()
    except OSError as error:
        raise unreadable(path, f"cannot be read: {error.strerror}") from None
    if not exists:
        if str(source) in example_names():
            return LoadedNetwork(load_example(str(source)))
        raise unreadable(source, f"no such file or folder, and not a bundled example ({', '.join(example_names())})")
    if is_folder:
        is_cim = not holds_tables(path) and cim_files_in(path)
        return (read_cim if is_cim else read_table_folder)(path, network_name(path))
    with expecting("a network", path, *NETWORKS):
        return _read_file(path)


def _read_file(path: Path) -> LoadedNetwork:
    suffix, name = path.suffix.lower(), network_name(path)
    if suffix == ".json":
        return _read_json(path, name)
    if suffix == ".dss":
        return read_opendss(path, name)
    if suffix == ".m":
        return read_matpower(path, name)
    if suffix in WORKBOOK_SUFFIXES:
        return read_table_workbook(path, name)
    if suffix in CIM_SUFFIXES or Kind.CIM in recognise(path):
        return read_cim(path, name)
    hint = (
        "give the folder that holds the tables"
        if suffix == ".csv"
        else "use .json, .dss, .m, .xlsx, CIM as .xml or .zip, or a folder of CSV tables or CIM files"
    )
    raise unreadable(path, f"is not in a known format; {hint}")


def _read_json(path: Path, name: str) -> LoadedNetwork:
    warnings: list[str] = []
    try:
        document = parse_json(read_text(path, warnings))
        if not is_pandapower(document):
            return LoadedNetwork(from_document(document), tuple(warnings))
        from adapters.formats.pandapower.reading import (
            read_pandapower,  # It needs the kernels, which are slow to import.
        )

        return read_pandapower(document, str(path), name)
    except TiepointError as error:
        raise error.in_file(str(path)) from None


def save_network(network: Network, path: Path | str) -> None:
    """Write native JSON. An existing file is replaced only once the new one is whole."""
    write_whole(Path(path), to_json(network).encode())


@reads(Kind.STUDY)
def load_placement_study(path: Path | str) -> PlacementStudy:
    """Read a study file, in TOML or JSON. Raises `TiepointError`."""
    path = Path(path)
    try:
        text = read_text(path, [])
        if not text.strip():
            raise unreadable(path, "is empty; for the default study, give no file")
        is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
        return PlacementStudy.parse(parse_json(text) if is_json else read_toml(path, ErrorCode.INVALID_STUDY, []))
    except TiepointError as error:
        raise error.in_file(str(path)) from None
