"""Internal. Files that came over the network, put where their readers can have them."""

import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path

from adapters.formats import LoadedNetwork, load_network
from adapters.formats.cim.files import CIM_SUFFIXES
from adapters.formats.kinds import NETWORKS, expecting
from adapters.formats.native import parse_untrusted
from adapters.formats.text import unreadable
from adapters.formats.workbooks import WORKBOOK_SUFFIXES
from algorithms.model import ErrorCode, TiepointError

_PLAIN_NAME, _LONGEST_NAME_BYTES = re.compile(r"\w[\w ().,+&-]*"), 200


@dataclass(frozen=True)
class Upload:
    folder: Path

    def renamed(self, texts: Iterable[str]) -> tuple[str, ...]:
        """Without the folder, which means nothing to the sender."""
        return tuple(text.replace(f"{self.folder}{os.sep}", "").replace(str(self.folder), "upload") for text in texts)


@contextmanager
def saved(files: Mapping[str, bytes]) -> Iterator[Upload]:
    for name in files:
        if not _PLAIN_NAME.fullmatch(name) or len(name.encode()) > _LONGEST_NAME_BYTES:
            allowed = f"up to {_LONGEST_NAME_BYTES} letters, digits, spaces, dots and dashes"
            raise unreadable(name, f"should have a plain name: {allowed}")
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
    try:
        with expecting("a network", files[0][1], *NETWORKS) if len(files) == 1 else nullcontext():
            return _read_files(files)
    except TiepointError as error:
        raise error.in_file(files[0][0]) if len(files) == 1 else error from None


def _read_files(files: Sequence[tuple[str, bytes]]) -> LoadedNetwork:
    (first, content), suffixes = files[0], {Path(name).suffix.lower() for name, _ in files}
    if ".dss" in suffixes:
        message = "an OpenDSS script can run commands; convert it with `tiepoint convert`, and upload the JSON"
        raise TiepointError(ErrorCode.UNSUPPORTED, message)
    is_one_file = len(files) == 1 and suffixes <= {".json", ".m", *WORKBOOK_SUFFIXES, *CIM_SUFFIXES}
    is_a_set = (suffixes == {".csv"} or suffixes <= {*CIM_SUFFIXES}) and len(dict(files)) == len(files)
    if not is_one_file and not is_a_set:
        message = "upload one .json, .m or .xlsx file, each CSV table once, or the .xml or .zip files of a CIM export"
        raise TiepointError(ErrorCode.UNSUPPORTED, message)
    if suffixes == {".json"}:
        try:
            parse_untrusted(content)
        except TiepointError as error:
            if error.code == ErrorCode.TOO_LARGE:
                raise
    with saved(dict(files)) as upload:
        loaded = load_network(upload.folder / first if is_one_file else upload.folder)
    network = loaded.network if is_one_file else loaded.network.model_copy(update={"name": ""})
    return LoadedNetwork(network, upload.renamed(loaded.warnings), readings=loaded.readings)
