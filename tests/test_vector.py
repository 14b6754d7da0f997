import pickle
import runpy

import control
import numpy as np
import pytest
from random_loops import random_loop
from support import REFERENCE, ROOT, designed, inner, plain_loop, simple

import fewbits as fb

TURN = 1.15 * np.array([[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]])
CART_POLE = REFERENCE["vector"][0]["loop"]


def vector(a, b=1.0, link=None, cost=None, **plant):
    plant = fb.Plant(a, b, **{"noise": "normal"} | plant)
    return fb.design(plant, link or fb.Link(1), cost or fb.Cost(r=0.1))


@pytest.mark.parametrize("case", REFERENCE["vector"], ids=["cart-pole", "double integrator"])
@pytest.mark.parametrize("bits", [1, 2, 3, 4])
def test_the_reference_ratios_are_reached(case, bits):
    result = designed(case["loop"] | {"link": {"bits": bits}}).evaluate()
    assert result.ideal_cost == pytest.approx(case["ideal_cost"], rel=1e-7)
    ratio = case["simple_scheme_cost_ratio_at_1_to_4_bits"][bits - 1]
    assert round(result.average_cost / result.ideal_cost, 3) <= ratio
    assert result.ideal_cost < result.lower_bound < result.average_cost
    assert (result.simulated, result.verdict) == (True, "stable")
    assert 0 < result.cost_error <= 0.002 * result.average_cost


@pytest.mark.parametrize(
    "make",
    [
        lambda: designed(CART_POLE),
        lambda: designed(REFERENCE["vector"][1]["loop"]),
        lambda: designed(CART_POLE | {"link": {"bits": 1, "send_rate": 0.3, "loss": 0.1}}),
        lambda: vector(TURN, [0, 1]),
        lambda: vector(1.15 * np.eye(2)),
        lambda: vector([[1.1, 1, 0], [0, 1.1, 1], [0, 0, 1.1]], [0, 0, 1]),
        lambda: vector(np.diag([2.5, -1.8, 0.5]), link=fb.Link([8, 0, 7])),
    ],
)
def test_a_kick_in_any_state_is_survived(make):
    design = make()
    states = len(design.plant.a)
    calm = design.plant.noise.draw(np.random.default_rng(0), 2 * states * 500).reshape(
        -1, 500, states
    )
    noise = calm.copy()
    noise[:, 50] += (
        100 * np.sqrt(design.plant.noise.cov[0, 0]) * np.vstack([np.eye(states), -np.eye(states)])
    )
    before, after = (
        design.simulate(runs=2 * states, noise=w.swapaxes(1, 2)).states[..., 400:]
        for w in (calm, noise)
    )
    assert np.median(np.abs(after), axis=(1, 2)).max() < 3 * np.median(np.abs(before))


@pytest.mark.parametrize(
    "link", [{"levels": [2, 1, 37, 5], "loss": 0.2, "delay": 2}, {"bits": 2, "send_rate": 0.4}]
)
def test_the_ends_agree_with_the_simulator(link):
    design = vector(0.9 * TURN, np.eye(2), fb.Link(**link), c=[1, 0.5], u_max=[3, np.inf])
    noise = np.random.default_rng(0).normal(size=(300, 2))
    run = design.simulate(noise=noise.T)
    states, actions, symbols = plain_loop(design, noise, run.delivered[0])
    np.testing.assert_array_equal(symbols, run.symbols[0])
    np.testing.assert_allclose(states.T, run.states[0], atol=1e-8)
    np.testing.assert_allclose(actions.T, run.actions[0], atol=1e-8)


def test_a_budget_at_a_call_a_pickle_and_a_bad_measurement():
    design = designed(CART_POLE)
    encoder, controller = design.encoder(), design.controller()
    controller.act(encoder.encode([0.01, 0.0], bits=9), bits=9)
    before = pickle.dumps(encoder)
    for bad in (0.1, [1, 2, 3], [np.nan, 0], ["a", "b"], [[1], [2, 3]]):
        with pytest.raises(ValueError, match="2 finite numbers"):
            encoder.encode(bad)
    assert pickle.dumps(encoder) == before
    encoder, controller = pickle.loads(before), pickle.loads(pickle.dumps(controller))
    assert controller.act(encoder.encode(np.array([[0.0], [0.01]]))).shape == (1,)
    np.testing.assert_array_equal(encoder.estimate, controller.estimate)


@pytest.mark.parametrize(
    "cost", [{"horizon": 12}, {"horizon": 10, "setpoint": [1, -2]}, {}], ids=list
)
def test_the_ideal_cost_is_what_a_wide_link_gives(cost):
    keys = {"noise": {"cov": [[2, 1], [1, 1]], "mean": [0.5, 0]}, "initial": {"std": [3, 1]}}
    weights = fb.Cost([[2, 1], [1, 3]], 0.5, **cost)
    design = vector(
        0.8 * TURN, np.eye(2), fb.Link(12, delay=1), weights, sensor_noise="normal", **keys
    )
    result, runs = design.evaluate(), design.simulate(*((None, 8000) if cost else (3000, 30)))
    assert result.average_cost == pytest.approx(result.ideal_cost, rel=0.002)
    assert runs.average_cost == pytest.approx(result.average_cost, abs=4 * runs.cost_error)


def test_a_horizon_of_uncoupled_states_has_the_scalar_gains_and_ideal_cost():
    cost = fb.Cost(2, 0.7, horizon=6)
    both = vector(np.diag([1.3, -0.4]), cost=cost, noise={"mean": 1})
    parts = [fb.design(fb.Plant(a, noise={"mean": 1}), fb.Link(1), cost) for a in (1.3, -0.4)]
    np.testing.assert_allclose(both.gain(3), np.diag([part.gain(3) for part in parts]), atol=1e-12)
    ideal = sum(part.evaluate().ideal_cost for part in parts)
    assert both.evaluate(tolerance=0.05).ideal_cost == pytest.approx(ideal, rel=1e-10)


def test_a_trigger_keeps_its_rate():
    result = designed(CART_POLE | {"link": {"bits": 1, "send_rate": 0.3}}).evaluate()
    assert 0.28 < result.send_rate <= 0.3


def test_one_by_one_matrices_are_the_scalar_case():
    design = vector(
        [[1.2]], [[1]], cost=fb.Cost([[1]], [[0]], horizon=5), c=[[1]], noise={"cov": [[1]]}
    )
    np.testing.assert_array_equal(
        design.evaluate().step_costs, simple(horizon=5).evaluate().step_costs
    )


@pytest.mark.parametrize(
    ("a", "link"),
    [
        (1.5 * np.eye(2), {"bits": 1}),
        (np.diag([1.5, 1.01]), {"bits": 8, "loss": 0.45}),
        (np.eye(2), {"bits": 0}),
    ],
)
def test_the_data_rate_theorem(a, link):
    result = vector(a, link=fb.Link(**link)).evaluate()
    assert (result.verdict, result.average_cost, result.lower_bound) == (
        "impossible",
        np.inf,
        np.inf,
    )


def test_without_noise_the_cost_fades():
    result = vector(TURN, link=fb.Link(2), noise=None, initial="normal").evaluate()
    assert (result.verdict, result.average_cost) == ("stable", 0)


@pytest.mark.slow
def test_fifty_states():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(50, 50)) / 7, rng.normal(size=(50, 5)), rng.normal(size=(8, 50))
    result = vector(a, b, fb.Link(8), c=c, sensor_noise="normal").evaluate(tolerance=0.01)
    assert result.verdict == "stable"
    assert result.lower_bound < result.average_cost < 1.3 * result.ideal_cost


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: vector(np.diag([1.2, 1.1]), [1, 0]), "not stabilisable.* 1.1"),
        (lambda: vector(np.eye(2), [1, 1]), "not stabilisable"),
        (lambda: vector([[1, 1], [0, 1]], [0, 1], c=[0, 1]), "not detectable"),
        (lambda: vector(np.eye(2), [1, 1, 1]), "plant.b has 3 rows"),
        (lambda: vector(np.eye(2), c=[[1, 1, 1]]), "plant.c has 3 columns"),
        (lambda: vector([[1, 2], [3]]), "equal length"),
        (lambda: vector([1, 2]), "square"),
        (lambda: vector(np.eye(51)), "50"),
        (lambda: vector(np.eye(2), continuous=True), "plant.dt is missing"),
        (lambda: vector(np.eye(2), noise="laplace"), "must be normal"),
        (lambda: vector(1.2, noise="laplace", sensor_noise="normal"), "must be normal"),
        (lambda: vector(np.eye(2), noise={"std": [1, 2, 3]}), "one for each state"),
        (lambda: vector(np.eye(2), noise={"cov": [[1, 2], [2, 1]]}), "negative eigenvalue"),
        (lambda: vector(np.eye(2), cost=fb.Cost(np.eye(3))), "cost.q has shape"),
        (lambda: vector(np.eye(2), cost=fb.Cost([[1, 1], [0, 1]])), "not symmetric"),
        (lambda: vector(np.eye(2), cost=fb.Cost(np.diag([1, 0]), 1)), "unit circle"),
        (
            lambda: vector([[1, 1], [0, 1]], [0, 1], cost=fb.Cost(setpoint=[1, 1])),
            "no constant action",
        ),
        (lambda: vector(0.5, cost=fb.Cost(setpoint=10), u_max=1), "steady action of 5"),
        (lambda: vector(0.5, u_min=1, u_max=1), "not below"),
        (lambda: vector(0.5, link=fb.Link(1, delay=0.5)), "link.delay"),
    ],
)
def test_bad_plants_are_refused_with_the_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_python_control_models_and_gains():
    system = control.ss(*(CART_POLE["plant"][key] for key in "abc"), 0)
    plant, sampled = fb.Plant.from_control(system, dt=0.02, noise="normal"), system.sample(0.02)
    gain = fb.design(plant, fb.Link(1), fb.Cost(r=0.1)).gain()
    np.testing.assert_allclose(gain, control.dlqr(sampled, np.eye(4), 0.1)[0], rtol=1e-8)
    assert fb.Plant.from_control(sampled, noise="normal").dt == 0.02
    assert fb.Plant.from_control(control.tf(2, [1, -1.2], True), noise="normal").a == 1.2
    shared = control.tf([[[1]], [[1, 2]]], [[[1, -1]], [[1, 0, -1]]])
    plant = fb.Plant.from_control(shared, dt=0.1, noise="normal")
    assert len(plant.a) == 2
    np.testing.assert_allclose(
        control.ss(plant.a, plant.b, plant.c, 0, 0.1).dcgain().ravel(), [-1, -2]
    )
    for bad, message in (
        (system, "dt is missing"),
        (control.tf([1, 1], [1, 2]), "strictly proper"),
        (3, "not a linear"),
    ):
        with pytest.raises(ValueError, match=message):
            fb.Plant.from_control(bad, noise="normal")


@pytest.mark.parametrize(
    "link", [{"bits": 1}, {"bits": 1, "send_rate": 0.5, "loss": 0.2, "delay": 1}]
)
@pytest.mark.parametrize("a", [1.2, [[1, 0.1], [0, 1]]])
def test_the_blocks_give_the_symbols_of_our_own_loop(a, link):
    design = vector(a, 1.0, fb.Link(**link), dt=0.5)
    a, b, c = inner(design).plant.matrices
    noise = np.random.default_rng(0).normal(size=(len(a), 80))
    run = design.simulate(noise=noise.squeeze())
    u, w, y = ([f"{name}[{index}]" for index in range(len(a))] for name in "uwy")
    plant = control.ss(a, np.hstack([b, np.eye(len(a))]), c, 0, 0.5, inputs=u + w, outputs=y)
    lost = ["lost"] * ("loss" in link)
    loop = control.interconnect([plant, *design.blocks()], inputs=w + lost, outputs=["symbol", *u])
    inputs = np.vstack([np.roll(noise, -1, axis=1), ~run.delivered[: len(lost)]])
    for _ in range(2):
        seen = control.input_output_response(
            loop, 0.5 * np.arange(80), inputs, [*noise[:, 0], 0, 0]
        )
        np.testing.assert_array_equal(
            seen.outputs[0], np.where(run.delivered[0], run.symbols[0], -2)
        )
        np.testing.assert_allclose(seen.outputs[1:].squeeze(), run.actions[0], atol=1e-9)


def test_the_examples():
    assert max(runpy.run_path(ROOT / "examples" / "cart_pole.py")["angles"][-300:]) < 0.5
    assert runpy.run_path(ROOT / "examples" / "pendulum.py")["tilt"] < 0.03


@pytest.mark.slow
def test_the_command_line(fewbits, tmp_path):
    path = ROOT / "examples" / "cart_pole.toml"
    out = fewbits("design", path, "--tolerance 0.01 --report", tmp_path / "page.html")[1]
    assert "simulated" in out
    assert "4 states, 1 input, 2 outputs" in out
    fewbits("simulate", path, "--runs 1 --steps 5 --csv", tmp_path / "runs.csv")
    assert "state[3],estimate[0]" in (tmp_path / "runs.csv").read_text()
    assert "fastest mode" in fewbits("design", path, "--loss 0.9")[1]


def test_the_units_of_the_states_do_not_matter():
    def cost(k):
        weights = fb.Cost(np.diag([k * k, 1 / k / k]))
        design = vector(
            1.1 * np.eye(2), np.diag([1 / k, k]), fb.Link(2), weights, noise={"std": [1 / k, k]}
        )
        return design.simulate(2000, 10).average_cost

    assert cost(1e6) == pytest.approx(cost(1.0), rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize("bits", [4, 6, 8])
def test_a_fine_split_does_not_lose_a_direction_that_costs_little(bits):
    """Five growing states and three inputs. With a part for each state, it cost up to 1e10."""
    loop = random_loop(166)
    run = designed(loop | {"link": loop["link"] | {"bits": bits}}).simulate(1000, 60)
    assert run.average_cost < 1.1 * 68_376  # That of an unlimited link.


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "bits"), [(218, 4), (218, 5), (185, 4), (156, 3)])
def test_a_mode_that_is_seldom_cut_does_not_grow_unseen(seed, bits):
    """Two equal growing poles. If the skew of their cuts is forgotten, bursts cost up to 1e19."""
    loop = random_loop(seed)
    design = designed(loop | {"link": loop["link"] | {"bits": bits}, "coder": {}})
    costs = design.simulate(5000, 100, seed=1).step_costs[500:]  # Past the way to the setpoint.
    assert costs.mean() < 1.05 * np.median(costs)
