"""Internal. The kernels' cache on disk. This is the only module that uses Numba's private classes.

The plain cache has two costs. It checks only a kernel's own file, so a caller keeps the old code of a callee that has
changed. And loading from it imports the whole compiler and SciPy, which adds a second to every start.
"""

import functools
import hashlib
import re
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from (algorithms\.[\w.]+) import", re.MULTILINE)


@functools.cache
def _kernel_sources(path: Path) -> frozenset[bytes]:
    """The digests of this file and of the kernels and records that it imports, however indirectly."""
    source = path.read_bytes() if path.is_file() else b""
    if b"@kernel" not in source and b"record_type(" not in source:
        return frozenset()
    imported = (_ROOT / f"{name.decode().replace('.', '/')}.py" for name in _IMPORT.findall(source))
    return frozenset([hashlib.sha256(source).digest()]).union(*map(_kernel_sources, imported))


def _source_stamp(locator: Any) -> bytes:
    return hashlib.sha256(b"".join(sorted(_kernel_sources(Path(locator._py_file))))).digest()


class _KernelFiles(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = tuple(
        type(plain.__name__, (plain,), {"get_source_stamp": _source_stamp})
        for plain in (caching.UserProvidedCacheLocator, caching.InTreeCacheLocator, caching.UserWideCacheLocator)
    )


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _KernelFiles

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            rtsys.initialize(target_context)
            return self._load_overload(signature, target_context)
        except (AttributeError, TypeError):
            return super().load_overload(signature, target_context)


def install_cache(dispatcher: Any, function: Any) -> None:
    """Give a kernel this cache. Raises `AttributeError` where Numba no longer keeps its own in this place."""
    if isinstance(dispatcher._cache, caching.NullCache):
        dispatcher._cache = _KernelCache(function)
