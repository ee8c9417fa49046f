"""Internal. The one place where bytes become text, and text becomes JSON."""

import codecs
import os
import re
import tomllib
from pathlib import Path
from typing import Any

import pydantic_core

from algorithms.model import ErrorCode, Problem, TiepointError

MAX_FILE_BYTES = 256 * 2**20
MOST_VALUES_IN_A_MODEL, MOST_VALUES_IN_A_MESSAGE, MOST_VALUES_IN_A_COMMAND = 4_000_000, 1_000_000, 50_000
_MOST_JSON_OBJECTS, _MOST_TOML_BYTES, _SAMPLE_CHARACTERS = 600_000, 2**20, 2**18

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# One syllable inside a Latin word is two accented capitals misread, as in SUBESTAÇÃO.
_KOREAN_WORD = re.compile(r"[가-힣]{2}|(?<![A-Za-z])[가-힣](?![A-Za-z])")
_JSON_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)


def unreadable(path: Path | str, message: str, row: int | None = None) -> TiepointError:
    return TiepointError(ErrorCode.UNREADABLE_FILE, Problem(message, file=str(path), row=row))


def too_large(path: Path | str, message: str) -> TiepointError:
    return TiepointError(ErrorCode.TOO_LARGE, Problem(message, file=str(path)))


def read_bytes(path: Path, most_bytes: int = MAX_FILE_BYTES) -> bytes:
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # A pipe states none.
            content = b"" if size > most_bytes else file.read((size or most_bytes) + 1)
    except OSError as error:
        raise unreadable(path, f"cannot be read: {error.strerror}") from None
    if max(size, len(content)) > most_bytes:
        raise too_large(path, f"is over {most_bytes >> 20} MiB")
    return content


def read_text(
    path: Path, warnings: list[str], *, drops_stray_nuls: bool = False, most_bytes: int = MAX_FILE_BYTES
) -> str:
    content = read_bytes(path, most_bytes)
    try:
        text = decode_unicode(content)
    except UnicodeError:
        _refuse_damaged_utf8(content, path)
        text = _decode_code_page(content, path, warnings)
    # Some exporters leave a NUL at the end of a line, or pad the file with them. A binary file has far more.
    if drops_stray_nuls and text.rstrip("\0").count("\0") <= text.count("\n"):
        text = text.replace("\0", "")
    if "\0" in text:
        raise unreadable(path, "is not a text file")
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path, code: ErrorCode, warnings: list[str]) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, warnings, most_bytes=_MOST_TOML_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise TiepointError(code, Problem(f"broken TOML: {error}", file=str(path))) from None


def write_whole(path: Path, content: bytes) -> None:
    """An existing file is replaced only once the new one is whole."""
    partial = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise unreadable(path, f"cannot be written: {error.strerror}") from None


def decode_unicode(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding).lstrip("\ufeff")
    head = content[:400]
    if head[1::2].count(0) > len(head) / 4:
        return content.decode("utf-16-le")
    if head[::2].count(0) > len(head) / 4:
        return content.decode("utf-16-be")
    return content.decode("utf-8")


def _refuse_damaged_utf8(content: bytes, path: Path) -> None:
    """Read as a code page, all its other accents would turn to nonsense."""
    text = content.decode("utf-8", errors="replace")
    damaged = text.count("\ufffd")
    if 3 * damaged <= len(text) - len(text.encode("ascii", errors="ignore")) - damaged:
        raise unreadable(path, "is UTF-8 with a damaged character", text.count("\n", 0, text.find("\ufffd")) + 1)


def _decode_code_page(content: bytes, path: Path, warnings: list[str]) -> str:
    """Nothing marks a code page, so say which was taken. Statistical detection fails on files of a few names."""
    for encoding, label in (("cp949", "Korean CP949"), ("cp1252", "Windows-1252")):
        try:
            text = content.decode(encoding)
        except UnicodeError:
            continue
        start = max(first.start() - 20, 0) if (first := re.search(r"[^\x00-\x7f]", text)) else 0
        telling = text[start : start + _SAMPLE_CHARACTERS]
        if encoding == "cp949" and not _is_korean(telling):
            continue
        sample = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", telling)
        warnings.append(
            f"{path}: read as {label}, as in {sample[0] if sample else ''!r}; if that is wrong, save it as UTF-8"
        )
        return text
    raise unreadable(path, "is in an unknown encoding; save it as UTF-8")


def _is_korean(text: str) -> bool:
    syllables = re.findall("[가-힣]", text)
    common = sum(len(syllable.encode("euc-kr")) == 2 for syllable in syllables)
    return bool(_KOREAN_WORD.search(text)) and common >= 0.8 * len(syllables)


def parse_json(content: bytes | str, most_values: int | None = MOST_VALUES_IN_A_MODEL) -> Any:
    """NaN and Infinity are let through, so that validation can name the element that holds them.

    Tiny values take fifty times their text in memory, so they are counted first.
    """
    try:
        text = decode_unicode(content) if isinstance(content, bytes) else content
        if most_values and _excess(text, most_values):
            # What lies inside a string costs little, and pandapower keeps whole tables there.
            outside, strings = _JSON_STRING.subn("", text, most_values // 4)
            if excess := _excess(text if strings == most_values // 4 else outside, most_values):
                raise TiepointError(ErrorCode.TOO_LARGE, f"the JSON holds over {excess}")
        return pydantic_core.from_json(text, allow_inf_nan=True)
    except ValueError as error:
        raise TiepointError(ErrorCode.INVALID_JSON, f"broken JSON: {error}") from None


def _excess(text: str, most_values: int) -> str | None:
    if len(text) <= min(most_values, _MOST_JSON_OBJECTS):
        return None
    objects = text.count("{")
    if objects + text.count("[") + text.count(",") > most_values:
        return f"{most_values:,} values"
    return f"{_MOST_JSON_OBJECTS:,} objects" if objects > _MOST_JSON_OBJECTS else None
