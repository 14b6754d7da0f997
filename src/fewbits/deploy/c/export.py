"""A design as C99: a fixed runtime, and the design's constants under a prefix."""

import math
import re
from importlib.resources import files
from pathlib import Path
from string import Template
from types import ModuleType
from typing import Any

import numpy as np

from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError
from fewbits.base.limits import MAX_PREFIX
from fewbits.coders import adaptation, integral
from fewbits.coders.setpoints import steering
from fewbits.coders.table import integral as table_integral
from fewbits.coders.table import machine
from fewbits.coders.vector import coder as vector
from fewbits.coders.vector import leans, moments, shapes, shock, turns
from fewbits.densities import cells
from fewbits.deploy.c import arduino, checks, literals, one_way
from fewbits.deploy.c.literals import REAL
from fewbits.deploy.device import MADE_UP, Device
from fewbits.deploy.live import frames, receiver, sender
from fewbits.designs import stored
from fewbits.designs.blueprint import Blueprint
from fewbits.text.files import make_folder, replacing

#: The columns of the moment coder's cells that C has, in its order.
CELL_COLUMNS = [cells.UPPER, cells.LEVEL, cells.VARIANCE, cells.PROBABILITY]
CELL_COLUMNS += [vector.LEAN, vector.SCORE, vector.SILENT_CELL]

_PREFIX = re.compile(rf"[A-Za-z](_?[A-Za-z0-9]){{0,{MAX_PREFIX - 1}}}")

#: Names whose header would hide one of the runtime or of C's own.
_TAKEN = re.compile(
    r"fewbits.*|std.*|assert|ctype|errno|features|float|inttypes|limits|math|signal|string|time",
    re.IGNORECASE,
)


def default_prefix(path: Path | None) -> str:
    """A prefix made from the name of a loop file."""
    name = "_".join(re.findall("[A-Za-z0-9]+", path.stem if path else ""))[:MAX_PREFIX].rstrip("_")
    return name if _PREFIX.fullmatch(name) and not _TAKEN.fullmatch(name) else "loop"


def _named(module: ModuleType, names: str) -> dict[str, Any]:
    return {name: getattr(module, name) for name in names.split()}


def _runtime_constants(part: str) -> dict[str, Any]:
    """The Python coder's own, so that the two cannot drift apart."""
    if part == "table":
        names = (
            "PLACES MOST_EXPONENT ALARM WARY REASSURANCE EDGE BEYOND LEAP GAIN_PLACES PACE "
            "ESCAPE_SCORE SLACK WARY_PACE"
        )
        return _named(machine, names) | {
            "MADE_UP": MADE_UP,
            "MOST_SCALE": f"INT32_C({machine.MOST_GAIN << machine.GAIN_PLACES})",
        }
    if part.endswith("integral"):
        own = _named(table_integral, "FRACTION MOST ONCE") if "table" in part else {}
        return own | _named(integral, "MOST_HURRY TREND_BITS")
    if part == "linear":
        return _named(moments, "TIE") | _named(vector, "OVERDRAFT MOST_DEBT")
    if part == "turns":
        names = "GRADES BLURS LEAST_BLUR BLUR_STEP UNLIKELY ZOOM QUIET ESCAPE_SCORE"
        return _named(turns, names) | _named(shapes, "UNITS")
    if part == "vector":
        return (
            _named(vector, "SKEW_STEP")
            | _named(shock, "ALARM WARY REASSURANCE DISMISSED INNER SURE EDGE WIDENING")
            | _named(moments, "WIDE_TIE")
            | _named(leans, "EXPONENTIAL NARROWEST")
            | _named(adaptation, "PACE MOST_SCORE MOST_SCALE WARY_PACE WARY_SLACK")
            | {
                "LEAST_VARIANCE": f"BY_WIDTH({moments.LEAST_VARIANCE}, 1e-36)",
                "HALF_PI": math.pi / 2,
            }
        )
    return (
        _named(frames, "DATA KEY REQUEST MOST_GAP")
        | _named(sender, "KEY_EVERY HEARTBEAT FIRST_KEYS ALARMED_EVERY")
        | _named(receiver, "TIMEOUT MOST_LATE MOST_LAG RESTART_SOON RESTART_ANYHOW")
    )


def _filled(folder: str, name: str, **values: Any) -> str:
    return Template(files(__package__).joinpath(folder, name).read_text("utf-8")).substitute(values)


def _integral(numbers: Any, prefix: str, kind: str) -> tuple[str, dict[str, str]]:
    """The definition of any integral action, and the design's field that points to it."""
    if numbers is None:
        return "", {}
    hooks = ("act", "aim", "save", "load") if kind == "table" else ("act", "aim", "resume")
    fields = numbers._asdict() | {name: f"fewbits_{kind}_integral_{name}" for name in hooks}
    arrays = {k: (REAL, fields.pop(k)) for k in numbers._fields if type(fields[k]) is np.ndarray}
    text = literals.definitions(
        prefix, f"struct fewbits_{kind}_integral", "integral", arrays, fields
    )
    return f"{text}\n", {"integral": f"&{prefix}_integral"}


def _table(device: Device, prefix: str) -> dict[str, Any]:
    made, first, entries = device.agreed, device.first, device.agreed.entries
    arrays = {
        "thresholds": ("int16_t", entries[:, :-2, machine.THRESHOLD]),
        "levels": ("int16_t", entries[:, :-1, machine.LEVEL]),
        "scales": ("int16_t", entries[:, -1, machine.SCALE]),
        "silent": ("int8_t", entries[:, -1, machine.SILENT_CELL]),
        "shifts": ("int8_t", entries[..., machine.SHIFT]),
        "lessons": ("int8_t", entries[:, :-1, machine.SCORE]),
        "nears": ("uint8_t", entries[..., machine.NEAR]),
        "fars": ("uint8_t", entries[..., machine.FAR]),
        "surprises": ("uint8_t", entries[:, :-1, machine.SURPRISE]),
        "shortfalls": ("uint8_t", entries[:, -1, machine.SHORTFALL]),
    }
    sizes = {"states": len(entries), "cells": entries.shape[1] - 1, "symbols": device.levels}
    kept = [
        "flat",
        "guarded",
        "adaptive",
        "a",
        "gain",
        "filter_gain",
        "reference",
        "offset",
        "drift",
        "lowest",
        "highest",
    ]
    numbers = {name: getattr(made, name) for name in ("per_y", "u_unit")}
    numbers |= {name: getattr(first, name) for name in ("prediction", "zoom", "row", "alarm")}
    texts: dict[str, Any] = {name: literals.literal(value) for name, value in numbers.items()}
    before, own = _integral(made.integral, prefix, "table")
    texts["origin"] = literals.literal(round(made.x_origin / made.x_unit))
    if made.integral:
        texts["memory"] = " int64_t memory[FEWBITS_TABLE_MEMORY];"
        texts["forget"] = (
            "    int i;\n    for (i = 0; i < FEWBITS_TABLE_MEMORY; i++) end->memory[i] = 0;\n"
        )
    return texts | {
        "definitions": before
        + literals.definitions(
            prefix,
            "fewbits_table",
            "design",
            arrays,
            sizes | {name: getattr(made, name) for name in kept} | own | {"movable": 1},
        ),
        "states": len(entries),
        "snapshot": device.snapshot_bytes,
    }


def _by_moments(device: Device, prefix: str) -> tuple[str, literals.Arrays, dict[str, Any]]:
    """What comes before a vector design's definition, and its coder's arrays and fields."""
    rules = device.agreed.rules
    arrays = {
        "directions": (REAL, rules.directions),
        "cells": (REAL, rules.cells[:, CELL_COLUMNS]),
        "menu": ("size_t", rules.menu[:, vector.START :]),
    }
    fields = {
        "parts": len(rules.menu) // vector.CODEBOOKS,
        "direction_count": len(rules.directions),
        "cuts": len(device.first.belief.leans),
        "focus": rules.focus,
        "heavy_tails": rules.heavy_tails,
    }
    return "", arrays, fields


def _by_turns(device: Device, prefix: str) -> tuple[str, literals.Arrays, dict[str, Any]]:
    """Likewise."""
    rules = device.agreed.rules
    arrays = {name: (REAL, getattr(rules, name)) for name in ("modes", "axes", "pairs")}
    arrays["cells"] = "int16_t", np.rint(rules.cells * shapes.UNITS).astype(int)
    names = "count", "start", "strict_start", "halvings"
    fields = dict(zip(names, rules.menu[0, turns.COUNT :].tolist(), strict=True))
    fields |= {"least": rules.least, "damping": rules.damping}
    text = literals.definitions(prefix, "struct fewbits_turns", "turns", arrays, fields)
    own = {"scheme": "&by_turns", "turns": f"&{prefix}_turns", "cuts": turns.FIELDS}
    return f'#include "fewbits_turns.h"\n\n{text}\n', {}, own


def _vector(device: Device, prefix: str) -> dict[str, Any]:
    agreed, rules = device.agreed, device.agreed.rules
    (states, inputs), early = agreed.b.shape, len(agreed.innovation)
    before, own_arrays, own = (_by_turns if device.turns else _by_moments)(device, prefix)
    reals = {
        name: getattr(agreed, name)
        for name in ["a", "b", "c", "drift", "bias", "lowest", "highest"]
    }
    reals |= {
        "news": agreed.innovation,
        "gain": agreed.gains,
        "offset": agreed.offsets,
        "filter_gains": np.concatenate(
            [agreed.filter_gains[: early - 1], agreed.filter_gains[-1:]]
        ),
        "weight": rules.weight,
        "steering": steering(agreed),
        "first": device.shared(device.first),
    }
    arrays = {name: (REAL, values) for name, values in reals.items()} | own_arrays
    fields = {"states": states, "inputs": inputs, "outputs": len(agreed.c)} | own
    fields |= {
        "early_steps": early,
        "symbols": device.levels,
        "guarded": rules.guarded,
        "adaptive": agreed.adaptive,
        "send_rate": rules.send_rate,
    }
    text, pointer = _integral(agreed.integral, prefix, "vector")
    before, fields = before + text, fields | pointer
    return fields | {
        "memory": f" + FEWBITS_VECTOR_MEMORY({states}, {inputs})" * bool(text),
        "definitions": before
        + literals.definitions(prefix, "fewbits_vector", "design", arrays, fields),
        "snapshot": device.snapshot_bytes,
    }


def sources(design: Blueprint, prefix: str) -> tuple[dict[str, str], dict[str, str]]:
    """The text of the runtime's files and of the design's own, by name."""
    if not _PREFIX.fullmatch(prefix) or _TAKEN.fullmatch(prefix):
        raise FewbitsError(
            f"--prefix {shown(prefix)} cannot start a C name, or is taken. Use up to {MAX_PREFIX} "
            "letters and digits, a letter first, with single underscores between them."
        )
    runtime, own = (_one_way if design.deployed.link.one_way else _two_way)(design, prefix)
    return runtime, own | {prefix + stored.SUFFIX: stored.text_of(design)}


def _one_way(design: Blueprint, prefix: str) -> tuple[dict[str, str], dict[str, str]]:
    link = {"constants": literals.defines(_runtime_constants("link"))}
    parts = {
        "fewbits.h": {},
        "fewbits_blake2s.h": {},
        "fewbits_link.h": {},
        "fewbits_link.c": link,
    } | one_way.runtime_values()
    names = one_way.values(design.deployed, prefix) | {
        "p": prefix,
        "P": prefix.upper(),
        "kind": "one_way",
        "real": "double",
    }
    own = {ending: f"one_way{ending}" for ending in (".h", ".c", "_link.h", "_link.c")}
    own["_example.c"] = "vector_example.c"
    runtime = {name: _filled("runtime", name, **values) for name, values in parts.items()}
    return runtime, {prefix + end: _filled("templates", name, **names) for end, name in own.items()}


def _two_way(design: Blueprint, prefix: str) -> tuple[dict[str, str], dict[str, str]]:
    device = Device(design)
    kind = "table" if device.table else "vector"
    framing = frames.Framing(device.levels, device.triggered, None)
    runtime = {name: _filled("runtime", name) for name in ("fewbits.h", "fewbits_blake2s.h")}
    for name, constants in checks.headers(kind).items():
        runtime[name] = _filled("runtime", name, constants=constants)
    headers = ["linear"] * (not device.table) + ["turns"] * device.turns + [f"{kind}_integral"]
    for part in (kind, "link", *headers):
        values = {
            "constants": literals.defines(
                _runtime_constants(part), "" if device.table else "(real)"
            ),
            "mantissas": ", ".join(map(str, machine.MANTISSAS)),
        }
        runtime |= {
            name: _filled("runtime", name, **values)
            for name in (f"fewbits_{part}.h", f"fewbits_{part}.c")[: 1 if part in headers else 2]
        }
    whom = "The controller alone will do." if device.agreed.integral else "Give it to both ends."
    names: dict[str, Any] = {"memory": "", "forget": "", "whom": whom}
    names |= checks.values(design, device, prefix)
    names |= (_table if device.table else _vector)(device, prefix) | {
        "p": prefix,
        "P": prefix.upper(),
        "kind": kind,
        "real": REAL,
        "mend": "fewbits_table_mend" if device.table else "NULL",
        "carry": device.carry,
        "symbols": device.levels,
        "fingerprint": f"{device.fingerprint:016x}",
        "measurement": "int64_t y" if device.table else f"const {REAL} *y",
        "address": "&y" if device.table else "y",
        **{name: getattr(framing, name) for name in ("gap_bits", "symbol_bits", "entries")},
    }
    own = {
        ".h": f"{kind}.h",
        ".c": f"{kind}.c",
        "_example.c": f"{kind}_example.c",
        "_link.h": "link.h",
        "_link.c": "link.c",
    }
    texts = {prefix + end: _filled("templates", name, **names) for end, name in own.items()}
    return runtime, texts


def _as_library(design: Blueprint, prefix: str, texts: dict[str, str]) -> dict[str, str]:
    """The files of an Arduino library by their paths in it. It builds all of src, so no main()."""
    arduino.check(design.deployed, prefix)
    values = arduino.values(design.deployed, prefix)
    library = {path: _filled("templates", name, **values) for path, name in arduino.FILES.items()}
    return library | {
        name if name.endswith(stored.SUFFIX) else f"src/{name}": text
        for name, text in texts.items()
        if name != f"{prefix}_example.c"
    }


def export(
    design: Blueprint, folder: Path, prefix: str, force: bool, *, library: bool = False
) -> list[Path]:
    """Write the files. A runtime that is there already, unchanged, is shared.

    With `library`, they make an Arduino library in a folder that has the prefix for its name.
    """
    root = folder / prefix if library else folder
    code = root / "src" if library else root

    def refuse_to_replace(path: Path) -> None:
        if (path.exists() or path.is_symlink()) and not force:
            raise FewbitsError(
                f"{path}: is there already. Give --force to replace it, or another --prefix "
                "or --out."
            )

    # The likely refusals come before the table is built.
    refuse_to_replace(code / f"{prefix}.h")
    if any(path.is_file() for path in (code, *code.parents)):
        raise FewbitsError(
            f"{root}: cannot be made a folder, as a file is in the way. Give another --out."
        )
    runtime, own = sources(design, prefix)
    named = _as_library(design, prefix, runtime | own) if library else runtime | own
    texts = {root / name: text for name, text in named.items()}
    for path, text in texts.items():
        if not (path.name in runtime and path.is_file() and path.read_bytes() == text.encode()):
            refuse_to_replace(path)
    for path, text in texts.items():
        make_folder(path.parent)
        with replacing(path) as file:
            file.write(text)
    return list(texts)
