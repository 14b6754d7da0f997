"""What the templates of a one-way design are filled with."""

from typing import Any

import numpy as np

from fewbits.coders.one_way import controller, mixture, sensor
from fewbits.deploy.c import literals
from fewbits.deploy.live.small_frames import fingerprint, tag_bytes
from fewbits.designs.blueprint import Blueprint

#: What stands for no limit. It is finite also where a double has four bytes.
_ENDLESS = 1e30


def runtime_values() -> dict[str, dict[str, str]]:
    """Those of each file of the runtime: the Python coder's own, so that the two cannot drift."""
    own = {"FIRST_FRAMES": sensor.FIRST_FRAMES, "SHOCK_COUNT": len(mixture.SHOCKS)}
    own |= {name: getattr(controller, name) for name in ("SLIPPED", "SURE", "STEP_MARKS")}
    slices = {"FAR": mixture.FAR, "SLIGHT": mixture.SLIGHT, "STEP_COUNT": len(mixture.STEPS)}
    shocks = ", ".join(literals.literal(tuple(row)) for row in mixture.SHOCKS.tolist())
    steps = ", ".join(map(str, mixture.STEPS))
    return {
        "fewbits_one_way.h": {},
        "fewbits_one_way.c": {"constants": literals.defines(own), "shocks": shocks},
        "fewbits_mixture.h": {"constants": literals.defines(slices), "steps": steps},
    }


def controller_reals(rules: controller.Rules) -> int:
    """The numbers of a controller's state, as `FEWBITS_ONE_WAY_STATE` counts them."""
    (n, m), channels, laws = rules.b.shape, len(rules.probes), mixture.ROOM
    beliefs, steps = rules.window + 2 if rules.window else 1, rules.window + 2 + rules.delay
    mixtures = ((beliefs + 2) * laws + 1) * (1 + n + n * n) + laws * (n + 2)
    return int(mixtures + n + beliefs + steps * (1 + 2 * channels + m) + 2 * m + channels)


def values(design: Blueprint, prefix: str) -> dict[str, Any]:
    """Those of the design's own files."""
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
        "allowed": rules.allowed,
        "step_marks": controller.STEP_MARKS,
    }
