"""Every pair of features works, or is refused with a reason when the design is made."""

import itertools
import pickle

import numpy as np
import pytest
from support import LAWS, designed

import fewbits as fb
from fewbits.deploy.export import sources
from fewbits.model.options import POLICIES

FEATURES = {
    "policy": {name: {"coder": {"policy": name}} for name in POLICIES},
    "coder": {"adapt": {"coder": {"adapt": True}}, "unguarded": {"coder": {"guard": False}}},
    "law": {name: {"plant": {"noise": name}} for name in LAWS[1:]},
    "link": {
        "levels": {"link": {"bits": None, "levels": 5}},
        "schedule": {"link": {"bits": [2, 0, 1]}},
        "loss": {"link": {"loss": 0.1}},
        "trace": {"link": {"trace": [1, 1, 0, 1, 1, 1, 1, 1]}},
        "trigger": {"link": {"send_rate": 0.5}},
        "delay": {"link": {"delay": 2}},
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
PAIRS = [
    pytest.param(first[one], second[other], id=f"{one}-{other}")
    for first, second in itertools.combinations(FEATURES.values(), 2)
    for one, other in itertools.product(first, second)
]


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
    if one == FEATURES["policy"]["optimal"]:
        loop |= {"plant": {"a": 0.9, "initial": "normal"}, "cost": {"r": 0.1, "horizon": 8}}
    loop = {name: keys | one.get(name, {}) | other.get(name, {}) for name, keys in loop.items()}
    try:
        design = designed(loop)
    except fb.FewbitsError as error:
        assert any(cure in str(error) for cure in ("Use ", "Leave ", "Give "))
        return
    result, run = design.evaluate(tolerance=0.05), design.simulate(8, 2)
    assert result.lower_bound <= result.average_cost + 4 * result.cost_error + 1e-12 < np.inf
    assert np.isfinite(run.states).all()
    encoder, controller = pickle.loads(pickle.dumps((design.encoder(), design.controller())))
    assert np.isfinite(controller.act(encoder.encode(np.ones(design.plant._sizes[2])))).all()
    try:
        assert "p.c" in sources(design, "p")[1]
    except fb.FewbitsError as error:
        assert any(cure in str(error) for cure in ("Use ", "Leave ", "Give "))
