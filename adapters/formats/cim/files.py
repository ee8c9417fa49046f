"""Internal. Finds the RDF/XML documents of a file, a folder or a zip, and measures them before any is parsed."""

import codecs
import functools
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path, PurePosixPath
from typing import IO

from adapters.formats.text import too_large, unreadable
from algorithms.model import TiepointError
from algorithms.model.errors import name_some

XML_SUFFIXES = (".xml", ".rdf", ".cim")
CIM_SUFFIXES = (*XML_SUFFIXES, ".zip")
MOST_XML_BYTES, MOST_ZIP_BYTES, MOST_FILES, MOST_NESTING = 128 * 2**20, 48 * 2**20, 1000, 3
MOST_ELEMENTS, MOST_ATTRIBUTES = 1_200_000, 2_400_000  # These set the time that parsing takes.
ZIP_ENTRY_MARK = b"PK\x01\x02"
_MOST_COMPRESSION, _ANY_COMPRESSION_BYTES = 100, 2**20  # Real exports shrink by 7 to 40 times.
_CHUNK_BYTES = 2**18
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    b"<\0": "utf-16-le",
    b"\0<": "utf-16-be",
}
_DECLARED = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["']([\w.-]+)""")
_BROKEN_ZIP = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError, OverflowError)


def export_too_large(file: Path | str, message: str) -> TiepointError:
    return too_large(file, f"{message}; export a smaller area")


@dataclass(frozen=True)
class Document:
    name: str
    open: Callable[[], IO[bytes]]
    encoding: str = "utf-8"

    def chunks(self) -> Iterator[bytes]:
        try:
            with self.open() as stream:
                yield from iter(functools.partial(stream.read, _CHUNK_BYTES), b"")
        except OSError as error:
            raise unreadable(self.name, f"cannot be read: {error.strerror}") from None
        except _BROKEN_ZIP as error:
            raise unreadable(self.name, f"cannot be unpacked: {error}") from None

    def texts(self) -> Iterator[str]:
        """Yields its text piece by piece, without the padding that some programs leave."""
        try:
            for text in codecs.iterdecode(self.chunks(), self.encoding):
                yield text.replace("\0", "").replace("\x1a", "")
        except UnicodeError:
            raise unreadable(self.name, f"is not text in {self.encoding}; save it as UTF-8") from None


def cim_files_in(folder: Path, depth: int = 0) -> list[Path]:
    """Lists a folder's XML files and zips, or if it has none, those of its subfolders."""
    try:
        entries = sorted(each for each in islice(folder.iterdir(), 10 * MOST_FILES) if each.name[0] not in ".~")
        found = [each for each in entries if each.suffix.lower() in CIM_SUFFIXES and each.is_file()]
        inner = [] if found or depth == 2 else [each for each in entries if each.is_dir() and not each.is_symlink()]
    except OSError as error:
        raise unreadable(folder, f"cannot be read: {error.strerror}") from None
    return found or [path for each in inner for path in cim_files_in(each, depth + 1)]


def find_documents(path: Path, warnings: list[str]) -> list[Document]:
    """Raises `TiepointError` if they are too large together."""
    finder = _Finder(path, warnings)
    for each in cim_files_in(path) if path.is_dir() else [path]:
        finder.add(Document(str(each), functools.partial(_open_file, each)))
    if finder.others:
        warnings.append(f"{path}: not XML, and ignored: {name_some(finder.others, 5)}")
    if not finder.documents:
        has_tables = any(name.lower().endswith(".csv") for name in finder.others)
        hint = "; if it holds CSV tables, unpack it and give their folder" if has_tables else ""
        raise unreadable(path, f"holds no CIM file{hint}")
    return finder.documents


def _open_file(path: Path) -> IO[bytes]:
    return path.open("rb")


class _Finder:
    def __init__(self, path: Path, warnings: list[str]) -> None:
        self._path, self._warnings = path, warnings
        self._files = self._entries = self._xml_bytes = self._zip_bytes = self._elements = self._attributes = 0
        self.documents: list[Document] = []
        self.others: list[str] = []

    def add(self, document: Document, nesting: int = 0) -> None:
        self._files += 1
        self._limit_files()
        head = next(document.chunks(), b"")
        if head.startswith(b"PK") or document.name.lower().endswith(".zip"):
            self._add_zip(document, nesting + 1)
        else:
            self.documents.append(replace(document, encoding=self._measure(document, head)))

    def _limit_files(self) -> None:
        if max(self._files, self._entries) > MOST_FILES:
            raise export_too_large(self._path, f"holds over {MOST_FILES:,} files")

    def _add_zip(self, document: Document, nesting: int) -> None:
        if nesting > MOST_NESTING:
            raise unreadable(document.name, f"lies within {MOST_NESTING} zips; unpack them")
        content = io.BytesIO()
        for chunk in document.chunks():
            self._zip_bytes += content.write(chunk)
            if self._zip_bytes > MOST_ZIP_BYTES:
                raise export_too_large(self._path, f"has over {MOST_ZIP_BYTES >> 20} MiB of zips")
        self._entries += content.getvalue().count(ZIP_ENTRY_MARK)  # Listing a million of them would fill memory.
        self._limit_files()
        try:
            archive = zipfile.ZipFile(content)
        except _BROKEN_ZIP as error:
            raise unreadable(document.name, f"is not a readable zip: {error}") from None
        for member in sorted(archive.infolist(), key=lambda each: each.filename):
            inner = PurePosixPath(member.filename.replace("\\", "/"))
            if member.filename.endswith("/") or inner.name.startswith(".") or "__MACOSX" in inner.parts:
                continue
            if inner.suffix.lower() not in CIM_SUFFIXES:
                self.others.append(inner.name[:100])
                continue
            name = f"{document.name}[{member.filename[:200]}]"
            _check_member(name, member)
            self.add(Document(name, functools.partial(archive.open, member)), nesting)

    def _measure(self, document: Document, head: bytes) -> str:
        """Counts a document against the limits, and finds its encoding. Editors leave a false declaration behind."""
        marked = next((encoding for mark, encoding in _MARKS.items() if head.startswith(mark)), None)
        utf8, is_utf8 = codecs.getincrementaldecoder("utf-8")(), not marked
        for chunk in document.chunks():
            self._xml_bytes += len(chunk)
            narrow = chunk.replace(b"\0", b"")
            self._elements += narrow.count(b"<") - narrow.count(b"</")
            self._attributes += narrow.count(b"=")
            if self._xml_bytes > MOST_XML_BYTES:
                raise export_too_large(self._path, f"holds over {MOST_XML_BYTES >> 20} MiB of XML")
            if self._elements > MOST_ELEMENTS or self._attributes > MOST_ATTRIBUTES:
                raise export_too_large(
                    self._path, f"holds over {MOST_ELEMENTS:,} XML elements or twice as many attributes"
                )
            try:
                is_utf8 = is_utf8 and utf8.decode(chunk) is not None
            except UnicodeError:
                is_utf8 = False
        return marked or ("utf-8" if is_utf8 else self._code_page(document, head))

    def _code_page(self, document: Document, head: bytes) -> str:
        declared = _DECLARED.match(head)
        name = declared[1].decode().lower() if declared else ""
        if re.fullmatch(r"iso-8859-\d+|(windows-|cp)\d+|euc-(kr|jp)|shift_jis|gb(k|2312|18030)|big5|koi8-r", name):
            try:
                return codecs.lookup(name).name
            except LookupError:
                raise unreadable(document.name, f"is in the unknown encoding {name}; save it as UTF-8") from None
        self._warnings.append(f"{document.name}: read as Windows-1252; if that is wrong, save it as UTF-8")
        return "cp1252"


def _check_member(name: str, member: zipfile.ZipInfo) -> None:
    """Python unpacks no more than the stated size, but only Deflate a piece at a time."""
    if member.flag_bits & 1:
        raise unreadable(name, "is encrypted; unpack it, and give the folder")
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise unreadable(name, "is not packed with Deflate; unpack it, and give the folder")
    if member.file_size > max(_MOST_COMPRESSION * member.compress_size, _ANY_COMPRESSION_BYTES):
        raise too_large(name, f"unpacks to over {_MOST_COMPRESSION} times its size, which no CIM export does")
