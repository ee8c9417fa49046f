"""Internal. The decorators that compile a kernel with Numba and keep its machine code on disk."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

Function = TypeVar("Function", bound=Callable[..., Any])

# Widen a narrower index with this before a call, or Numba compiles the callee once more for that type.
as_int = cast(Callable[[int], int], np.int64)


def kernel(function: Function) -> Function:
    """Compile a function that allocates nothing.

    Callers hand in every work array. That lets reference counting be off, which otherwise costs more than the
    arithmetic in a short kernel. Infinities and NaN keep their meaning, since limits and divergence rely on them.
    """
    return _compile(function)


def kernel_inlined(function: Function) -> Function:
    """Compile a kernel for inner loops. A call copies each field of each array that the callee uses."""
    return _compile(function, forceinline=True)


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
    try:
        from algorithms.kernel_compiler import Kernel

        return cast(Function, Kernel(function, options))
    except (ImportError, AttributeError, TypeError):  # This Numba has other private classes.
        compiled = numba.njit(**options)(function)
    with contextlib.suppress(RuntimeError):  # No writable cache folder: compile at every start rather than not run.
        compiled.enable_caching()
    return cast(Function, compiled)
