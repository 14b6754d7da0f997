"""How kernels are compiled."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from fewbits.jit.cache import cached, name_after_sources
from fewbits.jit.pipeline import DEFERRED
from fewbits.jit.progress import KERNELS

Function = TypeVar("Function", bound=Callable[..., Any])

#: False under NUMBA_DISABLE_JIT=1, where every mark leaves its function plain Python.
COMPILING = not numba.config.DISABLE_JIT

#: The options of an overload that becomes part of its caller.
FUSED = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True, **DEFERRED}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL.

    It must return its result through `interrupt_safe`.
    """
    name_after_sources(function)
    KERNELS.add(function)
    return cast(Function, cached(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True))


def _callable(function: Function, arrays: bool, inline: bool) -> Function:
    # Numba hands an option that is not stated down from the caller.
    options = FUSED | {"forceinline": inline} | ({} if arrays else {"_nrt": False})
    return cast(Function, register_jitable(**options)(function))


def helper(function: Function) -> Function:
    """Let kernels call a function. Called from Python, it runs as plain Python."""
    return _callable(function, arrays=True, inline=False)


def leaf(function: Function) -> Function:
    """A `helper` that makes and returns no arrays, and so need not count references to them."""
    return _callable(function, arrays=False, inline=False)


def inlined(function: Function) -> Function:
    """A `leaf` without the cost of a call. It is small, or has one caller."""
    return _callable(function, arrays=False, inline=True)


def fused(function: Function) -> Function:
    """A `helper` without the cost of a call, likewise."""
    return _callable(function, arrays=True, inline=True)


def by_type(choices: Mapping[type, Callable[..., Any]], function: Callable[..., Any]) -> None:
    """Let kernels call `function`, as the choice for the class of its first argument."""
    choose = overload(function, strict=False, jit_options=FUSED)
    choose(lambda *arguments: choices[arguments[0].instance_class])
