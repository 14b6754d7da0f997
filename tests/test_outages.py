"""Costs and bounds under random losses, whose rare long outages plain runs would miss."""

import itertools
import warnings

import numpy as np
import pytest
from scipy import linalg
from support import inner, simple

import fewbits as fb
from fewbits.analysis.bounds.ideal import ideal_cost, ideal_of
from fewbits.analysis.monte_carlo.importance import reweighted, tilt_for
from fewbits.analysis.outages import with_exact_packets


def exact(a, loss, burst=None):
    """The cost of exact packets for a scalar plant with r = 0 and unit noise."""
    return 1 + loss * a * a / (1 - a * a * (1 - 1 / burst if burst else loss))


def bound(design):
    return ideal_of(inner(design).loop).bound


def random_design(seed, burst=None, **link):
    """Two or three states that are all measured, a delay, r > 0, and bursts near their limit."""
    rng = np.random.default_rng(seed)
    states, pole = rng.integers(2, 4), rng.uniform(1.05, 1.25)
    a = rng.normal(size=(states, states))
    a *= pole / np.abs(np.linalg.eigvals(a)).max()
    plant = fb.Plant(a, rng.normal(size=(states, 2)), noise="normal")
    burst = burst or 1 / (1 - rng.uniform(0.7, 0.9) / pole**2)
    keys = {"loss": rng.uniform(0.05, 0.3), "burst": burst, "delay": int(rng.integers(3))}
    return fb.design(plant, fb.Link(**keys | link), fb.Cost(r=0.3))


def by_ages(design):
    """The cost of exact packets, as a sum over the age of the newest one."""
    a, b, link = np.array(design.plant.a), np.array(design.plant.b), design.link
    to_go = linalg.solve_discrete_are(a, b, np.eye(len(a)), 0.3 * np.eye(2))
    penalty = np.eye(len(a)) + a.T @ to_go @ a - to_go
    total, power = np.trace(to_go), np.eye(len(a))
    for age in range(-link.delay, 400):
        unseen = 1.0 if age < 0 else link.loss * (1 - 1 / link.burst) ** age
        total, power = total + unseen * np.trace(power.T @ penalty @ power), a @ power
    return total


def test_the_cost_of_bursts_is_that_of_exact_packets_and_a_little_more():
    design = simple(1.2, bits=None, payload=2, loss=0.1, burst=2.5)
    result = design.evaluate()
    assert result.verdict == "stable"
    assert exact(1.2, 0.1, 2.5) < result.lower_bound <= result.average_cost < 2.06
    assert result.rms_error**2 == pytest.approx(result.average_cost)


def test_a_one_way_link_that_loses_most_frames_is_not_under_its_bound(fewbits):
    design = simple(1.2, bits=None, payload=2, loss=0.55)
    for seed in range(3):
        result = design.evaluate(seed=seed)
        assert result.lower_bound <= result.average_cost
        assert result.average_cost == pytest.approx(exact(1.2, 0.55), rel=1e-3)
    assert "outlasts the time-out" in fewbits("design --a 1.2 --payload 2 --loss 0.55")[1]
    assert "fall short" in fewbits("simulate --a 1.2 --payload 2 --loss 0.55 --runs 1")[2]
    assert "fall short" not in fewbits("simulate --a 1.2 --payload 2 --loss 0.1 --runs 1")[2]


@pytest.mark.slow
def test_acknowledged_links_of_eight_bits():
    result = simple(1.2, bits=8, loss=0.1, burst=2.5).evaluate()
    assert exact(1.2, 0.1, 2.5) < result.lower_bound < result.average_cost < 2.06
    result = simple(-1.25, bits=8, loss=0.6).evaluate()
    assert result.verdict == "stable"
    assert 16 < result.lower_bound < result.average_cost < 16.02


@pytest.mark.parametrize("seed", range(6))
def test_the_cost_of_exact_packets_is_a_sum_over_their_ages(seed):
    design = random_design(seed, bits=16)
    cost = ideal_cost(with_exact_packets(inner(design).loop))
    assert cost == pytest.approx(by_ages(design), rel=1e-9)
    assert cost <= bound(design) < 1.01 * cost


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_the_cost_of_several_states_is_near_that_of_exact_packets(seed):
    design = random_design(seed, bits=16)
    result = design.evaluate()
    assert result.verdict == "stable"
    assert by_ages(design) <= result.lower_bound < result.average_cost < 1.05 * by_ages(design)


@pytest.mark.parametrize(
    "keys",
    [{"bits": 8}, {"bits": 1}, {"bits": [3, 3, 0]}, {"bits": 2, "horizon": 30, "r": 1, "delay": 1}],
    ids=str,
)
def test_the_scalar_bound_rises_with_the_bursts(keys):
    bounds = [bound(simple(1.1, loss=0.2, burst=n, **keys)) for n in (1.0, 1.25, 2, 3)]
    assert (np.diff(bounds) > 0).all()
    # At this length the chain has no memory.
    assert bounds[1] == pytest.approx(bound(simple(1.1, loss=0.2, **keys)), rel=1e-9)


@pytest.mark.parametrize("seed", range(3))
def test_the_vector_bound_rises_with_the_bursts(seed):
    bounds = [bound(random_design(seed, burst, bits=4)) for burst in (1.2, 1.7, 2.2)]
    assert (np.diff(bounds) > 0).all()


def test_the_weighted_draws_have_the_true_law():
    losses, sends = inner(simple(loss=0.2, burst=3)).link.losses, np.array([1, 1, 0, 1], bool)
    delivered, weights = tilt_for(losses, 2.0, 0.1, sends).draw(np.random.default_rng(0), 100_000)
    chain = np.array([[11 / 12, 1 / 12], [1 / 3, 2 / 3]])
    for path in itertools.product((0, 1), repeat=4):
        chance = (0.8, 0.2)[path[0]] * chain[path[:-1], path[1:]].prod()
        found = reweighted((delivered != path).all(axis=1) * 1.0, weights)
        assert found.mean() == pytest.approx(chance, abs=4 * found.std() / len(found) ** 0.5)
    assert weights[~delivered.any(axis=1)].max() < 1 < weights[delivered.all(axis=1)].min()


@pytest.mark.slow
@pytest.mark.parametrize(("horizon", "seeds"), [(None, 20), (12, 3)])
def test_two_standard_errors_cover_the_cost_that_the_tree_gives(horizon, seeds):
    """Bursts of this length are independent losses, but they are simulated and not summed."""
    keys = {"bits": 2, "loss": 0.5, "guard": False, "horizon": horizon}
    truth, design = simple(1.2, **keys).evaluate().average_cost, simple(1.2, burst=2, **keys)
    results = [design.evaluate(tolerance=0.05, seed=seed) for seed in range(seeds)]
    misses = np.array([(each.average_cost - truth) / each.cost_error for each in results])
    assert (np.abs(misses) < 2).sum() >= 0.85 * seeds - 1
    assert abs(misses.mean()) < 3.5 / seeds**0.5


@pytest.mark.slow
def test_outages_past_the_time_out_are_met_where_they_matter(fewbits):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fb.FewbitsWarning)
        slow = simple(1.02, bits=None, payload=1, loss=0.1, burst=15).evaluate(tolerance=0.01)
    assert slow.verdict == "stable"
    assert slow.average_cost == pytest.approx(exact(1.02, 0.1, 15), rel=0.05)
    out = fewbits("design --a 1.2 --payload 2 --loss 0.1 --burst 3")[1]
    assert out.startswith("Not shown")
    assert "time-out" in out


def test_bursts_past_their_limit_get_their_own_cure(fewbits):
    out = fewbits("design --a 1.2 --bits 8 --loss 0.1 --burst 5")[1]
    assert out.startswith("No:")
    assert "a burst below 3.272" in out  # 1 / (1 - 1 / a²)
