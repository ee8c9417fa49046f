"""Internal. The files that keep compiled kernels, which any number of processes may read and fill at once.

A file's name is a digest of all that its content depends on, so there is no index to share and no file time to trust.
"""

import contextlib
import functools
import hashlib
import re
import sys
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path

import numba
from llvmlite import binding as llvm
from numba.core.codegen import get_host_cpu_features
from numba.misc.appdirs import user_cache_dir

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from (algorithms\.[\w.]+) import", re.MULTILINE)
# A process that is suspended while it compiles must not hold up the others for ever.
_LONGEST_WAIT_S = 60


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@functools.cache
def _kernel_sources(path: Path) -> frozenset[bytes]:
    """The digests of this file and of the kernels and records that it imports, however indirectly."""
    source = path.read_bytes() if path.is_file() else b""
    if b"@kernel" not in source and b"record_type(" not in source:
        return frozenset()
    imported = (_PACKAGE.parent / f"{name.decode().replace('.', '/')}.py" for name in _IMPORT.findall(source))
    return frozenset([hashlib.sha256(source).digest()]).union(*map(_kernel_sources, imported))


@functools.cache
def _compiler_stamp() -> str:
    own = [(_PACKAGE / name).read_bytes() for name in ("jit.py", "kernel_compiler.py")]
    return _digest(own, numba.__version__, sys.implementation.cache_tag)


@functools.cache
def _processor() -> str:
    name, features = numba.config.CPU_NAME, numba.config.CPU_FEATURES
    if features is None:
        features = get_host_cpu_features()
    return _digest(llvm.get_process_triple(), name or llvm.get_host_cpu_name(), features)


def source_stamp(*paths: Path) -> str:
    """Changes whenever the kernels in these files must be compiled anew."""
    return _digest(_compiler_stamp(), sorted(frozenset[bytes]().union(*map(_kernel_sources, paths))))


@functools.cache
def package_stamp(*more: Path) -> str:
    """Changes with any source of `algorithms` or these files, since a caller decides which types a kernel gets."""
    sources = (hashlib.sha256(path.read_bytes()).digest() for path in (*_PACKAGE.rglob("*.py"), *more))
    return _digest(_compiler_stamp(), sorted(sources))


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


@functools.cache
def _folders() -> tuple[tuple[Path, ...], Path | None]:
    """The folders to read, and the first that can be written. One that is read-only still serves what it holds."""
    install = f"tiepoint-{_digest(str(_PACKAGE))}"
    chosen = [Path(numba.config.CACHE_DIR, install)] if numba.config.CACHE_DIR else []
    users = user_cache_dir("numba", appauthor=False)
    folders = (*chosen, _PACKAGE / "__pycache__" / "kernels", Path(users, install))
    for count, folder in enumerate(folders, 1):
        if _is_writable(folder):
            return folders[:count], folder
    return folders, None


def can_store() -> bool:
    return _folders()[1] is not None


class CacheFile:
    """What is kept under a name, for one stamp of its source, one variant and this processor."""

    def __init__(self, name: str, stamp: str, variant: object = None) -> None:
        self._name, self._stamp = name, stamp
        self._file_name = f"{name}-{stamp}-{_digest(variant, _processor())}.nbc"

    def read(self) -> bytes | None:
        """None also if the file is damaged, as it may be after a power cut."""
        for folder in _folders()[0]:
            with contextlib.suppress(OSError):
                kept = (folder / self._file_name).read_bytes()
                if hashlib.sha256(kept[32:]).digest() == kept[:32]:
                    return kept[32:]
        return None

    def write(self, content: bytes) -> None:
        """Also removes what older sources left. On a full disk nothing is kept, and the caller goes on."""
        if not (folder := _folders()[1]):
            return
        draft = folder / f"{self._file_name}.{uuid.uuid4().hex}"
        with contextlib.suppress(OSError):
            try:
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(folder / self._file_name)
            finally:
                draft.unlink(missing_ok=True)
            for other in folder.glob(f"{self._name}-*"):
                if self._stamp not in other.name:
                    other.unlink()

    @contextlib.contextmanager
    def claimed(self) -> Iterator[None]:
        """Wait while another process makes this file. Claims nest only from caller to callee, so none can deadlock."""
        from filelock import FileLock

        with contextlib.ExitStack() as held:
            if folder := _folders()[1]:
                with contextlib.suppress(OSError, NotImplementedError):  # Without the lock, work is only done twice.
                    held.enter_context(FileLock(folder / f"{self._file_name}.lock", _LONGEST_WAIT_S))
            yield
