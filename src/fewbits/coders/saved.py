"""The stored form of an encoder or a controller: versioned, and made of built-in types only."""

from typing import Any

import numpy as np

from fewbits.base.errors import FewbitsError
from fewbits.coders import (
    policies,  # noqa: F401 - each coder names its own parts
)
from fewbits.coders.schemes import STORED
from fewbits.densities.noise import Noise
from fewbits.densities.shapes import Shape
from fewbits.model.options import Foresight
from fewbits.model.regulator import Plan

VERSION = 3

#: The fields that format 1 names otherwise.
_RENAMED = {
    "news": "innovation",
    "learnt": "noise_scale",
    "keenness": "steepness",
    "reluctance": "price",
}

STORED.update(noise=Noise, foresight=Foresight, plan=Plan, keys=dict, shape=Shape)


def record(parts: tuple[Any, ...]) -> dict[str, Any]:
    """All that an end needs to carry on."""
    return {"version": VERSION, "parts": packed(parts)}


def read(stored: dict[str, Any]) -> Any:
    """The inverse of `record`, for this version and every earlier one."""
    if stored["version"] > VERSION:
        raise FewbitsError(
            f"this state was saved in format {stored['version']}, and this release reads up to "
            f"format {VERSION}. Upgrade fewbits."
        )
    return unpacked(stored["parts"])


def packed(value: Any) -> Any:
    """Named tuples, tables, arrays and laws, as built-in types."""
    if isinstance(value, dict):
        return {"kind": "keys"} | {key: packed(item) for key, item in value.items()}
    if isinstance(value, Shape):
        parts = {
            "name": value.name,
            "fine": packed(value.fine),
            "log_concave": bool(value.log_concave),
        }
        return {"kind": "shape"} | parts
    for name in (name for name, kind in STORED.items() if kind is type(value)):
        return {"kind": name} | {k: packed(v) for k, v in value._asdict().items()}
    if isinstance(value, np.ndarray):
        kind = value.dtype.newbyteorder("<")
        return {"kind": kind.str, "shape": value.shape, "data": value.astype(kind).tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    return tuple(map(packed, value)) if isinstance(value, tuple) else value


def unpacked(value: Any) -> Any:
    """The inverse of `packed`."""
    if not isinstance(value, dict):
        return tuple(map(unpacked, value)) if isinstance(value, tuple) else value
    if value["kind"] in STORED:
        fields: Any = {_RENAMED.get(k, k): unpacked(v) for k, v in value.items() if k != "kind"}
        return STORED[value["kind"]](**fields)
    flat = np.frombuffer(value["data"], value["kind"])
    return flat.astype(flat.dtype.newbyteorder("=")).reshape(value["shape"])
