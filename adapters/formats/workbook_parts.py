"""Internal. Streams the XML parts of a workbook, counting as it goes.

openpyxl builds a whole row, every style and every shared text before its caller can count them, so a small file could
take gigabytes there.
"""

import io
import posixpath
import zipfile
import zlib
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat

from adapters.formats.text import read_bytes, too_large, unreadable

_MOST_BYTES, _MOST_UNPACKED_BYTES, _MOST_PARTS = 32 * 2**20, 128 * 2**20, 10_000
_MOST_TAGS, _MOST_INDEX_TAGS, _MOST_NAMES, _MOST_DEPTH, _MOST_TAG_BYTES = 6_000_000, 400_000, 2000, 64, 2**20
_CHUNK_BYTES = 2**16
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, LookupError, ValueError, EOFError, RuntimeError, OSError)

Closed = tuple[str, str, dict[str, str], str]
"""An element that has ended: its name and its parent's without their prefixes, its attributes, and its text."""


class Parts:
    def __init__(self, path: Path) -> None:
        self.path, self._counts = path, dict[str, Counter[bytes]]()
        content = read_bytes(path, _MOST_BYTES)
        if content.count(b"PK\x01\x02") > _MOST_PARTS:
            raise too_large(path, f"has over {_MOST_PARTS:,} parts")
        try:
            self._archive = zipfile.ZipFile(io.BytesIO(content))
        except _DAMAGE as error:
            raise self.damaged(error) from None
        if sum(each.file_size for each in self._archive.infolist()) > _MOST_UNPACKED_BYTES:
            raise too_large(path, f"unpacks to over {_MOST_UNPACKED_BYTES >> 20} MiB")
        self._entries = {each.filename.replace("\\", "/").lower(): each for each in self._archive.infolist()}

    def damaged(self, cause: object) -> Exception:
        return unreadable(self.path, f"is not a readable .xlsx workbook: {str(cause)[:200]}")

    def related(self, part: str) -> dict[str, tuple[str, str]]:
        """By id, the kind and the name of each part that this one refers to."""
        folder, name = posixpath.split(part)
        return {
            each.get("Id", ""): (
                posixpath.basename(each.get("Type", "")),
                posixpath.normpath(posixpath.join("/", folder, each.get("Target", ""))).lstrip("/").lower(),
            )
            for tag, _, each, _ in self.index(posixpath.join(folder, "_rels", f"{name}.rels"))
            if tag == "Relationship"
        }

    def index(self, part: str) -> Iterator[Closed]:
        """The elements of a part that holds no cells, and so is small."""
        if self.count(part)[b"<"] > _MOST_INDEX_TAGS:
            raise too_large(self.path, f"has over {_MOST_INDEX_TAGS:,} tags in {part[:60]}")
        return self.elements(part)

    def count(self, part: str) -> Counter[bytes]:
        """Counts marks in a part's bytes, which is a hundred times faster than to parse it."""
        if part not in self._counts:
            counts = self._counts[part] = Counter()
            for chunk in self._chunks(part):
                counts.update({mark: chunk.count(mark) for mark in (b"<", b"</row>", b"</v>", b"</is>")})
            if sum(each[b"<"] for each in self._counts.values()) > _MOST_TAGS:
                raise too_large(self.path, f"has over {_MOST_TAGS // 4:,} cells; save it as CSV")
        return self._counts[part]

    def _chunks(self, part: str) -> Iterator[bytes]:
        try:
            # Python unpacks the other methods without a bound, and no spreadsheet writes them.
            if self._entries[part].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise ValueError("it is packed in an unusual way")
            with self._archive.open(self._entries[part]) as stream:
                while chunk := stream.read(_CHUNK_BYTES):
                    yield chunk
        except _DAMAGE as error:
            raise self.damaged(f"it has no part {part}" if part not in self._entries else error) from None

    def elements(self, part: str) -> Iterator[Closed]:
        self.count(part)
        names, opened, texts, closed = dict[str, str](), [("", dict[str, str]())], list[str](), list[Closed]()

        def start(name: str, attributes: dict[str, str]) -> None:
            opened.append((name.rpartition(":")[2], attributes))
            texts.clear()

        def end(_name: str) -> None:
            name, attributes = opened.pop()
            closed.append((name, opened[-1][0], attributes, "".join(texts)))
            texts.clear()

        def refuse_entities(*_: object) -> None:
            raise ValueError("it declares a document type")

        parser, quiet_bytes = expat.ParserCreate(intern=names), 0
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler, parser.CharacterDataHandler = start, end, texts.append
        parser.StartDoctypeDeclHandler = refuse_entities
        chunks = self._chunks(part)
        while True:
            chunk = next(chunks, b"")
            try:
                parser.Parse(chunk, not chunk)
            except _DAMAGE as error:
                raise self.damaged(error) from None
            quiet_bytes = 0 if closed else quiet_bytes + len(chunk)
            if len(names) > _MOST_NAMES or len(opened) > _MOST_DEPTH or quiet_bytes > _MOST_TAG_BYTES:
                raise too_large(self.path, f"has XML in {part[:60]} that is larger or deeper than a spreadsheet's")
            yield from closed
            closed.clear()
            if not chunk:
                return
