"""Every pair of features works, or is refused with a reason when the design is made."""

import itertools
import pickle

import numpy as np
import pytest
from support import LAWS, designed, inner

import fewbits as fb
from fewbits.coders.policies import POLICIES
from fewbits.deploy.c.export import sources

FEATURES = {
    "policy": {name: {"coder": {"policy": name}} for name in POLICIES},
    "coder": {
        "adapt": {"coder": {"adapt": True}},
        "unguarded": {"coder": {"guard": False}},
        "integral": {"coder": {"integral": True}},
    },
    "law": {f"{law} law": {"plant": {"noise": law}} for law in LAWS[1:]},
    "link": {
        "levels": {"link": {"bits": None, "levels": 5}},
        "schedule": {"link": {"bits": [2, 0, 1]}},
        "loss": {"link": {"loss": 0.1}},
        "trace": {"link": {"trace": [1, 1, 0, 1, 1, 1, 1, 1]}},
        "trigger": {"link": {"send_rate": 0.5}},
        "delay": {"link": {"delay": 2}},
        "burst": {"link": {"loss": 0.1, "burst": 2}},
        "bare": {"link": {"flip": 0.01}},
        "payload": {"link": {"bits": None, "payload": 1}},
        "radio": {"link": {"bits": None, "radio": "uart, baud=400"}, "plant": {"dt": 0.1}},
    },
    "plant": {
        "vector": {"plant": {"a": [[0.9, 0.3], [-0.3, 0.9]]}},
        "sensor": {"plant": {"c": 2, "sensor_noise": "normal"}},
        "limits": {"plant": {"u_min": -2, "u_max": 3}},
        "regulator": {"plant": {"noise": None, "initial": "normal"}},
        "continuous": {"plant": {"continuous": True, "dt": 0.1}},
    },
    "cost": {"horizon": {"cost": {"horizon": 8}}, "setpoint": {"cost": {"setpoint": 1.0}}},
}
KEYS = {name: keys for group in FEATURES.values() for name, keys in group.items()}
PAIRS = [
    pair
    for first, second in itertools.combinations(FEATURES.values(), 2)
    for pair in itertools.product(first, second)
]

#: Every pair that has no design.
REFUSED = {
    "lookahead": ["vector"],
    "optimal": [
        "adapt",
        "integral",
        *FEATURES["law"],
        "loss",
        "trace",
        "trigger",
        "delay",
        "vector",
        "sensor",
        "limits",
    ],
    "table": ["schedule", "delay", "vector", "regulator", "horizon"],
    "uniform": ["adapt", "vector"],
    "zoom": ["adapt", "vector"],
    "adapt": ["regulator"],
    "integral": ["regulator", "horizon"],
    **{law: ["vector", "sensor"] for law in FEATURES["law"]},
}
REFUSED["optimal"].append("burst")
ONE_WAY = ["bare", "payload", "radio"]
for name in {*POLICIES, "adapt"} - {"greedy"}:
    REFUSED[name] = REFUSED.get(name, []) + ONE_WAY
REFUSED |= {name: ["regulator", "horizon"] for name in ONE_WAY}

#: What has a design, and no C.
NOT_EXPORTED = {"optimal", "uniform", "zoom", "periodic"}
NOT_EXPORTED |= {"regulator", "horizon"}

CURE = "Use |Leave |Give "


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the (simulated )?cost is known")
@pytest.mark.parametrize(("one", "other"), PAIRS)
def test_a_pair_works_or_is_refused_at_once(one, other):
    loop = {
        "plant": {"a": 0.9, "noise": "normal"},
        "link": {"bits": 1},
        "cost": {"r": 0.1},
        "coder": {"states": 12},
    }
    if one == "optimal":
        loop |= {"plant": {"a": 0.9, "initial": "normal"}, "cost": {"r": 0.1, "horizon": 8}}
    for feature in (one, other):
        loop = {name: keys | KEYS[feature].get(name, {}) for name, keys in loop.items()}
    if other in REFUSED.get(one, ()):
        with pytest.raises(fb.FewbitsError, match=CURE):
            designed(loop)
        return
    design = designed(loop)
    result, run = design.evaluate(tolerance=0.05), design.simulate(8, 2)
    assert result.lower_bound <= result.average_cost + 4 * result.cost_error + 1e-12
    # In continuous time this plant is unstable, and no static quantizer holds it.
    assert (result.average_cost == np.inf) == ((one, other) == ("uniform", "continuous"))
    assert np.isfinite(run.states).all()
    encoder, controller = pickle.loads(pickle.dumps((design.encoder(), design.controller())))
    assert np.isfinite(controller.act(encoder.encode(np.ones(inner(design).plant.sizes[2])))).all()
    if {one, other} & NOT_EXPORTED and (one, other) != ("periodic", "vector"):
        with pytest.raises(fb.FewbitsError, match=CURE):
            sources(inner(design), "p")
    else:
        assert "p.c" in sources(inner(design), "p")[1]
