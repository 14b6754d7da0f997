"""Spare a kernel from counting references to its arguments, which Python keeps alive anyway.

Each count is an atomic operation, and a step would spend a tenth of its time on them.
"""

from typing import Any, TypeVar

from numba import types
from numba.extending import intrinsic, overload

from fewbits.jit.internals import internal
from fewbits.jit.marks import FUSED

Argument = TypeVar("Argument")

_USABLE = internal("cgutils.ValueStructProxy", "_getvalue")


def uncounted(argument: Argument) -> Argument:
    """The same array, or tuple with arrays. No part of such an array may be returned to Python."""
    return argument


def _without_owners(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    if isinstance(kind, types.Array) and _USABLE:
        array = context.make_array(kind)(context, builder, value)
        array.meminfo = array.meminfo.type(None)
        return array._getvalue()
    if isinstance(kind, types.BaseTuple):
        for index, member in enumerate(kind):
            part = _without_owners(context, builder, member, builder.extract_value(value, index))
            value = builder.insert_value(value, part, index)
        return value
    context.nrt.incref(builder, kind, value)
    return value


@intrinsic  # type: ignore[untyped-decorator]
def borrow(_: Any, kind: Any) -> Any:
    """`uncounted`, for code that never runs as plain Python. It compiles sooner."""

    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _without_owners(context, builder, kind, values[0])

    return kind(kind), emit


overload(uncounted, jit_options=FUSED)(lambda argument: lambda argument: borrow(argument))  # noqa: PLW0108
