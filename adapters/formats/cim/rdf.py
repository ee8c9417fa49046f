"""Internal. Streams RDF/XML documents into one graph, with entities off and within a budget of memory."""

import sys
from collections.abc import Iterable
from typing import Any
from xml.parsers import expat

from adapters.formats.cim.files import Document, export_too_large
from adapters.formats.cim.graph import ABSENT, Graph, Resource
from adapters.formats.text import unreadable
from algorithms.model import ErrorCode, Problem, TiepointError
from algorithms.model.errors import name_some

MOST_MEMORY_BYTES = 180 * 2**20
_OBJECT_BYTES, _VALUE_BYTES = 420, 45
_MOST_NAMES, _MOST_DEPTH, _MOST_TOKEN_BYTES, _MOST_CHARACTERS = 10_000, 16, 2**19, 200
_UNUSED = frozenset(("description", "aliasName", "shortName", "energyIdentCodeEic"))
# Two files that disagree on one of these are of different moments.
_OPERATING_STATE = frozenset(("p", "q", "open", "connected", "step", "sections", "inService", "activePower"))
_VAGUE_KINDS = frozenset(("", "Description", "IdentifiedObject", "Equipment", "ConductingEquipment"))
_GENERAL_KINDS = _VAGUE_KINDS | {"Switch", "EnergyConsumer", "RegulatingControl", "TapChanger", "ShuntCompensator"}


class _NotRdfError(Exception):
    pass


def read_graph(documents: Iterable[Document], warnings: list[str]) -> Graph:
    """Raises `TiepointError` for broken XML, and for files that contradict each other."""
    reader = _Reader()
    for document in documents:
        try:
            reader.read(document)
        except _NotRdfError as error:
            warnings.append(f"{document.name}: is XML but not CIM, as its root is {error} and not rdf:RDF; ignored")
    if reader.disputed:
        warnings.append(f"stated differently in two files, of which the first counts: {name_some(reader.disputed, 5)}")
    return Graph(reader.finish())


class _LocalNames(dict[str, str]):
    """Maps a tag to its last name."""

    def __missing__(self, tag: str) -> str:
        self[tag] = sys.intern(tag.rpartition(":")[2].rpartition(".")[2])
        return self[tag]


class _Reader:
    """RDF/XML alternates: the root holds objects, an object holds properties, and a property may hold an object."""

    def __init__(self) -> None:
        self._resources: dict[str, Resource] = {}
        self._local, self._spent_bytes = _LocalNames(), 0
        self.disputed: dict[str, None] = {}

    def finish(self) -> list[Resource]:
        """Gives each object its stated mRID as its id, unless another has that already."""
        resources = list(self._resources.values())
        taken = {each.id for each in resources}
        for each in resources:
            if isinstance(mrid := each.values.pop("mRID", None), str) and mrid not in taken:
                each.id = mrid
                taken.add(mrid)
        return resources

    def read(self, document: Document) -> None:
        self._file, self._depth, self._pieces = document.name, 0, list[str]()
        self._open: list[tuple[Resource, dict[str, Any]]] = []
        self._targets: list[Resource] = []  # What each open property refers to.
        self._parser = parser = expat.ParserCreate("utf-8")
        parser.buffer_text = True
        parser.StartDoctypeDeclHandler = self._refuse_doctype
        parser.StartElementHandler, parser.EndElementHandler = self._start_root, self._end
        parser.CharacterDataHandler = self._pieces.append
        fed_bytes, hint = 0, ""
        try:
            for text in document.texts():
                content = (text if fed_bytes else text.lstrip("\ufeff \t\r\n")).encode(errors="replace")
                parser.Parse(content)
                fed_bytes += len(content)
                del self._pieces[2:]  # No value that is kept is longer.
                self._check_budget(fed_bytes - parser.CurrentByteIndex)
            if not fed_bytes:
                raise unreadable(self._file, "is empty")
            hint = "; the file is cut short"
            parser.Parse(b"", True)
        except expat.ExpatError as error:
            raise unreadable(self._file, f"broken XML: {expat.ErrorString(error.code)}{hint}", error.lineno) from None

    def _check_budget(self, unparsed_bytes: int) -> None:
        if self._spent_bytes > MOST_MEMORY_BYTES:
            raise export_too_large(self._file, f"could take over {MOST_MEMORY_BYTES >> 20} MiB of memory")
        if unparsed_bytes > _MOST_TOKEN_BYTES:
            raise self._unlike_cim(f"has a tag or a comment of over {_MOST_TOKEN_BYTES >> 10} KiB")
        if max(len(self._parser.intern), len(self._local)) > _MOST_NAMES:
            raise self._unlike_cim(f"has over {_MOST_NAMES:,} different names of tags and attributes")

    def _unlike_cim(self, message: str) -> TiepointError:
        problem = Problem(f"{message}, which no CIM export has", self._file, self._parser.CurrentLineNumber)
        return TiepointError(ErrorCode.TOO_LARGE, problem)

    def _refuse_doctype(self, *_: object) -> None:
        message = "has a DOCTYPE, whose entities could read other files or fill memory; export it without one"
        raise unreadable(self._file, message, self._parser.CurrentLineNumber)

    def _start_root(self, tag: str, _attributes: dict[str, str]) -> None:
        if self._local[tag] != "RDF":
            raise _NotRdfError(tag[:60])
        self._depth, self._parser.StartElementHandler = 1, self._start

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        self._pieces.clear()
        if len(tag) > _MOST_CHARACTERS or self._depth > _MOST_DEPTH:
            raise self._unlike_cim(f"has a tag of over {_MOST_CHARACTERS} letters or within {_MOST_DEPTH} others")
        if self._depth % 2 == 0:
            self._start_object(self._local[tag], attributes)
            return
        target = ABSENT
        for name, value in attributes.items():
            if self._local[name] in ("resource", "nodeID") and value:
                target = self._resource(value)
        self._targets.append(target)

    def _start_object(self, kind: str, attributes: dict[str, str]) -> None:
        if kind == "DifferenceModel":
            problem = Problem("is a difference model, which lists changes; export the full model", self._file)
            raise TiepointError(ErrorCode.UNSUPPORTED, problem)
        resource, values = ABSENT, {}
        for name, value in attributes.items():
            if self._local[name] in ("ID", "about", "nodeID"):
                resource = self._resource(value)
            elif "." in name:
                values[self._local[name]] = self._kept(value)
        if resource is ABSENT:
            resource = self._resource(f"unnamed {len(self._resources)}")
        if resource.kind in _VAGUE_KINDS or (resource.kind in _GENERAL_KINDS and kind not in _GENERAL_KINDS):
            resource.kind = kind
        if not resource.file:
            resource.file, resource.row = self._file, self._parser.CurrentLineNumber
        if self._targets:
            self._targets[-1] = resource
        self._open.append((resource, values))

    def _resource(self, reference: str) -> Resource:
        """Finds an object by any form of its id: `_x`, `#_x`, `urn:uuid:x`, or an address that ends in `#_x`."""
        mrid = reference.strip().rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")
        key = mrid.lower() if len(mrid) == 36 else mrid  # The case of a UUID means nothing.
        found = self._resources.get(key)
        if found is None:
            found = self._resources[key] = Resource(key if key == mrid else mrid)
            self._spent_bytes += _OBJECT_BYTES + 2 * sys.getsizeof(mrid)
        return found

    def _kept(self, text: str) -> str:
        kept = text[:_MOST_CHARACTERS]
        self._spent_bytes += _VALUE_BYTES + sys.getsizeof(kept)
        return kept

    def _end(self, tag: str) -> None:
        self._depth -= 1
        if self._depth % 2:
            self._merge(*self._open.pop())
        elif self._depth:
            field, target, (resource, values) = self._local[tag], self._targets.pop(), self._open[-1]
            if target is not ABSENT:
                self._spent_bytes += _VALUE_BYTES
                _add_link(values, field, target)
            elif field not in _UNUSED and field not in values:
                text = "".join(self._pieces).strip()
                if text and (field != "mRID" or text != resource.id):
                    values[field] = self._kept(text)
        self._pieces.clear()

    def _merge(self, resource: Resource, values: dict[str, Any]) -> None:
        if resource.kind == "Description" and isinstance(kind := values.get("type"), Resource):
            resource.kind = kind.id
        if not resource.values:
            resource.values = values
            return
        for field, value in values.items():
            if not isinstance(value, str):
                for target in value if isinstance(value, list) else (value,):
                    _add_link(resource.values, field, target)
            elif not _agree(stated := resource.values.setdefault(field, value), value):
                if field in _OPERATING_STATE:
                    message = f"is {value} here and {stated} in another file; give the files of one moment only"
                    problem = Problem(message, self._file, element=resource.kind, id=resource.id, field=field)
                    raise TiepointError(ErrorCode.INVALID_NETWORK, problem)
                if len(self.disputed) < 1000 and resource.kind != "FullModel":
                    self.disputed[f"{field} of {resource.label}"] = None


def _add_link(values: dict[str, Any], field: str, target: Resource) -> None:
    present = values.setdefault(field, target)
    if isinstance(present, list):
        present.append(target)
    elif present is not target and isinstance(present, Resource):
        values[field] = [present, target]


def _agree(one: object, other: str) -> bool:
    try:
        return str(one).lower() == other.lower() or float(str(one)) == float(other)
    except ValueError:
        return False
