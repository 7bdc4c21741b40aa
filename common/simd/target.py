"""What the CPU that Numba compiles for can do, and the options that every kernel shares."""

from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba
from numba.core import compiler
from numba.core.registry import cpu_target

from .cache import keep_on_disk, sources_digest
from .tracing import offer_to_kernels


def enabled_features(triple: str) -> frozenset[str]:
    """Return the CPU features that Numba will compile for, on the platform of this LLVM triple."""
    features = numba.config.CPU_FEATURES  # Empty under NUMBA_CPU_NAME=generic.
    if features is None:
        try:
            features = llvmlite.binding.get_host_cpu_features().flatten()
        except RuntimeError:
            features = ""
        # LLVM lists nothing for Apple silicon, all of which has these, and compiles for it by its CPU's name.
        if not features and triple.startswith(("arm64-apple", "aarch64-apple")):
            features = "+neon,+aes"
    return frozenset(name[1:] for name in features.split(",") if name.startswith("+"))


CPU_FEATURES = enabled_features(llvmlite.binding.get_process_triple())
ARCHITECTURE = llvmlite.binding.get_process_triple().split("-")[0]


def _cached(function: Callable[..., Any], allocates: bool) -> Any:
    function.__qualname__ += "_" + sources_digest(Path(function.__code__.co_filename))
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, no_rewrites=True, _nrt=allocates)(
        function
    )
    keep_on_disk(compiled, allocates)
    return compiled


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use, keep on disk, and release the GIL so that heartbeats and other workers go on.

    It may make no array, and return none.
    """
    return _cached(function, allocates=False)


def allocating_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes arrays. That slows its compiling and its loading, so a simulated run needs none as a rule."""
    return _cached(function, allocates=True)


def _compile_part(function: Callable[..., Any], kinds: tuple[Any, ...], is_inlined: bool) -> Any:
    """Leave it as plain LLVM code, which is optimised and assembled only once: with the kernel that calls it."""
    context = cpu_target.target_context
    library = context.codegen().create_library(function.__name__)
    library._optimize_functions = library._optimize_final_module = lambda *_: None
    library._finalize_final_module = lambda: setattr(library, "_finalized", True)
    flags = compiler.Flags()
    flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
    flags.error_model = "numpy"
    flags.forceinline = is_inlined
    return compiler.compile_extra(cpu_target.typing_context, context, function, kinds, None, flags, {}, library)


def _part(function: Callable[..., Any], is_inlined: bool) -> Any:
    compiled = cache(partial(_compile_part, function, is_inlined=is_inlined))

    def emit(context: Any, writer: Any, signature: Any, arguments: Any) -> Any:
        part = compiled(signature.args)
        context.add_linking_libs([part.library])
        return context.call_internal(writer, part.fndesc, signature, arguments)

    offer_to_kernels(function, lambda kinds: compiled(kinds).signature.return_type, emit)
    return function


def subroutine(function: Callable[..., Any]) -> Any:
    """A part of kernels that has loops or branches. One with neither is better traced."""
    return _part(function, is_inlined=False)


def inlined(function: Callable[..., Any]) -> Any:
    """A subroutine that is too quick to be worth a call."""
    return _part(function, is_inlined=True)
