"""What the templates of a one-way design are filled with."""

from types import ModuleType
from typing import Any

import numpy as np

from fewbits.coders.one_way import (
    controller,
    dating,
    hypotheses,
    measuring,
    mixture,
    sensor,
    watchdog,
)
from fewbits.coders.one_way.state import MOST_BARE_RIVALS, MOST_RIVALS, Rules, load_count
from fewbits.coders.one_way.usual import usual_of
from fewbits.deploy.c import literals
from fewbits.deploy.live.small_frames import fingerprint, tag_bytes
from fewbits.designs.blueprint import Blueprint

#: What stands for no limit. It is finite also where a double has four bytes.
_ENDLESS = 1e30


def _constants(module: ModuleType, names: str) -> dict[str, Any]:
    return {name: getattr(module, name) for name in names.split()}


def runtime_values() -> dict[str, dict[str, Any]]:
    """What fills each file of the runtime: the Python coder's constants, so none can drift."""
    own = {"FIRST_FRAMES": sensor.FIRST_FRAMES, "SHOCK_COUNT": len(mixture.SHOCKS)}
    own |= _constants(measuring, "SURE BLIND ZOOM") | _constants(dating, "STEP_MARKS")
    own |= _constants(controller, "WHOLE_FRAME")
    slices = {"FAR": mixture.FAR, "SLIGHT": mixture.SLIGHT, "STEP_COUNT": len(mixture.STEPS)}
    shocks = ", ".join(literals.literal(tuple(row)) for row in mixture.SHOCKS.tolist())
    steps = ", ".join(map(str, mixture.STEPS))
    odds = _constants(hypotheses, "DRIFT SLIP LASTING FAULT DISMISSED LONGEST_HEARING LATENESSES")
    limits = _constants(watchdog, "PLAUSIBLE OUTRIGHT MOST_BIAS SLACK BIASED KEPT CALMED FAR_WORSE")
    limits |= _constants(watchdog, "WORSE RUN_AWAY SMOOTHING FIRST_WAIT FORGIVEN PROMPT")
    limits |= _constants(watchdog, "MOST_HARM")
    return {
        "fewbits_one_way.h": {"most_rivals": MOST_RIVALS, "most_bare_rivals": MOST_BARE_RIVALS},
        "fewbits_one_way.c": {"constants": literals.defines(own), "shocks": shocks},
        "fewbits_mixture.h": {"constants": literals.defines(slices), "steps": steps},
        "fewbits_dating.h": {},
        "fewbits_hypotheses.h": {"constants": literals.defines(odds)},
        "fewbits_one_way_watchdog.h": {"constants": literals.defines(limits)},
    }


def controller_reals(rules: Rules) -> int:
    """The numbers of a controller's state, as `FEWBITS_ONE_WAY_STATE` counts them."""
    (n, m), k, laws = rules.b.shape, len(rules.probes), mixture.ROOM
    ring, rivals = (rules.window + 2, MOST_RIVALS) if rules.window else (1, MOST_BARE_RIVALS)
    mixtures = ((ring + 1) * laws + rivals + 2) * (1 + n + n * n) + laws * (n + 1)
    rings = (4 * ring if rules.window else 1) + (rules.window + 2 + rules.delay) * (1 + 2 * (k + m))
    return int(mixtures + rings + rivals * (4 + m + k) + 8 + 2 * n + 3 * m + 6 * k)


def values(design: Blueprint, prefix: str) -> dict[str, Any]:
    """What fills the design's own files."""
    rules, link = design.start[0], design.link
    cells, (states, inputs) = rules.cells, rules.b.shape
    reals = {name: getattr(cells, name) for name in ("probes", "scales", "fine", "bands")}
    reals |= {
        name: getattr(rules, name) for name in ("steering", "aims", "a", "b", "drift", "noise")
    }
    reals |= {name: getattr(rules, name) for name in ("first", "blurs", "biases", "gain")}
    reals |= {
        name: getattr(rules, name).clip(-_ENDLESS, _ENDLESS) for name in ("lowest", "highest")
    }
    usual = usual_of(rules)._asdict()
    reals |= {name: part for name, part in usual.items() if isinstance(part, np.ndarray)}
    arrays = {
        name: ("double", each) for name, each in (reals | {"state_probes": rules.probes}).items()
    }
    arrays |= {"levels": ("int32_t", cells.levels), "slots": ("uint8_t", cells.slots)}
    tag = tag_bytes(rules, link.keys.payload)
    if link.budget:
        keyed = sensor.budgeted(cells, link.budget, tag).buckets
        arrays["buckets"] = "int32_t", np.vstack([cells.buckets, keyed])
    fields = {
        "states": states,
        "inputs": inputs,
        "outputs": cells.probes.shape[1],
        "channels": len(cells.levels),
        "slot_count": len(cells.slots),
        "rate": cells.rate,
        "fading": cells.memory[0],
        "moving": cells.memory[1],
        "symbols": int(np.prod(cells.levels)),
        "heartbeat": cells.heartbeat,
        "marks": cells.marks,
        "plant_states": rules.states,
        "loads": load_count(rules),
        "allowed": rules.allowed,
        **{name: part for name, part in usual.items() if name not in arrays},
        **{
            name: getattr(rules, name) for name in ("flip", "unheard", "delay", "window", "guarded")
        },
    }
    return fields | {
        "definitions": literals.definitions(prefix, "fewbits_one_way", "design", arrays, fields),
        "whom": "The controller alone will do." if cells.fine[0] else "Give it to both ends.",
        "gappy": int(link.send_rate is not None or not cells.slots.all()),
        "mark_bits": int(cells.marks).bit_length(),
        "body_bytes": sensor.body_bytes(cells),
        "tag_bytes": tag,
        "fingerprint": f"{fingerprint(rules):016x}",
        "timeout": rules.timeout,
        "step_marks": dating.STEP_MARKS,
    }
