"""Check that the parts of a stored design have the types and the shapes that the kernels assume.

Kernels do not check their indexes, so one array of the wrong size would crash the process.
"""

import math
import sys
from typing import Any, get_origin, get_type_hints

import numpy as np

from fewbits.coders.schemes import STORED
from fewbits.coders.vector import coder as vector
from fewbits.coders.vector import turns
from fewbits.densities import panels
from fewbits.jit.lanes import WIDTH
from fewbits.model.system import System


class MisfitError(Exception):
    """A part of a stored design is not what the rest needs. The message says which."""


#: The axes of each array, by the stored name of its record. The plant has n states, m inputs and p
#: outputs, and a scalar plant's values lack those three axes. Any other name is a size of 1 or more
#: that must be the same wherever it stands; with a question mark, it may be 0. A # marks integers.
_AXES = {
    "agreement": "a: n n, b: n m, c: p n, drift: n, bias: p, lowest: m, highest: m, "
    "gains: steps m n, offsets: steps m, filter_gains: filters n p, innovation: noises n n",
    "state": "prediction: n, unsent: n, seen: n, estimate: n, action: m, planned: delay? m",
    "integral": "meaning: n n, cancelling: m n, whitening: n n, showing: n n, passing: n n",
    "memory": "bias: n, lead: m, told: m, evidence: n, wanted: m, doubt: m, aim: m, load: n, "
    "trend: n, planned: delay? m",
    "rules": "plan: nodes 3",
    "plan": "nodes: nodes 3, distortion: stages?",
    "belief": f"shape: panels {panels.COLUMNS}",
    "noise": f"density: noise_panels {panels.COLUMNS}, rule: 2 {WIDTH}",
    "vector rules": "a: n n, weight: n n, directions: directions n, menu: #codebooks? 4, "
    f"cells: cells? {vector.SILENT_CELL + 1}",
    "vector belief": "cov: n n, leans: leans n",
    "shock": "mean: n, cov: n n",
    "turns rules": "a: n n, weight: n n, modes: n n, axes: n n, pairs: n 2, menu: #packets? 5, "
    f"cells: cells {turns.COLUMNS}",
    "turns belief": f"directions: n n, spreads: n n, parts: {turns.FIELDS} n",
    "machine": "entries: #rows entries 7",
    "one-way cells": "probes: channels outputs, levels: #channels, scales: channels, "
    "fine: channels, bands: channels, slots: #slots, buckets: #buckets? 3",
    "one-way rules": "a: size size, b: size inputs, drift: size, noise: size size, first: law, "
    "probes: channels size, blurs: channels, biases: channels, gain: inputs size, "
    "steering: aims setpoint, aims: aims, lowest: inputs, highest: inputs",
}

#: The fields that can be infinite. No number is NaN.
_UNBOUNDED = {"lowest", "highest", "cells", "plan", "nodes", "distortion"}


def require(holds: Any, sign: str) -> None:
    """Raise `MisfitError` with this sign, unless something holds."""
    if not np.all(holds):
        raise MisfitError(sign)


def check_shapes(records: tuple[Any, ...], plant: System, delay: int) -> None:
    """Check some records and all those within them, against each other and the plant's sizes."""
    n, m, p = plant.sizes
    sizes = {"n": n, "m": m, "p": p, "inputs": m, "outputs": p, "setpoint": p + 1, "delay?": delay}
    for record in records:
        _check_record(record, sizes, plant.scalar)


def _check_record(record: Any, sizes: dict[str, int], scalar: bool) -> None:
    kind = next((name for name, each in STORED.items() if each is type(record)), None)
    if kind is None or not isinstance(record, tuple):
        raise MisfitError("a part is of the wrong kind")
    axes = dict(entry.split(": ") for entry in _AXES.get(kind, "").split(", ") if entry)
    hints = get_type_hints(type(record), vars(sys.modules[type(record).__module__]))
    for field, value in record._asdict().items():  # type: ignore[attr-defined]
        name, hint = f"{field} of its {kind}", hints[field]
        if field in axes:
            _check_array(name, value, axes[field], sizes, scalar)
            require(
                ~np.isnan(value) if field in _UNBOUNDED else np.isfinite(value),
                f"{name} is not finite",
            )
        elif get_origin(hint) is tuple:
            require(type(value) is tuple and len(value) == 2, f"{name} is not a pair")
            for each in value:
                _check_number(name, each, hint.__args__[0])
        elif hint in (bool, int, float):
            _check_number(name, value, hint)
        elif hint is not Any:
            require(type(value) is hint, f"{name} is of the wrong kind")
            _check_record(value, sizes, scalar)
        elif value is not None and type(value) is not float:
            _check_record(value, sizes, scalar)


def _check_number(name: str, value: Any, kind: type) -> None:
    kinds = (int, float) if kind is float else (kind,)
    require(type(value) in kinds, f"{name} is not of type {kind.__name__}")
    require(abs(value) < (math.inf if type(value) is float else 2**62), f"{name} is not finite")


def _check_array(name: str, value: Any, axes: str, sizes: dict[str, int], scalar: bool) -> None:
    wanted = [axis for axis in axes.lstrip("#").split() if not (scalar and axis in "nmp")]
    if not wanted:
        require(type(value) is float, f"{name} is not a number")
        return
    dtype = np.int64 if axes.startswith("#") else np.float64
    fits = isinstance(value, np.ndarray) and value.dtype == dtype and value.ndim == len(wanted)
    require(fits, f"{name} is not an array of the right type")
    for axis, size in zip(wanted, value.shape, strict=True):
        expected = int(axis) if axis.isdigit() else sizes.setdefault(axis, size)
        require(size == expected and (size or axis.endswith("?")), f"{name} has the wrong shape")
