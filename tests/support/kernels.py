"""Finds the kernel calls that `tiepoint precompile` has not prepared for."""

import sys
from pathlib import Path

from numba import typeof

from algorithms.kernel_compiler import Kernel

_OUTSIDE_THE_PRODUCT = [Path(__file__).parents[2] / name for name in ("tests", "benchmarks")]


def note_new_signatures():
    """Returns a list that grows whenever the product calls a kernel with types that this process has not used."""
    new, compile_for = [], Kernel._compile_for_args

    def noting(kernel, *arguments):
        caller = sys._getframe(1)
        if not any(map(Path(caller.f_code.co_filename).is_relative_to, _OUTSIDE_THE_PRODUCT)):
            types = [typeof(each) for each in arguments]
            other = [str(each) for place, each in enumerate(types) if all(each != s[place] for s in kernel.signatures)]
            new.append(f"{caller.f_code.co_filename}:{caller.f_lineno} calls {kernel.__name__} with {other}")
        return compile_for(kernel, *arguments)

    Kernel._compile_for_args = noting
    return new
