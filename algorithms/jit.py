"""Internal. How kernels are compiled and cached."""

import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching, config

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


_LOCATORS = ",".join(f"{__name__}.{locator.__name__}" for locator in (_ChosenFolder, _BesideSource, _HomeFolder))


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
    previous, config.CACHE_LOCATOR_CLASSES = config.CACHE_LOCATOR_CLASSES, _LOCATORS
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No writable cache folder: compile at every start rather than not run.
        return cast(Function, numba.njit(**options)(function))
    finally:
        config.CACHE_LOCATOR_CLASSES = previous
