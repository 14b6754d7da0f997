"""Scalar plants with noisy outputs, delays, setpoints and limits."""

import control
import numpy as np
import pytest
from support import plain_loop, simple

import fewbits as fb


def noisy(a=1.2, c=2.0, sensor=1.5, initial=None, cost=None, **link):
    plant = fb.Plant(
        a, noise="normal", c=c, sensor_noise={"std": sensor, "mean": 0.3}, initial=initial
    )
    return fb.design(plant, fb.Link(1, **link), cost)


def test_a_noisy_output_reduces_exactly_to_the_core_problem():
    prior = control.dlqe(1.2, 1, 2, 1, 2.25)[1].item()
    innovation = prior**2 * 4 / (4 * prior + 2.25)
    result = noisy(initial={"std": prior**0.5}, cost=fb.Cost(horizon=8)).evaluate()
    core = simple(noise={"std": innovation**0.5}, horizon=8).evaluate()
    np.testing.assert_allclose(result.step_costs, core.step_costs + prior - innovation, rtol=1e-9)
    assert (result.cost_error, result.simulated) == (0, False)
    assert noisy().evaluate().ideal_cost == pytest.approx(prior, rel=1e-10)


@pytest.mark.parametrize(
    "link", [{}, {"delay": 2, "loss": 0.1}, {"send_rate": 0.4, "delay": 1}], ids=str
)
def test_evaluation_agrees_with_runs_from_a_wide_start(link):
    cost = fb.Cost(r=0.7, horizon=7, setpoint=5)
    design = noisy(-1.1, sensor=4, initial={"std": 3, "mean": 1}, cost=cost, **link)
    result, runs = design.evaluate(), design.simulate(runs=20_000)
    np.testing.assert_allclose(runs.step_costs, result.step_costs, rtol=0.05)
    assert result.average_cost == pytest.approx(runs.average_cost, abs=4 * runs.cost_error)
    assert result.ideal_cost < result.lower_bound < result.average_cost


def test_a_delay_has_a_closed_form():
    prompt, late = simple().evaluate(), simple(delay=2).evaluate()
    assert late.ideal_cost == pytest.approx(1 + 1.44 + 1.44**2)
    assert late.average_cost == pytest.approx(1 + 1.44 + 1.44**2 * prompt.average_cost, rel=1e-4)


def test_symbols_may_be_given_at_once_or_as_they_arrive():
    design = simple(r=1, delay=3, initial={"mean": 4})
    noise = np.random.default_rng(0).normal(size=40)
    _, actions, symbols = plain_loop(design, noise)
    np.testing.assert_allclose(actions, design.simulate(noise=noise).actions[0], atol=1e-10)
    controller = design.controller()
    assert [controller.act(s) for s in [fb.PENDING] * 3 + symbols[:-3].tolist()] == actions.tolist()
    with pytest.raises(ValueError, match="PENDING"):
        controller.act(fb.PENDING)


def test_a_setpoint_is_held_against_a_mean_at_no_further_cost():
    plant = fb.Plant(0.9, 0.5, c=2, noise={"mean": 3})
    design = fb.design(plant, fb.Link(1), fb.Cost(r=2, setpoint=80))
    plain = fb.design(fb.Plant(0.9, 0.5, noise="normal"), fb.Link(1), fb.Cost(r=2))
    assert design.evaluate().average_cost == pytest.approx(plain.evaluate().average_cost, rel=1e-4)
    assert design.simulate(5000).states[0, 100:].mean() == pytest.approx(40, abs=0.2)


@pytest.mark.slow
def test_limits_bind_both_ends_and_make_the_cost_a_simulated_one():
    design = fb.design(
        fb.Plant(0.95, noise="laplace", u_min=-0.3, u_max=0.6), fb.Link(1), fb.Cost(r=0.1)
    )
    _, actions, _ = plain_loop(design, np.random.default_rng(0).normal(size=200))
    assert (actions.min(), actions.max()) == (-0.3, 0.6)
    result, runs = design.evaluate(tolerance=0.01), design.simulate(4000, 24)
    assert (result.simulated, result.verdict) == (True, "stable")
    assert result.average_cost == pytest.approx(runs.average_cost, abs=4 * runs.cost_error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys", [{"horizon": 9, "delay": 2}, {"trace": [1, 0, 1, 1, 1, 0]}], ids=list
)
def test_a_sampled_cost_agrees_with_the_exact_one(keys):
    cost = fb.Cost(r=3, horizon=keys.get("horizon"))
    link = fb.Link(1, delay=keys.get("delay", 0), trace=keys.get("trace"))
    exact, sampled = (
        fb.design(
            fb.Plant(0.9, noise={"mean": 0.5}, sensor_noise="normal", u_max=most), link, cost
        ).evaluate(tolerance=0.001)
        for most in (None, 1e9)
    )
    assert sampled.average_cost == pytest.approx(exact.average_cost, abs=4 * sampled.cost_error)
    np.testing.assert_allclose(sampled.step_costs, exact.step_costs, rtol=0.03)


def test_a_continuous_model_is_sampled():
    plant = fb.Plant(-2, 3, continuous=True, dt=0.1, noise="normal")
    assert (plant.a, plant.b) == pytest.approx((np.exp(-0.2), 1.5 * (1 - np.exp(-0.2))))
