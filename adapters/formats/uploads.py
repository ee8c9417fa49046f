"""Internal. Files that came over the network, put where their readers can have them."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from adapters.formats import LoadedNetwork, load_network
from adapters.formats.native import parse_untrusted
from adapters.formats.text import unreadable
from adapters.formats.workbooks import WORKBOOK_SUFFIXES
from algorithms.model import ErrorCode, TiepointError

_PLAIN_NAME = re.compile(r"\w[\w ().-]{0,59}")


@dataclass(frozen=True)
class Upload:
    folder: Path

    def renamed(self, texts: Iterable[str]) -> tuple[str, ...]:
        """Without the folder, which means nothing to the sender."""
        return tuple(text.replace(f"{self.folder}{os.sep}", "").replace(str(self.folder), "upload") for text in texts)


@contextmanager
def saved(files: Mapping[str, bytes]) -> Iterator[Upload]:
    for name in (each for each in files if not _PLAIN_NAME.fullmatch(each)):
        raise unreadable(name, "should have a plain name: up to 60 letters, digits, spaces, dots and dashes")
    try:
        with tempfile.TemporaryDirectory(prefix="tiepoint-upload-") as folder:
            upload = Upload(Path(folder))
            for name, content in files.items():
                (upload.folder / name).write_bytes(content)
            try:
                yield upload
            except TiepointError as error:
                problems = (replace(each, file=each.file and upload.renamed([each.file])[0]) for each in error.problems)
                raise TiepointError(error.code, problems) from None
    except OSError as error:
        raise TiepointError(ErrorCode.UNAVAILABLE, f"the upload cannot be saved: {error.strerror}") from None


def read_uploaded_network(files: Sequence[tuple[str, bytes]]) -> LoadedNetwork:
    (first, content), suffixes = files[0], {Path(name).suffix.lower() for name, _ in files}
    if ".dss" in suffixes:
        message = "an OpenDSS script can run commands; convert it with `tiepoint convert`, and upload the JSON"
        raise TiepointError(ErrorCode.UNSUPPORTED, message)
    is_one_file = len(files) == 1 and suffixes <= {".json", ".m", *WORKBOOK_SUFFIXES}
    if not is_one_file and (suffixes != {".csv"} or len(dict(files)) < len(files)):
        raise TiepointError(ErrorCode.UNSUPPORTED, "upload one .json, .m or .xlsx file, or each CSV table once")
    if suffixes == {".json"}:
        try:
            parse_untrusted(content)
        except TiepointError as error:
            if error.code == ErrorCode.TOO_LARGE:
                raise error.in_file(first) from None
    with saved(dict(files)) as upload:
        loaded = load_network(upload.folder / first if is_one_file else upload.folder)
    network = loaded.network if is_one_file else loaded.network.model_copy(update={"name": ""})
    return LoadedNetwork(network, upload.renamed(loaded.warnings))
