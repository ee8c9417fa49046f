"""Internal. A file that came over the network, put where its reader can have it."""

import os
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from algorithms.model import ErrorCode, TiepointError


@dataclass(frozen=True)
class Upload:
    path: Path

    def renamed(self, texts: Iterable[str]) -> tuple[str, ...]:
        """Without the folder, which means nothing to the sender."""
        return tuple(text.replace(f"{self.path.parent}{os.sep}", "") for text in texts)


@contextmanager
def saved_as(name: str, content: bytes) -> Iterator[Upload]:
    """`name` must be our own, and never the sender's."""
    try:
        with tempfile.TemporaryDirectory(prefix="tiepoint-upload-") as folder:
            upload = Upload(Path(folder, name))
            upload.path.write_bytes(content)
            try:
                yield upload
            except TiepointError as error:
                problems = (replace(each, file=each.file and upload.renamed([each.file])[0]) for each in error.problems)
                raise TiepointError(error.code, problems) from None
    except OSError as error:
        raise TiepointError(ErrorCode.UNAVAILABLE, f"the upload cannot be saved: {error.strerror}") from None
