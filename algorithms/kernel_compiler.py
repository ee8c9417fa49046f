"""Internal. Compiles kernels in two steps, as a C compiler and its linker do. It rests on Numba's private classes.

Numba alone optimises and emits each function together with all that it calls, so a kernel deep in the search is
compiled again for every caller above it. Here a kernel is first only translated to LLVM's code. Machine code is made
once Python calls it, for it and its callees as one program. Both steps are kept in `kernel_cache`.
"""

import inspect
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

from llvmlite import binding as llvm
from numba.core import codegen, compiler, event, registry, serialize, sigutils
from numba.core.compiler_lock import global_compiler_lock
from numba.core.runtime import rtsys
from numba.core.types.functions import Dispatcher
from numba.core.types.misc import unliteral

from algorithms.kernel_cache import CacheFile, source_stamp


class _Translation(codegen.JITCodeLibrary):  # type: ignore[misc]
    """A kernel and its callees in LLVM's code, each simplified by itself."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Program(codegen.JITCodeLibrary):  # type: ignore[misc]
    """The machine code behind one entry from Python."""

    entry_name = ""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout  # The entry's own code is optimised with the rest.

    def _optimize_final_module(self) -> None:
        # A function that nothing outside can call loses the arguments that it does not use, which are most of them.
        for function in self._final_module.functions:
            if not function.is_declaration and function.name != self.entry_name:
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Nothing links to a program, so its file need only name the symbol to look up."""
        return llvm.parse_assembly(f'define void @"{self.entry_name}"() {{ ret void }}')


class _Cached(registry.CPUDispatcher):  # type: ignore[misc]
    """Takes each signature from the cache, or else builds it there while other processes wait.

    A subclass says how to `_build` a result, how to `_pack` and `_unpack` it, and how to `_add` it to the dispatcher.
    """

    step = stamp = ""

    @global_compiler_lock  # type: ignore[untyped-decorator]
    def compile(self, signature: Any) -> Any:
        # With a constant's own type, a callee would be compiled once more for that very value.
        arguments = tuple(map(unliteral, sigutils.normalize_signature(signature)[0]))
        if arguments not in self.overloads:
            rtsys.initialize(self.targetctx)
            name = f"{self.py_func.__module__}.{self.py_func.__name__}.{self.step}"
            file = CacheFile(name, self.stamp, str(arguments))
            self._add(self._load(file) or self._load_or_build(file, arguments))
        return self.overloads[arguments].entry_point

    def _load(self, file: CacheFile) -> Any:
        content = file.read()
        return content and self._unpack(pickle.loads(content))

    def _load_or_build(self, file: CacheFile, arguments: tuple[Any, ...]) -> Any:
        details = {"dispatcher": self, "args": arguments, "return_type": None}
        with event.trigger_event("numba:compile", data=details), file.claimed(), self._compiling_counter:
            if loaded := self._load(file):
                return loaded
            built = self._build(arguments)
            if not built.library.has_dynamic_globals:  # Addresses in this process would mean nothing in another.
                file.write(serialize.dumps(self._pack(built)))
            return built


class _Callee(_Cached):
    """A kernel as other kernels see it."""

    step = "callee"

    def _build(self, arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        self.targetdescr.options.parse_as_flags(flags, self.targetoptions)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _Translation(self.targetctx.codegen(), self.py_func.__name__)
        built = compiler.compile_extra(
            self.typingctx, self.targetctx, self.py_func, arguments, None, flags, {}, library
        )
        built.fndesc.typemap = built.fndesc.calltypes = None
        return self._result(library, built.fndesc, built.environment, built.signature)

    def _pack(self, built: Any) -> Any:
        return built.library._get_module_for_linking().as_bitcode(), built.fndesc, built.environment, built.signature

    def _unpack(self, packed: Any) -> Any:
        library = _Translation(self.targetctx.codegen(), self.py_func.__name__)
        library._shared_module, library._finalized = llvm.parse_bitcode(packed[0]), True
        return self._result(library, *packed[1:])

    def _result(self, library: Any, description: Any, environment: Any, signature: Any) -> Any:
        # With no machine code to point to, the entry point is only the key by which callers find the translation.
        return compiler.compile_result(
            entry_point=library,
            library=library,
            fndesc=description,
            environment=environment,
            signature=signature,
            target_context=self.targetctx,
            objectmode=False,
            lifted=(),
        )

    def _add(self, result: Any) -> None:
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result


class Kernel(_Cached):
    """A kernel as Python sees it."""

    step = "entry"

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._callee = _Callee(function, targetoptions=options | {"nopython": True})
        super().__init__(function, targetoptions=self._callee.targetoptions)
        # Taken now, since the file may be edited or upgraded while this process runs.
        self.stamp = self._callee.stamp = source_stamp(Path(inspect.getfile(function)))

    @property
    def _numba_type_(self) -> Any:
        return Dispatcher(self._callee)

    def _build(self, arguments: tuple[Any, ...]) -> Any:
        self.targetctx.refresh()
        self._callee.compile(arguments)
        callee = self._callee.overloads[arguments]
        description, environment = callee.fndesc, callee.environment
        library = _Program(self.targetctx.codegen(), self.py_func.__name__)
        library.entry_name = description.llvm_cpython_wrapper_name
        library.enable_object_caching()
        library.add_linking_library(callee.library)
        context = self.targetctx.subtarget(enable_nrt=False, environment=environment, fndesc=description)
        with context.push_code_library(library):
            context.create_cpython_wrapper(library, description, environment, None, release_gil=True)
        return callee._replace(library=library, entry_point=context.get_executable(library, description, environment))

    def _pack(self, built: Any) -> Any:
        return built._reduce()

    def _unpack(self, packed: Any) -> Any:
        return compiler.CompileResult._rebuild(self.targetctx, *packed)

    def _add(self, result: Any) -> None:
        self.add_overload(result)
