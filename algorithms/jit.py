"""Internal. How kernels are compiled and cached. This leans on Numba's own cache classes, hence its upper pin."""

import contextlib
import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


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


class _StampedWithCallees:
    """Numba checks only a kernel's own file, so after an upgrade a caller would keep its callee's old code."""

    _py_file: str

    def get_source_stamp(self) -> bytes:
        return hashlib.sha256(b"".join(sorted(_kernel_sources(Path(self._py_file))))).digest()


class _ChosenFolder(_StampedWithCallees, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    pass


class _BesideSource(_StampedWithCallees, caching.InTreeCacheLocator):  # type: ignore[misc]
    pass


class _HomeFolder(_StampedWithCallees, caching.UserWideCacheLocator):  # type: ignore[misc]
    pass


class _KernelFiles(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_ChosenFolder, _BesideSource, _HomeFolder)


class _KernelCache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _KernelFiles

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        """Numba would first import its whole compiler and SciPy, a second's work that loading does not need."""
        rtsys.initialize(target_context)
        return self._load_overload(signature, target_context)


# Pass a constant through these, or Numba compiles the callee once more for that very value.
as_int = cast(Callable[[int], int], np.int64)
as_bool = cast(Callable[[bool], bool], np.bool_)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    Callers hand in every work array. That lets reference counting be off, which otherwise costs more than the
    arithmetic in a short kernel. Infinities and NaN keep their meaning, since limits and divergence rely on them.
    Only other kernels can call one that is private or inlined: an entry from Python is slow to compile.
    """
    return _compile(function, no_cpython_wrapper=function.__name__.startswith("_"))


def kernel_inlined(function: Function) -> Function:
    """A kernel for inner loops. A call copies every field of every array in its arguments, some 50 ns in all."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # No writable cache folder: compile at every start rather than not run.
        compiled._cache = _KernelCache(function)
    return cast(Function, compiled)
