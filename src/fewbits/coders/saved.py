"""The stored form of an encoder or a controller: versioned, and made of built-in types only."""

from typing import Any

import numpy as np

from fewbits.base.errors import FewbitsError
from fewbits.coders.belief import Belief, Rules
from fewbits.coders.guard import Alert
from fewbits.coders.tracker import Agreement, State
from fewbits.densities.noise import Noise
from fewbits.densities.panels import COLUMNS, Density

VERSION = 1


def record(agreement: Agreement, state: State, before: State | None) -> dict[str, Any]:
    """All that an end needs to carry on."""
    density, formula, rule, broad = agreement.rules.noise
    noise = (_packed(density), formula, rule.tolist(), broad)
    rules = agreement.rules._asdict() | {"noise": noise, "plan": _packed(agreement.rules.plan)}
    return {
        "version": VERSION,
        "agreement": agreement._asdict() | {"rules": rules},
        "state": _state_record(state),
        "before": before and _state_record(before),
    }


def read(stored: dict[str, Any]) -> tuple[Agreement, State, State | None]:
    """The inverse of `record`, for this version and every earlier one."""
    if stored["version"] > VERSION:
        raise FewbitsError(
            f"this state was saved in format {stored['version']}, and this release reads up to "
            f"format {VERSION}. Upgrade fewbits."
        )
    agreement = stored["agreement"]
    density, formula, rule, broad = agreement["rules"]["noise"]
    noise = Noise(_unpacked(density), formula, np.array(rule), broad)
    plan = _unpacked(agreement["rules"]["plan"], 3)
    rules = Rules(**agreement["rules"] | {"noise": noise, "plan": plan})
    before = stored["before"] and _state(stored["before"])
    return Agreement(**agreement | {"rules": rules}), _state(stored["state"]), before


def _state_record(state: State) -> dict[str, Any]:
    shape, alert = state.belief.shape, state.belief.alert
    belief = state.belief._asdict() | {"shape": _packed(shape), "alert": alert._asdict()}
    return state._asdict() | {"belief": belief}


def _state(stored: dict[str, Any]) -> State:
    belief = stored["belief"]
    shape, alert = _unpacked(belief["shape"]), Alert(**belief["alert"])
    return State(**stored)._replace(belief=Belief(**belief | {"shape": shape, "alert": alert}))


def _packed(density: Density) -> bytes:
    return density.astype("<f8").tobytes()


def _unpacked(data: bytes, columns: int = COLUMNS) -> Density:
    return np.frombuffer(data, "<f8").astype(float).reshape(-1, columns)
