"""Numbers and arrays as C."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from fewbits.deploy.device import VECTOR_LIMIT

#: The C type and the values of each array, by name.
Arrays = dict[str, tuple[str, Any]]


def literal(value: Any) -> str:
    """A constant that C reads back exactly. Infinity becomes the runtime's own limit."""
    if isinstance(value, float):
        return repr(float(math.copysign(VECTOR_LIMIT, value) if math.isinf(value) else value))
    if isinstance(value, tuple):
        return f"{{{', '.join(map(literal, value))}}}"
    if isinstance(value, str):
        return value
    return str(int(value)) if abs(value) < 2**31 else f"{'-' * (value < 0)}INT64_C({abs(value)})"


def array(kind: str, name: str, values: Any, place: str) -> str:
    """The definition of a flat, constant array."""
    body = textwrap.fill(
        ", ".join(map(literal, np.ravel(values).tolist())),
        96,
        initial_indent="    ",
        subsequent_indent="    ",
        break_on_hyphens=False,
    )
    return f"static const {kind} {name}[{np.size(values)}]{place} = {{\n{body}\n}};\n"


def structure(kind: str, name: str, fields: Mapping[str, Any], place: str) -> str:
    """The definition of a constant structure."""
    body = "".join(f"    .{field} = {literal(value)},\n" for field, value in fields.items())
    return f"const {kind} {name}{place} = {{\n{body}}};\n"


def defines(constants: Mapping[str, Any]) -> str:
    """One macro for each."""
    return "\n".join(f"#define {name} ({literal(value)})" for name, value in constants.items())


def definitions(prefix: str, kind: str, own: str, arrays: Arrays, fields: dict[str, Any]) -> str:
    """Those of some arrays, and of a structure that points to them and has these fields."""
    # Only the table's runtime reads its constants with FEWBITS_READ.
    place = " FEWBITS_IN_FLASH" * ("fewbits_table" in kind)
    parts = [
        array(c_type, f"{prefix}_{name}", values, place)
        for name, (c_type, values) in arrays.items()
    ]
    pointers = {name: f"{prefix}_{name}" for name in arrays}
    return "\n".join([*parts, structure(kind, f"{prefix}_{own}", pointers | fields, place)])
