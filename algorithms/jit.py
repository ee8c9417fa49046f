"""Internal. The decorators that compile a kernel with Numba and keep its machine code on disk."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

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
    """Compile a kernel for inner loops. A call copies every field of every array in its arguments, some 50 ns."""
    return _compile(function, forceinline=True, no_cpython_wrapper=True)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    if options["no_cpython_wrapper"]:  # Its code is kept in the cache of each kernel that calls it.
        return cast(Function, compiled)
    with contextlib.suppress(RuntimeError):  # No writable cache folder: compile at every start rather than not run.
        try:
            from algorithms.kernel_cache import install_cache

            install_cache(compiled, function)
        except (ImportError, AttributeError, TypeError):  # This Numba has other private classes.
            compiled.enable_caching()
    return cast(Function, compiled)
