import pickle

import numpy as np
import pytest
from devices import sample
from support import LAWS, inner, plain_loop, simple
from test_guard import after_kick, assert_recovered

import fewbits as fb
from fewbits.coders.table import machine


@pytest.mark.parametrize(("a", "greedy", "allowed"), [(1.2, 2.11283, 1.01), (1.5, 4.4617, 1.02)])
def test_the_price_of_the_default_table(a, greedy, allowed):
    design = simple(a, policy="table")
    result = design.evaluate(tolerance=0.003)
    assert len(inner(design).start[0].entries) <= 256
    assert (result.simulated, result.verdict) == (True, "stable")
    assert greedy - 4 * result.cost_error < result.average_cost < allowed * greedy


@pytest.mark.parametrize(
    ("a", "law"),
    [
        (1.5, "normal"),
        *(pytest.param(a, law, marks=pytest.mark.slow) for law in LAWS for a in (1.2, -1.5)),
    ],
)
def test_it_recovers_from_the_same_shocks(a, law):
    design = simple(a, law, policy="table")
    assert_recovered(after_kick(design, 100, 100), 70)
    assert_recovered(after_kick(design, 1e6, 240), 210)
    loud = np.abs(design.simulate(1500, 4, noise={"law": law, "std": 10}).states)
    assert loud.max() < 1e5
    assert np.median(loud[:, 1000:]) < 100
    noises = design.plant.noise.draw(np.random.default_rng(0), 20 * 260).reshape(20, 260)
    states = [plain_loop(design, noise, np.arange(260) // 50 != 1)[0] for noise in noises]
    assert_recovered(np.abs(states)[:, 100:], 140)


def test_the_guard_asks_at_the_edge_of_a_flat_belief():
    entries, flat = inner(simple(1.5, policy="table", states=16)).start[0][:2]
    edge = (machine.EDGE - entries[flat, -1, machine.SHORTFALL]) / 16
    assert edge == pytest.approx(3**0.5, abs=1 / 16)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["triggered", "full"])
def test_it_follows_the_exact_coder_with_a_trigger_a_filter_and_limits(name):
    design = sample(name)
    table, exact = (d.simulate(2500, 10) for d in (design, inner(design).but(policy="greedy")))
    assert table.step_costs[500:].mean() == pytest.approx(exact.step_costs[500:].mean(), rel=0.1)
    assert table.send_rate == pytest.approx(exact.send_rate, abs=0.02)
    assert (
        inner(design).plant.limits[0]
        <= table.actions.min()
        < table.actions.max()
        <= inner(design).plant.limits[1]
    )


def test_the_ends_agree_with_the_simulator_and_can_be_saved():
    design, noise = sample("plain"), np.random.default_rng(0).normal(size=300)
    np.testing.assert_array_equal(
        plain_loop(design, noise)[2], design.simulate(noise=noise).symbols[0]
    )
    encoder = design.encoder()
    assert encoder.encode(1.0, bits=0) is fb.SILENT
    assert pickle.loads(pickle.dumps(encoder)).encode(-0.3) == encoder.encode(-0.3) == 0
    with pytest.raises(ValueError, match="2 symbols only"):
        encoder.encode(1.0, bits=2)


def test_the_price_of_fewer_states_is_told(fewbits):
    out = fewbits("design --a 1.2 --bits 1 --policy table --states 16 --tolerance 0.01")[1]
    assert "16 states" in out
    assert "of the exact coder's cost" in out


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"horizon": 5}, "cost.horizon"),
        ({"delay": 1}, "link.delay"),
        ({"bits": [1, 2]}, "one size"),
        ({"bits": 7}, "1 to 6 bits"),
        ({"noise": None, "initial": "normal"}, "plant.noise"),
        ({"states": 257}, "coder.states"),
        ({"a": np.eye(2)}, "scalar"),
    ],
)
def test_what_no_table_can_run_is_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        simple(policy="table", **keys)
