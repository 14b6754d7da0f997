"""Results as JSON and CSV."""

import csv
import json
import math
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fewbits.analysis.simulation import Simulation
from fewbits.text.files import replacing

_ROWS_AT_ONCE = 65536


def public_fields(result: Any) -> dict[str, Any]:
    """The fields of a result, by name."""
    names = (field.name for field in fields(result) if not field.name.startswith("_"))
    return {name: getattr(result, name) for name in names}


def as_json(values: dict[str, Any]) -> str:
    """Strict JSON, which has no infinity and no NaN: both become null."""
    return json.dumps(_plain(values), allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if is_dataclass(value):
        value = public_fields(value)
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_trajectories(path: Path, result: Simulation) -> None:
    """Write one row for each step of each run. The symbol is empty where none was sent."""
    runs, steps = result.symbols.shape
    parts = {"state": result.states, "estimate": result.estimates, "action": result.actions}
    series = {
        name if values.ndim == 2 else f"{name}[{index}]": component
        for name, values in parts.items()
        for index, component in enumerate(values.reshape(runs, -1, steps).swapaxes(0, 1))
    }
    with replacing(path) as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["run", "step", *series, "symbol", "delivered"])
        for run in range(runs):
            for start in range(0, steps, _ROWS_AT_ONCE):
                part = (run, slice(start, start + _ROWS_AT_ONCE))
                columns = [values[part].tolist() for values in series.values()]
                columns.append([symbol if symbol >= 0 else "" for symbol in result.symbols[part]])
                columns.append(result.delivered[part].astype(int).tolist())
                rows = enumerate(zip(*columns, strict=True), start=start + 1)
                writer.writerows((run + 1, step, *row) for step, row in rows)
