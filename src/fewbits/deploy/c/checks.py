"""What the C of an acknowledged design's live link needs beyond the coder: its checks."""

from typing import Any

from fewbits.deploy.c import literals
from fewbits.deploy.c.literals import REAL
from fewbits.deploy.device import Device
from fewbits.deploy.live import frames, gauges, lookout, supervisor, watchdog
from fewbits.deploy.live.calibration import gauge_of
from fewbits.deploy.live.gauges import Gauge, TableGauge
from fewbits.designs.blueprint import Blueprint

_AS_SETTINGS = "usual_distance", "time_constant", "vague"
_VECTOR_ARRAYS = "per_miss", "weight", "share", "slack", "inverse", "aiming", "target", "rest"


def _defined(module: Any, names: str) -> str:
    return literals.defines({name: getattr(module, name) for name in names.split()}, "(real)")


def headers(kind: str) -> dict[str, str]:
    """The constants of each runtime header, by its name. They are those of the Python ends."""
    slack = "TABLE_SLACK" if kind == "table" else "ROUNDING"
    return {
        f"fewbits_{kind}_gauge.h": _defined(gauges, f"USUAL MOST_SIZE {slack}"),
        "fewbits_lookout.h": _defined(
            lookout, "FAR_OFF FAR_OFF_AT_FIRST RESTARTS CALM STUCK NOISY"
        ),
        "fewbits_watchdog.h": _defined(
            watchdog, "TOLERATED CLIP SUSPECT ALARM FAR WINDOW PATIENCE LONGEST_HOLD HOPELESS"
        ),
    }


def _definition(gauge: Gauge | None, device: Device, prefix: str) -> str:
    name = f"{prefix}_gauge"
    if isinstance(gauge, TableGauge):
        fields = {k: v for k, v in gauge._asdict().items() if k not in _AS_SETTINGS}
        return literals.definitions(name, "fewbits_table_gauge", "numbers", {}, fields)
    arrays: literals.Arrays = {}
    if gauge:
        arrays = {each: (REAL, getattr(gauge, each)) for each in _VECTOR_ARRAYS}
        arrays["settled"] = REAL, device.shared(gauge.settled)
    fields = {"spread": gauge.spread if gauge else 0}
    text = literals.definitions(name, "fewbits_vector_gauge", "numbers", arrays, fields)
    return f'#include "fewbits_vector_gauge.h"\n\n{text}'


def values(design: Blueprint, device: Device, prefix: str) -> dict[str, Any]:
    """What the templates of the link are filled with."""
    gauge, (states, inputs, outputs) = gauge_of(design), design.plant.sizes
    settings = {
        "KEY": frames.KEY,
        "ASK_EVERY": supervisor.ASK_EVERY,
        "ASK_FOR": supervisor.ASK_FOR,
        "GRACE": supervisor.GRACE,
        "LENIENCE": supervisor.LENIENCE,
        "GAUGED": gauge is not None,
        "VAGUE": bool(gauge and gauge.vague),
        "TIME_CONSTANT": gauge.time_constant if gauge else 0,
        "PER_USUAL": watchdog.USUAL,
        "USUAL_DISTANCE": gauge.usual_distance if gauge else 1,
        "INTEGRAL": device.agreed.integral is not None,
        "TABLE": device.table,
    }
    return {
        "gauge": _definition(gauge, device, prefix),
        "settings": literals.defines(settings),
        "number": "int64_t" if device.table else REAL,
        "plant_states": states,
        "plant_inputs": inputs,
        "plant_outputs": outputs,
    }
