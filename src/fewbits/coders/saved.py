"""The stored form of an encoder or a controller: versioned, and made of built-in types only."""

from typing import Any

import numpy as np

from fewbits.base.errors import FewbitsError
from fewbits.coders import step
from fewbits.coders.baselines import uniform
from fewbits.coders.exact import belief, guard
from fewbits.coders.table import machine
from fewbits.coders.vector import coder as vector
from fewbits.coders.vector import shock, turns
from fewbits.densities.noise import Noise
from fewbits.model.options import Foresight

VERSION = 2

#: The fields that format 1 names otherwise.
_RENAMED = {
    "news": "innovation",
    "learnt": "noise_scale",
    "keenness": "steepness",
    "reluctance": "price",
}

#: Stored state holds these names, and the names of the fields.
_KINDS: dict[str, Any] = {
    "agreement": step.Agreement,
    "terms": step.Terms,
    "state": step.State,
    "rules": belief.Rules,
    "belief": belief.Belief,
    "alert": guard.Alert,
    "noise": Noise,
    "machine": machine.Machine,
    "machine state": machine.State,
    "foresight": Foresight,
    "uniform rules": uniform.Rules,
    "shock": shock.Shock,
    "vector rules": vector.Rules,
    "vector belief": vector.Belief,
    "turns rules": turns.Rules,
    "turns belief": turns.Belief,
}
_NAMES = {kind: name for name, kind in _KINDS.items()}


def record(parts: tuple[Any, ...]) -> dict[str, Any]:
    """All that an end needs to carry on."""
    return {"version": VERSION, "parts": _packed(parts)}


def read(stored: dict[str, Any]) -> Any:
    """The inverse of `record`, for this version and every earlier one."""
    if stored["version"] > VERSION:
        raise FewbitsError(
            f"this state was saved in format {stored['version']}, and this release reads up to "
            f"format {VERSION}. Upgrade fewbits."
        )
    return _unpacked(stored["parts"])


def _packed(value: Any) -> Any:
    if type(value) in _NAMES:
        return {"kind": _NAMES[type(value)]} | {k: _packed(v) for k, v in value._asdict().items()}
    if isinstance(value, np.ndarray):
        kind = value.dtype.newbyteorder("<")
        return {"kind": kind.str, "shape": value.shape, "data": value.astype(kind).tobytes()}
    if isinstance(value, np.generic):
        return value.item()
    return tuple(map(_packed, value)) if isinstance(value, tuple) else value


def _unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return tuple(map(_unpacked, value)) if isinstance(value, tuple) else value
    if value["kind"] in _KINDS:
        fields = {_RENAMED.get(k, k): _unpacked(v) for k, v in value.items() if k != "kind"}
        return _KINDS[value["kind"]](**fields)
    flat = np.frombuffer(value["data"], value["kind"])
    return flat.astype(flat.dtype.newbyteorder("=")).reshape(value["shape"])
