"""Hand a kernel's result to Python in a way that Ctrl-C cannot break.

To build an array or a named tuple, Numba runs Python code and does not check whether it raised.
A signal that came during the kernel raises just there, and the process crashes. Here no Python
code runs, so the signal's exception comes after the call, as usual. It is also faster.
"""

import copy
from typing import Any, TypeVar

from numba import types
from numba.extending import box, intrinsic, models, overload, register_model

from fewbits.jit.internals import internal
from fewbits.jit.marks import FUSED, fused

Result = TypeVar("Result")


def interrupt_safe(result: Result) -> Result:
    """What every `kernel` returns its result through."""
    return result


class _Safe(types.Type):  # type: ignore[misc]
    def __init__(self, content: Any) -> None:
        self.content = content
        super().__init__(f"Safe({content})")


register_model(_Safe)(
    lambda manager, kind: models.StructModel(manager, kind, [("content", kind.content)])
)


@intrinsic  # type: ignore[untyped-decorator]
def _hand(_: Any, kind: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        context.nrt.incref(builder, kind, values[0])
        return builder.insert_value(context.get_constant_undef(signature.return_type), values[0], 0)

    return _Safe(kind)(kind), emit


_USED = (
    "serialize_object unserialize from_native_value tuple_new tuple_setitem call_function_objargs"
)

if internal("pythonapi.PythonAPI", *_USED.split()) and internal(
    "pythonapi.EnvironmentManager", "add_const", "read_const"
):
    overload(interrupt_safe, jit_options=FUSED)(lambda result: lambda result: _hand(result))  # noqa: PLW0108
else:
    fused(interrupt_safe)


@box(_Safe)  # type: ignore[untyped-decorator]
def _box(kind: _Safe, value: Any, boxing: Any) -> Any:
    python, constants = copy.copy(boxing.pyapi), boxing.env_manager

    def constant(known: Any) -> Any:
        reference = constants.read_const(constants.add_const(known))
        python.incref(reference)
        return reference

    def built(kind: Any, value: Any) -> Any:
        if not isinstance(kind, types.BaseTuple):
            return python.from_native_value(kind, value, constants)
        items = python.tuple_new(len(kind))
        for index, member in enumerate(kind):
            item = built(member, boxing.builder.extract_value(value, index))
            python.tuple_setitem(items, index, item)
        if not isinstance(kind, types.BaseNamedTuple):
            return items
        new, *arguments = constant(tuple.__new__), constant(kind.instance_class), items
        named = python.call_function_objargs(new, arguments)
        for reference in (new, *arguments):
            python.decref(reference)
        return named

    # Numba would unpickle the class of each array.
    python.serialize_object, python.unserialize = lambda known: known, constant
    return built(kind.content, boxing.builder.extract_value(value, 0))
