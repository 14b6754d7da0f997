"""How kernels are compiled."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload, register_jitable

from fewbits.jit.cache import Cache, digest
from fewbits.jit.pipeline import DEFERRED

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL.

    It must return its result through `interrupt_safe`.
    """
    # Numba checks only a kernel's own file for changes. It names cache files after the
    # qualified name, so this makes a change in any callee miss the cache as well.
    function.__qualname__ += f"_{digest(function.__module__)}"
    compiled = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    with suppress(RuntimeError, OSError):  # No folder is writable: compile in each process.
        compiled._cache = Cache(function)  # What cache=True does, with our own class.
    return cast(Function, compiled)


def shared(function: Function) -> Function:
    """Cache a large function on disk by itself, so that kernels that call it compile sooner."""
    return kernel(function)


def _callable(function: Function, arrays: bool, inline: bool) -> Function:
    # Numba hands an option that is not stated down from the caller.
    options = {"error_model": "numpy", "forceinline": inline} | ({} if arrays else {"_nrt": False})
    return cast(Function, register_jitable(**options, **DEFERRED)(function))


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
    options = {"error_model": "numpy", "forceinline": True, **DEFERRED}
    choose = overload(function, strict=False, jit_options=options)
    choose(lambda *arguments: choices[arguments[0].instance_class])


def specialised(function: Function, *arguments: Any) -> Function:
    """A kernel for the types of these arguments, which it then takes on trust."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))
