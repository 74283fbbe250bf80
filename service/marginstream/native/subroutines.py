"""Functions that only kernels call, compiled in a way that keeps a first run short.

numba optimises each function and generates its machine code, and then does both again in every caller that links it.
A margin kernel has some sixty functions, so most of that work is thrown away. A subroutine is only translated to
LLVM's language, and is optimised once, as part of the kernel that calls it. That takes a third of the time.
"""

import copy
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

from numba import types
from numba.core import compiler, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import PassManager
from numba.core.imputils import impl_ret_borrowed
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from marginstream.native.garbage_collection import collector_paused

F = TypeVar("F", bound=Callable[..., object])

_subroutine_symbols: set[str] = set()
_never_inlined: set[Callable[..., object]] = set()


class _UnoptimisedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Holds a function's LLVM code for a kernel to link, and neither optimises it nor makes machine code of it."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def with_callees(self) -> list[Any]:
        return list(dict.fromkeys([self, *self._linking_libraries]))


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """Tells LLVM that nothing else calls a kernel's subroutines, so it can inline them and drop unused arguments."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.name in _subroutine_symbols:
                function.linkage = "internal"
        super()._optimize_final_module()


class KernelCompiler(compiler.Compiler):  # type: ignore[misc]
    """numba's usual compiler, with the library that optimises subroutines best."""

    def compile_extra(self, function: Callable[..., object]) -> Any:
        self.state.library = _KernelLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with collector_paused():
            return super().compile_extra(function)


class _LoopsOnlyCompiler(compiler.CompilerBase):  # type: ignore[misc]
    """Leaves out numba's passes for closures, array expressions and freeing variables, which no subroutine needs."""

    def define_pipelines(self) -> list[Any]:
        passes = PassManager("subroutine")
        for each in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.AnnotateTypes,
            typed_passes.NativeLowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(each)
        passes.finalize()
        return [passes]


@cache
def _typing_context() -> Any:
    """Returns numba's typing context with a cache, since it works out the type of each `+` and `[]` from scratch."""
    context = copy.copy(cpu_target.typing_context)
    resolve = context.resolve_function_type
    cached = cache(lambda function, arguments: resolve(function, arguments, {}))
    context.resolve_function_type = lambda function, arguments, keywords: (
        resolve(function, arguments, keywords) if keywords else cached(function, tuple(arguments))
    )
    return context


@cache
def _translate(function: Callable[..., object], argument_types: tuple[Any, ...]) -> Any:
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
    flags.error_model = "numpy"
    flags.nrt = False
    flags.enable_ssa = True
    typing, target = _typing_context(), cpu_target.target_context
    library = _UnoptimisedLibrary(target.codegen(), function.__qualname__)
    result = _LoopsOnlyCompiler(typing, target, library, argument_types, None, flags, {}).compile_extra(function)
    _subroutine_symbols.add(result.fndesc.mangled_name)
    if function in _never_inlined:
        library.get_function(result.fndesc.mangled_name).add_function_attribute("noinline")
    return result


def subroutine(function: F) -> F:
    """Lets kernels and other subroutines call the function, with positional arguments.

    It counts no references, so arrays are cheap to pass to it, but it can neither allocate an array nor return a
    slice. Every integer argument arrives as an int64, so that one translation serves all callers.
    """

    class Typing(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: object) -> Any:
            widened = (types.int64 if isinstance(each, types.Integer) else types.unliteral(each) for each in arguments)
            return None if keywords else _translate(function, tuple(widened)).signature

    def emit_call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        translated = _translate(function, signature.args)
        context.add_linking_libs(translated.library.with_callees())
        result = context.call_internal(builder, translated.fndesc, signature, arguments)
        return impl_ret_borrowed(context, builder, signature.return_type, result)

    infer_global(function, types.Function(Typing))
    lower_builtin(function, types.VarArg(types.Any))(emit_call)
    return function


def long_subroutine(function: F) -> F:
    """Makes a subroutine that is never inlined. LLVM would optimise a long one again in each caller, for no gain."""
    _never_inlined.add(function)
    return subroutine(function)
