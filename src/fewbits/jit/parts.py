"""Large functions that are compiled once, by themselves, and that kernels call by their address.

Numba would optimise and emit a function again inside each kernel that can reach it, whether or not
that call is ever made. A kernel knows only a part's signature. So a part that the loop at hand
does not need is never compiled, and another process can compile one while this does the kernel.
"""

import ctypes
import gc
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property, wraps
from pathlib import Path
from typing import Any, cast, get_args, get_origin, get_type_hints

import numba
import numpy as np
from llvmlite import binding, ir
from numba.extending import intrinsic, overload

from fewbits.jit.cache import alone, folder_of, name_after_sources
from fewbits.jit.marks import COMPILING, FUSED, Function
from fewbits.jit.progress import announce
from fewbits.jit.references import borrow
from fewbits.jit.second_core import second_core

#: Functions that are marked as parts, the slowest to compile first.
Parts = Sequence[Callable[..., Any]]


def _example(hint: Any) -> Any:
    if hint in (bool, int, float):
        return hint()
    if get_origin(hint) is tuple:
        return tuple(map(_example, get_args(hint)))
    if hasattr(hint, "_fields"):
        return hint(*map(_example, get_type_hints(hint).values()))
    return np.empty((1, 1))


class _Part:
    def __init__(self, function: Any) -> None:
        name_after_sources(function)
        self.function, self.name = function, f"{function.__module__}:{function.__name__}"
        # Cached kernels find the address under this name, in whichever process loads them.
        self.symbol, self.address = f"fewbits_{function.__qualname__}", ctypes.c_void_p()
        binding.add_symbol(self.symbol, ctypes.addressof(self.address))

    @cached_property
    def signature(self) -> Any:
        hints = get_type_hints(self.function).values()
        *arguments, result = (numba.typeof(_example(hint)) for hint in hints)
        return result(*arguments)

    @cached_property
    def folder(self) -> Path | None:
        return folder_of(self.function)

    def _indexes(self) -> list[Path]:
        return list(
            self.folder.glob(f"*.{self.function.__qualname__}-*.nbi") if self.folder else ()
        )

    def is_saved(self) -> bool:
        """A guess, on which only the speed and the messages depend."""
        with suppress(OSError):
            edited = Path(self.function.__code__.co_filename).stat().st_mtime
            return any(index.stat().st_mtime >= edited for index in self._indexes())
        return False

    def load(self, wait: bool) -> None:
        """Get it from the cache, or compile it. If another process is at that, wait or leave it."""
        with alone(self.folder, self.function.__name__, wait) as mine:
            if mine and not self.address:
                self._compiled = self._compile()  # The code lives as long as this does.
                self.address.value = self._compiled.address

    def _compile(self) -> Any:
        for _ in range(2 if self.folder else 0):
            with suppress(Exception):  # Unpickling a damaged file can raise anything.
                return numba.cfunc(self.signature, cache=True, error_model="numpy")(self.function)
            with suppress(OSError):
                for index in self._indexes():
                    index.unlink()
        return numba.cfunc(self.signature, error_model="numpy")(self.function)


_PARTS: dict[Callable[..., Any], _Part] = {}
_linking = threading.RLock()


def _pointers(builder: Any, value: Any) -> Iterator[Any]:
    if isinstance(value.type, ir.PointerType):
        yield value
    for index in range(len(getattr(value.type, "elements", ()))):
        yield from _pointers(builder, builder.extract_value(value, index))


def _caller(callee: _Part) -> Callable[..., Any]:
    """What stands in for a part in compiled code."""
    result, arguments = callee.signature.return_type, callee.signature.args

    def address(builder: Any, kind: Any) -> Any:
        slot = builder.module.globals.get(callee.symbol)
        slot = slot or ir.GlobalVariable(builder.module, ir.IntType(8), callee.symbol)
        return builder.load(builder.bitcast(slot, kind.as_pointer()))

    @intrinsic  # type: ignore[untyped-decorator]
    def linked(_: Any) -> Any:
        def emit(_: Any, builder: Any, *__: Any) -> Any:
            kind = ir.IntType(8).as_pointer()
            return builder.icmp_unsigned("!=", address(builder, kind), kind(None))

        return numba.boolean(), emit

    @intrinsic  # type: ignore[untyped-decorator]
    def jump(_: Any, given: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            passed = [builder.extract_value(values[0], index) for index in range(len(arguments))]
            kind = ir.FunctionType(context.get_value_type(result), [each.type for each in passed])
            value = builder.call(address(builder, kind.as_pointer()), passed)
            # A cfunc cannot raise. It prints the exception, and returns arrays without any data.
            pointers = list(_pointers(builder, value))
            sound = ir.IntType(1)(not pointers)
            for pointer in pointers:
                sound = builder.or_(sound, builder.icmp_unsigned("!=", pointer, pointer.type(None)))
            return context.make_tuple(builder, signature.return_type, [sound, value])

        return numba.types.Tuple([numba.boolean, result])(numba.types.Tuple(arguments)), emit

    unlinked = f"{callee.name} is not among the parts that this kernel `calls`."

    def call(*given: Any) -> Any:
        lent = borrow(given)  # First, so that this function's own counts cancel.
        if not linked():
            raise RuntimeError(unlinked)
        sound, value = jump(lent)
        if not sound:
            raise MemoryError
        return value

    call.__qualname__ = callee.symbol
    return call


def part(function: Function) -> Function:
    """Compile a function by itself, for the types of its annotations. Its arrays have two axes.

    Its arguments are `uncounted`, so it must not return any of them, nor a view of one. A kernel
    that reaches it must say so with `calls`. Called from Python, it runs as plain Python.
    """
    if COMPILING:
        callee = _PARTS[function] = _Part(function)
        overload(function, strict=False, jit_options=FUSED)(lambda *_: _caller(callee))
    return function


def _briskly(work: Callable[[], object]) -> None:
    """Compile without two costs of Python's own, each about a tenth of the time.

    The collector would search the compiler's live objects again and again. And Python maps and
    unmaps a block of its stack whenever a call crosses into one, so this frame takes a large block.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        work()
    finally:
        if collecting:
            gc.enable()


_briskly.__code__ = _briskly.__code__.replace(co_stacksize=2**16)


def link(parts: Parts, meanwhile: Callable[[], object] = lambda: None) -> None:
    """Make these parts ready to be called. If there are any to compile, use two cores."""
    if wanted := [_PARTS[each] for each in parts if COMPILING and not _PARTS[each].address]:
        with _linking:
            _briskly(lambda: _load(wanted, meanwhile))


def _load(wanted: list[_Part], meanwhile: Callable[[], object]) -> None:
    missing = [each for each in wanted if not each.is_saved()]
    with second_core([each.name for each in missing if each.folder]):
        meanwhile()
        # The other process starts at the other end of the list.
        for count, each in enumerate(reversed(missing), start=1):
            announce(each.function, f" (part {count} of {len(missing)})")
            each.load(wait=False)
        for each in wanted:
            each.load(wait=True)


def save(function: Callable[..., Any]) -> None:
    """Compile a part into the cache, unless another process has done so or is at it."""
    if not _PARTS[function].is_saved():
        _briskly(lambda: _PARTS[function].load(wait=False))


def calls(parts_for: Callable[..., Parts]) -> Callable[[Function], Function]:
    """Say which parts a kernel can reach, as a function of its arguments."""

    def mark(kernel: Any) -> Any:
        def specialised(*arguments: Any) -> Any:
            kinds = tuple(map(numba.typeof, arguments))
            link(parts_for(*arguments), lambda: kernel.compile(kinds))
            return kernel.compile(kinds)

        @wraps(kernel, updated=())
        def call(*arguments: Any) -> Any:
            link(parts_for(*arguments), lambda: kernel.compile(tuple(map(numba.typeof, arguments))))
            return kernel(*arguments)

        cast(Any, call).specialised = specialised
        return call if COMPILING else kernel

    return mark


def specialised(function: Function, *arguments: Any) -> Function:
    """A kernel that `calls` parts, for arguments like these, which it then takes on trust."""
    return cast(Function, cast(Any, function).specialised(*arguments)) if COMPILING else function
