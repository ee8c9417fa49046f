"""Internal. Recognises a file that was given in the wrong place, and says where it belongs.

A file is looked at only once its reader has refused it, so a mistake here never keeps a good file out.
"""

import functools
import io
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum
from pathlib import Path
from typing import ParamSpec, TypeVar

from adapters.formats.cim.files import MOST_FILES, MOST_ZIP_BYTES, XML_SUFFIXES, ZIP_ENTRY_MARK, cim_files_in
from adapters.formats.sheets import normal_name
from adapters.formats.table_columns import TABLE_NAMES
from algorithms.model import Problem, TiepointError

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_HEAD_BYTES, _HEADER_ROWS = 2**14, 30
_AS_NETWORK = "give it as NETWORK, or upload it with POST /api/v1/convert"


class Kind(Enum):
    """What a file is, and what to do with it."""

    NETWORK = "a network", "give it as NETWORK, or send it with PUT /api/v1/networks/{id}"
    CIM = "a CIM export of a network", _AS_NETWORK
    PANDAPOWER = "a pandapower network", _AS_NETWORK
    MATPOWER = "a MATPOWER case", f"name it .m, and {_AS_NETWORK}"
    OPENDSS = "an OpenDSS script", "name it .dss and give it as NETWORK; `tiepoint convert` makes JSON to upload"
    TABLE = "a network in tables", "give its workbook or the folder of all tables as NETWORK, or upload them together"
    READINGS = (
        "a file of readings",
        "give it with --readings, or send it as JSON with POST /api/v1/networks/{id}/readings",
    )
    POINT_MAP = "a point map", "give it with --point-map, or send it with PUT /api/v1/networks/{id}/point-map"
    ADVICE = "an advice", "give it to `tiepoint export`, after its network"
    SETTINGS = "a file of settings", "give it with --config"
    STUDY = "a study of capacitor placement", "give it with --study"


NETWORKS = (Kind.NETWORK, Kind.CIM, Kind.PANDAPOWER, Kind.MATPOWER, Kind.OPENDSS, Kind.TABLE)
_SIGNS = {
    kind: re.compile(pattern, re.IGNORECASE | re.MULTILINE)
    for kind, pattern in {
        Kind.CIM: r"<(\w{1,20}:)?RDF\b",
        Kind.NETWORK: r'"format"\s*:\s*"tiepoint-network"',
        Kind.PANDAPOWER: r'"pandapowerNet"',
        Kind.ADVICE: r'"actions"\s*:\s*\[',
        Kind.READINGS: r'"readings"\s*:|"quantity"\s*:[^{}]{0,200}"value"\s*:',
        Kind.MATPOWER: r"^[ \t]*(function[ \t]+mpc\b|mpc\.(version|bus|baseMVA)[ \t]*=)",
        Kind.OPENDSS: r"^[ \t]*new[ \t]+\"?(object=)?(circuit|line|load|transformer|linecode)\.",
        Kind.STUDY: r"^[ \t]*(\[\[levels\]\]|levels[ \t]*=)",
        Kind.SETTINGS: r"^[ \t]*(\[(networks\.|policy\]|mqtt\])|(db|mqtt|interval_s)[ \t]*=)",
    }.items()
}
# A row is a header if it has one word of each group.
_HEADERS = (
    (Kind.READINGS, ({"element"}, {"quantity"}, {"value"})),
    (Kind.POINT_MAP, ({"element"}, {"quantity"}, {"topic", "tag"})),
    (Kind.READINGS, ({"time", "timestamp", "datetime"}, {"value"})),
    (Kind.TABLE, ({"from", "frombus"}, {"to", "tobus"})),
    (Kind.TABLE, ({"id"}, {"kv", "stepkvar", "pmaxkw"})),
)


def recognise(content: Path | bytes) -> list[Kind]:
    """Lists what a file may be, the likeliest first. It goes by the first few pages, whatever the name."""
    try:
        if isinstance(content, Path) and content.is_dir():
            return [Kind.TABLE] if holds_tables(content) else [Kind.CIM] if cim_files_in(content) else []
        if isinstance(content, Path) and not content.is_file():  # A pipe would wait for ever.
            return []
        with content.open("rb") if isinstance(content, Path) else io.BytesIO(content) as stream:
            head = stream.read(_HEAD_BYTES)
            return _of_zip(head + stream.read(MOST_ZIP_BYTES)) if head.startswith(b"PK\x03\x04") else _of_text(head)
    except Exception:  # Whatever is wrong with it, its own reader has said so already.
        return []


def holds_tables(folder: Path) -> bool:
    return any(TABLE_NAMES.get(normal_name(each.stem)) == "buses" for each in folder.glob("*.[cC][sS][vV]"))


def _of_text(head: bytes) -> list[Kind]:
    text = head.replace(b"\0", b"").decode("ascii", errors="ignore")  # Every sign is ASCII, in any encoding.
    rows = [] if text.lstrip().startswith(("{", "[", "<")) else text.splitlines()[:_HEADER_ROWS]
    by_header = [kind for row in rows for kind in _of_header(re.split("[,;\t|]", row))]
    return [kind for kind, sign in _SIGNS.items() if sign.search(text)] + by_header


def _of_header(cells: list[str]) -> list[Kind]:
    words = {re.sub(r"[\W_]", "", cell).lower() for cell in cells}
    return [kind for kind, groups in _HEADERS if all(words & group for group in groups)]


def _of_zip(content: bytes) -> list[Kind]:
    """Tells a workbook by the names of its sheets, and by the first of its texts, which are its headers."""
    if content.count(ZIP_ENTRY_MARK) > MOST_FILES:
        return []
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = {each.filename: each for each in archive.infolist() if each.compress_type <= zipfile.ZIP_DEFLATED}

    def head_of(name: str) -> bytes:
        with archive.open(members[name]) as stream:
            return stream.read(_HEAD_BYTES)

    if "xl/workbook.xml" not in members:
        is_nested = any(name.lower().endswith(".zip") for name in members)
        heads = map(head_of, [name for name in members if name.lower().endswith(XML_SUFFIXES)][:5])
        return [Kind.CIM] if is_nested or any(Kind.CIM in _of_text(head) for head in heads) else []
    parts = (head_of(name) for name in ("xl/sharedStrings.xml", "xl/worksheets/sheet1.xml") if name in members)
    texts = [text.decode(errors="ignore") for part in parts for text in re.findall(rb">([^<>]+)</t>", part)[:40]]
    return ([Kind.TABLE] if b'name="buses"' in head_of("xl/workbook.xml").lower() else []) + _of_header(texts)


@contextmanager
def expecting(what: str, content: Path | bytes, *accepted: Kind) -> Iterator[None]:
    """Turns a reader's refusal of another kind of file into a message that says where that belongs."""
    try:
        yield
    except TiepointError as error:
        kinds = recognise(content)
        if not kinds or set(kinds) & set(accepted):
            raise
        found, advice = kinds[0].value
        is_file = isinstance(content, Path)
        message = f"{'' if is_file else 'this '}is {found}, not {what}; {advice}"
        raise TiepointError(error.code, Problem(message, file=str(content) if is_file else None)) from None


def reads(kind: Kind) -> Callable[[Callable[Arguments, Result]], Callable[Arguments, Result]]:
    """Marks a function that reads this kind of file from its first argument, `path`."""

    def mark(reader: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
        @functools.wraps(reader)
        def guarded(*placed: Arguments.args, **named: Arguments.kwargs) -> Result:
            path = placed[0] if placed else named.get("path")
            with expecting(kind.value[0], Path(path) if isinstance(path, str | Path) else b"", kind):
                return reader(*placed, **named)

        return guarded

    return mark
