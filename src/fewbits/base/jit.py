"""How kernels are compiled and cached."""

import hashlib
import re
from collections.abc import Callable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload, register_jitable
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

#: What shows that a module holds compiled code.
_MARKS = ("import numba", "def exchange", "@kernel", "@helper", "@fused", "@leaf", "@inlined")


@cache
def _source(module: str) -> tuple[bytes, list[str]]:
    """A module's text if it holds compiled code, and the modules of ours that it imports."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    text = path.read_text("utf-8") if path.is_file() else ""
    imports = re.findall(r"^from (fewbits\S+) import (.*)", text, re.MULTILINE)
    modules = [f"{home}.{name}" for home, names in imports for name in re.findall(r"\w+", names)]
    compiled = any(mark in text for mark in _MARKS)
    return text.encode() if compiled else b"", [home for home, _ in imports] + modules


@cache
def _digest(module: str) -> str:
    """A fingerprint of all the compiled code that a module can reach."""
    reached = [module]
    for known in reached:
        reached.extend(new for new in _source(known)[1] if new not in reached)
    return hashlib.sha256(b"".join(_source(name)[0] for name in sorted(reached))).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It is cached on disk and releases the GIL."""
    # Numba checks only a kernel's own file for changes. It names cache files after the
    # qualified name, so this makes a change in any callee miss the cache as well.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable: compile in each process.
        return cast(Function, numba.njit(**options)(function))


def _callable(function: Function, arrays: bool, inline: bool) -> Function:
    # Numba hands an option that is not stated down from the caller.
    options = {"error_model": "numpy", "forceinline": inline} | ({} if arrays else {"_nrt": False})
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
    options = {"error_model": "numpy", "forceinline": True}
    choose = overload(function, strict=False, jit_options=options)
    choose(lambda *arguments: choices[arguments[0].instance_class])


def specialised(function: Function, *arguments: Any) -> Function:
    """A kernel for the types of these arguments, which it then takes on trust."""
    return cast(Function, cast(Any, function).compile(tuple(map(numba.typeof, arguments))))
