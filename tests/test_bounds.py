"""The lower bound and the verdict: true, tight, and about the link whatever the policy."""

import numpy as np
import pytest
from support import REFERENCE, designed, inner, simple

import fewbits as fb
from fewbits.analysis.bounds.data_rate import verdict_in_theory
from fewbits.analysis.bounds.ideal import ideal_of
from fewbits.analysis.bounds.packets import packet_distortion
from fewbits.analysis.bounds.rate_distortion import Program, solved
from fewbits.deploy.device import Device
from fewbits.model.excitation import excited_basis, excited_growth
from fewbits.model.system import System


def coordinates(rng, states, decades=6):
    """A change of coordinates that mixes the states, and gives them units far apart."""
    turn = np.linalg.qr(rng.normal(size=(states, states)))[0] * rng.uniform(0.5, 2, states)
    return 10 ** rng.uniform(-decades, decades, (states, 1)) * turn


@pytest.mark.parametrize("seed", range(20))
def test_the_excited_modes_are_found_in_any_coordinates(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(2, 7)
    count, poles = rng.integers(1, states + 1), rng.uniform(0.2, 3, states)
    a = np.diag(poles) + np.eye(states, k=1)  # Noise on one state flows into those before it.
    change = coordinates(rng, states) if seed % 4 else np.diag(10 ** rng.uniform(-6, 6, states))
    column = change[:, count - 1]
    plant = fb.Plant(change @ a @ np.linalg.inv(change), noise={"cov": np.outer(column, column)})
    np.testing.assert_allclose(
        excited_growth(System.of(plant)), np.sort(poles[:count])[::-1], rtol=1e-6
    )
    basis = excited_basis(System.of(plant))
    np.testing.assert_allclose(basis.T @ basis, np.eye(count), atol=1e-12)
    assert np.linalg.norm(basis @ basis.T @ column - column) < 1e-9 * np.linalg.norm(column)


def bound(design):
    return ideal_of(inner(design).loop).bound


def moved(design, change):
    """The same loop with the state `change` times x."""
    plant, back = design.plant, np.linalg.inv(change)
    laws = {
        key: {"cov": change @ law.cov @ change.T}
        for key in ("noise", "initial")
        if (law := getattr(plant, key))
    }
    a, b, c = change @ plant.a @ back, change @ plant.b, plant.c @ back
    plant = fb.Plant(a, b, c=c, sensor_noise=plant.sensor_noise, **laws)
    cost = fb.Cost(back.T @ back, design.cost.r, horizon=design.cost.horizon)
    return fb.design(plant, design.link, cost)


@pytest.mark.parametrize("case", REFERENCE["vector_bounds"])
def test_the_vector_bound_is_tanakas(case):
    design = designed(case["loop"])
    assert 0.998 * case["bound"] < bound(design) < 1.0001 * case["bound"]
    change = coordinates(np.random.default_rng(0), len(design.plant.a), 2)
    assert bound(moved(design, change)) == pytest.approx(case["bound"], rel=0.002)


def test_the_vector_bound_of_many_states_and_of_a_long_horizon():
    many = 50 / (1 - 1.21 * 4 ** (-16 / 50))
    assert 0.998 * many < bound(simple(1.1 * np.eye(50), bits=16)) <= many
    steady = bound(simple(1.2 * np.eye(2)))
    for keys in ({"horizon": 500}, {"trace": [1] * 500}):
        assert 0.97 * steady < bound(simple(1.2 * np.eye(2), **keys)) < steady


@pytest.mark.parametrize(("loss", "share"), [(0, 0.998), (0.2, 0.9)])
def test_the_program_of_one_state_stays_under_the_exact_scalar_bound(loss, share):
    left = loss + (1 - loss) / 4
    exact, one = left / (1 - 1.44 * left), np.eye(1)
    assert share * exact < solved(Program(1.2 * one, one, one, 1 - loss, loss))[0] <= exact


@pytest.mark.parametrize(
    "seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(6, 36))]
)
def test_no_vector_cost_is_under_its_bound(seed):
    rng = np.random.default_rng(seed)
    states = rng.integers(2, 5)
    a = rng.normal(size=(states, states))
    a *= rng.uniform(0.7, 1.15) / np.abs(np.linalg.eigvals(a)).max()
    root = rng.normal(size=(states, rng.integers(1, states + 1)))
    sensor = {"c": rng.normal(size=(1, states)), "sensor_noise": "normal"} if seed % 4 == 1 else {}
    plant = fb.Plant(a, rng.normal(size=(states, 2)), noise={"cov": root @ root.T}, **sensor)
    link = [
        {},
        {"loss": 0.2},
        {"delay": 2},
        {"send_rate": 0.4},
        {"bits": [3, 0]},
        {"trace": (rng.random(40) < 0.8).tolist()},
    ][seed % 6]
    cost = fb.Cost(r=0.3, horizon=25 if seed % 5 == 2 else None)
    design = fb.design(plant, fb.Link(**{"bits": 2} | link), cost)
    result = design.evaluate(tolerance=0.02)
    assert result.ideal_cost < result.lower_bound < result.average_cost + 3 * result.cost_error
    other = bound(moved(design, coordinates(rng, states, 1)))
    assert other == pytest.approx(bound(design), rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_mode_that_nothing_excites_needs_no_bits(seed):
    design = fb.design(fb.Plant(np.diag([1.2, 3.0]), noise={"std": [1, 0]}), fb.Link(1))
    if seed:
        design = moved(design, coordinates(np.random.default_rng(seed), 2, 1))
    assert bound(design) == pytest.approx(1 / (1 - 1.44 / 4), rel=0.002)
    assert verdict_in_theory(inner(design).loop) == "stable"


def test_a_mode_that_only_the_first_state_excites_takes_its_bits():
    plant = fb.Plant(np.diag([1.2, 2.0]), noise={"std": [1, 0]}, initial="normal")
    assert bound(fb.design(plant, fb.Link(1))) == np.inf
    assert bound(fb.design(plant, fb.Link(2))) == pytest.approx(1 / (1 - 1.44 / 4), rel=0.002)


@pytest.mark.parametrize("case", REFERENCE["packet_optimum"])
def test_the_bound_of_a_trigger_is_the_exact_packet_optimum(case):
    for policy in ("greedy", "periodic"):
        design = simple(-case["a"], {"std": 3}, bits=4, send_rate=case["send_rate"], policy=policy)
        assert bound(design) == pytest.approx(9 * case["cost"], rel=1e-6)


@pytest.mark.parametrize(
    ("a", "threshold", "loss"), [(1.1, 2.5, 0.3), (0.8, 1.5, 0.6), (1.6, 30.0, 0.02)]
)
def test_the_packet_optimum_is_what_a_threshold_gives(a, threshold, loss):
    rng, errors, sent, squares = np.random.default_rng(0), np.zeros(2000), [], []
    for _ in range(1100):
        errors = a * errors + rng.normal(size=errors.size)
        sends = np.abs(errors) > threshold
        errors[sends & (rng.random(errors.size) >= loss)] = 0
        sent.append(sends.mean())
        squares.append(np.mean(errors**2))
    found = packet_distortion(a, np.mean(sent[100:]), loss)
    assert found == pytest.approx(np.mean(squares[100:]), rel=0.02)


def test_the_packet_bound_holds_with_every_feature_and_only_for_normal_noise():
    plant = fb.Plant(1.05, 0.5, c=2, noise={"std": 2, "mean": 1}, sensor_noise="normal")
    link = fb.Link(2, send_rate=0.4, loss=0.1, delay=1)
    result = fb.design(plant, link, fb.Cost(r=2)).evaluate(tolerance=0.01)
    assert 0.9 * result.average_cost < result.lower_bound < result.average_cost
    spiky = simple(0.5, "laplace", bits=2, send_rate=0.1).evaluate(tolerance=0.01)
    assert spiky.lower_bound < spiky.average_cost < bound(simple(0.5, bits=2, send_rate=0.1))


@pytest.mark.slow
def test_lookahead_is_proved_near_the_best_at_four_bits(fewbits):
    out = fewbits("design --a 1.5 --bits 4 --send-rate 0.2 --policy lookahead")[1]
    assert float(out.split("proved within ")[1].split("%")[0]) <= 3
    assert "The proof assumes" in out
    assert float(out.split("Send rate")[1].split()[0]) == pytest.approx(0.2, rel=0.02)


@pytest.mark.slow
def test_where_only_lookahead_settles_the_answer_leads_with_it(fewbits):
    out = fewbits("design --a 1.2 --bits 1 --send-rate 0.1")[1]
    assert out.startswith('Yes, with policy = "lookahead"')
    assert float(out.split("a cost of ")[1].split()[0]) == pytest.approx(8.0, rel=0.02)
    assert "±" not in out


@pytest.mark.slow
@pytest.mark.parametrize(
    "coder", [{"policy": "lookahead"}, {"policy": "table", "base": "lookahead"}]
)
def test_a_table_from_lookahead_keeps_its_released_fingerprint(coder):
    assert (
        Device(inner(simple(1.5, bits=2, send_rate=0.3, states=16, **coder))).fingerprint
        == 11915921171317356039
    )


@pytest.mark.parametrize("policy", ["periodic", "uniform", "zoom"])
def test_a_baseline_does_not_speak_for_the_link(fewbits, policy):
    design = simple(1.5, send_rate=0.3, policy=policy)
    result = design.evaluate()
    assert (result.verdict, result.average_cost) == ("unsettled", np.inf)
    assert result.lower_bound == pytest.approx(bound(simple(1.5, send_rate=0.3)))
    assert design.link == fb.Link(1, send_rate=0.3)
    out = fewbits("design --a 1.5 --bits 1 --send-rate .3 --policy", policy)[1]
    assert out.startswith(f'Not with policy = "{policy}"')
    assert 'Use policy = "greedy"' in out


@pytest.mark.parametrize("keys", [{}, {"horizon": 5}, {"noise": "uniform", "loss": 0.01}], ids=str)
def test_a_static_quantizer_never_holds_an_unstable_plant(keys):
    result = simple(1.01, bits=8, policy="uniform", **keys).evaluate(tolerance=0.05)
    assert result.verdict == "unsettled"
    assert result.lower_bound < np.inf


def test_a_static_quantizer_holds_it_against_bounded_noise():
    design = simple(1.01, "uniform", bits=3, policy="uniform")
    assert design.evaluate(tolerance=0.05).verdict == "stable"


@pytest.mark.parametrize("a", [1.2, [[1.2, 0.1], [0, 0.5]]], ids=str)
@pytest.mark.parametrize("steps", [10, 1100])
def test_the_bound_of_a_trace_allows_for_the_gains_of_a_horizon(a, steps):
    traced = simple(a, bits=3, r=100, trace=[1] * steps)
    planned = simple(a, bits=3, r=100, horizon=steps)
    assert bound(traced) == pytest.approx(bound(planned), rel=1e-6)
    if steps == 10:
        result, best = traced.evaluate(tolerance=0.02), planned.evaluate(tolerance=0.02)
        assert result.ideal_cost < result.lower_bound < best.average_cost < result.average_cost
        runs = traced.simulate(runs=2000)
        assert result.average_cost == pytest.approx(runs.average_cost, abs=4 * runs.cost_error)
