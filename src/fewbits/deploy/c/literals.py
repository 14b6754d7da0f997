"""Numbers and arrays as C."""

import math
import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np

from fewbits.deploy.device import VECTOR_LIMIT

#: What the vector coder computes in.
REAL = "fewbits_real"

#: The macro for `VECTOR_LIMIT`, which is smaller in single precision.
LIMIT = "FEWBITS_VECTOR_LIMIT"

_IN_FLASH = " FEWBITS_IN_FLASH"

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


def _real(value: float) -> str:
    return "-" * (value < 0) + LIMIT if abs(value) >= VECTOR_LIMIT else literal(value)


def array(kind: str, name: str, values: Any, place: str) -> str:
    """The definition of a flat, constant array."""
    words = map(_real if kind == REAL else literal, np.ravel(values).tolist())
    body = textwrap.fill(
        ", ".join(words),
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


def defines(constants: Mapping[str, Any], cast: str = "") -> str:
    """One macro for each, with `cast` before any float."""
    return "\n".join(
        f"#define {name} ({cast * isinstance(value, float)}{literal(value)})"
        for name, value in constants.items()
    )


def definitions(prefix: str, kind: str, own: str, arrays: Arrays, fields: dict[str, Any]) -> str:
    """Those of some arrays, and of a structure that points to them and has these fields."""
    # A table's runtime reads all from flash, and that of a vector design its cells.
    place = _IN_FLASH * ("fewbits_table" in kind)
    places = {"cells": _IN_FLASH} if kind == "fewbits_vector" else {}
    parts = [
        array(c_type, f"{prefix}_{name}", values, places.get(name, place))
        for name, (c_type, values) in arrays.items()
    ]
    pointers = {name: f"{prefix}_{name}" for name in arrays}
    return "\n".join([*parts, structure(kind, f"{prefix}_{own}", pointers | fields, place)])
