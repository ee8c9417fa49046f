"""Internal. How kernels are compiled and cached. This leans on Numba's own cache classes, hence its upper pin."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import caching
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _kernel_sources_digest() -> bytes:
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        source = path.read_bytes()
        if b"@kernel" in source or b"record_type(" in source:
            digest.update(source)
    return digest.digest()


class _StampedByAllKernels:
    """Numba checks only a kernel's own file, so after an upgrade a caller would keep its callee's old code."""

    def get_source_stamp(self) -> bytes:
        return _kernel_sources_digest()


class _ChosenFolder(_StampedByAllKernels, caching.UserProvidedCacheLocator):  # type: ignore[misc]
    pass


class _BesideSource(_StampedByAllKernels, caching.InTreeCacheLocator):  # type: ignore[misc]
    pass


class _HomeFolder(_StampedByAllKernels, caching.UserWideCacheLocator):  # type: ignore[misc]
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
