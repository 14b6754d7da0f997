"""Lookahead, adaptation and the baselines."""

import json
import pickle
from typing import NamedTuple

import numpy as np
import pytest
from devices import SANITIZED, CEnds, built, running
from support import LAWS, REFERENCE, designed, inner, plain_loop, simple

import fewbits as fb
from fewbits.coders import runner, schemes, step
from fewbits.coders.policies import POLICIES
from fewbits.coders.start import start_with
from fewbits.model.policy import Policy


def both(a, law="normal", **keys):
    return [simple(a, law, policy=policy, **keys).evaluate() for policy in ("greedy", "lookahead")]


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize(
    ("a", "link"), [(1.4, {}), (-1.2, {"loss": 0.15}), (1.2, {"send_rate": 0.4})], ids=str
)
def test_lookahead_is_never_worse(law, a, link):
    greedy, ahead = both(a, law, **link)
    assert ahead.average_cost <= greedy.average_cost + 3 * np.hypot(
        greedy.cost_error, ahead.cost_error
    )


@pytest.mark.slow
def test_lookahead_gains_near_the_limit():
    greedy, ahead = both(1.8)
    assert ahead.average_cost < min(0.95 * greedy.average_cost, 26)
    greedy, ahead = both(1.9, horizon=120)
    assert ahead.average_cost < 0.88 * greedy.average_cost


@pytest.mark.slow
def test_lookahead_is_exact_and_agrees_with_its_ends():
    greedy, ahead = both(1.9, horizon=11)
    assert ahead.cost_error == 0
    assert ahead.average_cost < greedy.average_cost
    design = simple(1.3, policy="lookahead", send_rate=0.3, horizon=30)
    result, runs = design.evaluate(), design.simulate(runs=1500)
    assert result.average_cost == pytest.approx(runs.average_cost, abs=4 * runs.cost_error)
    assert (result.send_rate, runs.send_rate) == pytest.approx((0.3, 0.3), rel=0.02)
    noise = np.random.default_rng(0).normal(size=30)
    np.testing.assert_array_equal(
        plain_loop(design, noise)[2], design.simulate(noise=noise).symbols[0]
    )


@pytest.mark.parametrize(
    ("rate", "most"), [(0.26, 3.5), pytest.param(0.2, 10, marks=pytest.mark.slow)]
)
def test_the_rate_is_held_on_average_where_the_papers_rule_fails(rate, most):
    result = simple(1.5, policy="lookahead", send_rate=rate).evaluate()
    assert result.verdict == "stable"
    assert result.lower_bound < result.average_cost <= most
    assert result.send_rate == pytest.approx(rate, rel=0.02)


@pytest.mark.slow
def test_a_table_from_lookahead_and_the_suggestion(fewbits):
    run = simple(1.5, policy="table", base="lookahead", send_rate=0.22).simulate(20_000, 20)
    assert run.average_cost < 7
    assert run.send_rate == pytest.approx(0.22, rel=0.05)
    assert '"lookahead" would cost about' in fewbits("design --a 1.5 --bits 1 --send-rate 0.3")[1]
    assert "lookahead" not in fewbits("design --a 1.2 --bits 1")[1]


def settled(design, factor, runs, steps=8000):
    """The cost, over factor², with the noise that many times the stated one."""
    noise = design.plant.noise.draw(np.random.default_rng(0), runs * steps).reshape(runs, steps, -1)
    noise = np.moveaxis(noise, 1, -1).squeeze() * factor
    costs = design.simulate(runs=runs, noise=noise).step_costs / factor**2
    return costs[3000:].mean()


# Rounding, and so the processor, decides which bursts a run meets. Enough runs average them out.
@pytest.mark.parametrize(
    ("keys", "runs"),
    [
        ({}, 12),
        ({"policy": "table", "states": 64}, 200),
        pytest.param({"bits": 3, "a": 3}, 30, marks=pytest.mark.slow),
        pytest.param({"send_rate": 0.3}, 12, marks=pytest.mark.slow),
        pytest.param({"noise": "laplace", "a": -1.2, "loss": 0.1}, 60, marks=pytest.mark.slow),
        pytest.param({"a": 1.5}, 1000, marks=pytest.mark.slow),
        ({"a": [[1.1, 0.1], [0, 0.9]], "r": 0.1}, 12),
        ({"a": [[1.1, 0.1], [0, 0.9]], "r": 0.1, "send_rate": 0.5}, 12),
    ],
    ids=str,
)
def test_adaptation_settles_near_a_matched_design(keys, runs):
    matched, design = settled(simple(**keys), 1, runs), simple(adapt=True, **keys)
    for factor in (0.05, 1, 20):
        assert settled(design, factor, runs) < 1.05 * matched


def test_adaptation_follows_a_change():
    factors = np.repeat([1, 10, 0.5], 3000)
    noise = np.random.default_rng(0).normal(size=(6, 9000)) * factors
    costs = simple(adapt=True).simulate(runs=6, noise=noise).step_costs / factors**2
    np.testing.assert_allclose(costs.reshape(3, -1)[:, 1500:].mean(axis=1), 2.113, rtol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("scalar", [True, False])
def test_adaptation_in_c(scalar, tmp_path):
    loop = REFERENCE["vector"][1]["loop"] | {"coder": {"adapt": True}}
    design = simple(adapt=True, policy="table", states=64) if scalar else designed(loop)
    (a, b, c), rng, python = (
        inner(design).plant.matrices,
        np.random.default_rng(0),
        design.controller(),
    )
    x = np.zeros(len(a))
    with running(CEnds, built(design, tmp_path, "-O1", *SANITIZED)) as in_c:
        for w in 10 * design.plant.noise.draw(rng, 1500):
            symbol = in_c.encode(c @ x + 0.1 * rng.normal())
            u = in_c.act(symbol)
            assert u == pytest.approx(python.act(symbol), abs=0 if scalar else 1e-9, rel=0)
            x = a @ x + b @ u + w
    noise_scale = (
        2 ** (python._state.noise_scale / 1024 / 16) if scalar else python._state.noise_scale
    )
    assert 6 < noise_scale < 15


@pytest.mark.slow
def test_the_baselines():
    exact = simple(0.5, bits=3).evaluate().average_cost
    static = simple(0.5, bits=3, policy="uniform")
    assert exact < static.evaluate().average_cost < 1.005 * exact
    zoom, noise = simple(1.3, bits=2, policy="zoom"), np.random.default_rng(0).normal(size=300)
    noise[100] = 1e4
    states, _, symbols = plain_loop(zoom, noise)
    np.testing.assert_array_equal(symbols, zoom.simulate(noise=noise).symbols[0])
    assert np.abs(states[250:]).max() < 20
    periodic = simple(1.1, policy="periodic", send_rate=0.4).evaluate()
    assert periodic.send_rate == pytest.approx(0.4)
    assert periodic.average_cost == pytest.approx(
        simple(1.1, bits=[1, 0, 1, 0, 0]).evaluate().average_cost, rel=0.005
    )


@pytest.mark.slow
def test_compare(fewbits, tmp_path):
    flags = "--a 1.2 --bits 1 --send-rate 0.5 --runs 10 --steps 500 --states 32 --json --out"
    result = json.loads(fewbits("compare", flags, tmp_path / "c.png")[1])
    rows = {row["policy"]: row for row in result["policies"]}
    assert list(rows)[:6] == ["greedy", "lookahead", "table", "uniform", "zoom", "periodic"]
    assert list(rows)[6:] == ["reading", "threshold", "delta"]
    assert result["lower_bound"] < rows["greedy"]["average_cost"] < rows["periodic"]["average_cost"]
    assert (rows["greedy"]["diverged"], rows["zoom"]["diverged"]) == (0, 1)
    assert rows["greedy"]["recovery"] < 60
    assert rows["uniform"]["recovery"] is None
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "keys",
    [
        {"policy": "zoom", "adapt": True},
        {"base": "lookahead"},
        {"policy": "lookahead", "a": np.eye(2)},
        {"base": "zoom", "policy": "table"},
    ],
)
def test_what_does_not_go_together_is_refused(keys):
    with pytest.raises(fb.FewbitsError, match=r"coder\."):
        simple(**keys)


class SignRules(NamedTuple):
    size: float


@pytest.mark.slow
def test_a_policy_is_one_file_and_one_record(monkeypatch):
    def exchange(rules, belief, levels, symbol, error, innovation):
        symbol = int(error > 0) if symbol == -2 else symbol
        return symbol, rules.size * (2 * symbol - 1), belief, 0.0

    monkeypatch.setitem(schemes.STORED, "sign rules", SignRules)
    monkeypatch.setitem(schemes.EXCHANGES, SignRules, exchange)
    record = Policy("sign", lambda loop: start_with(loop, SignRules(0.8), 0.0), exact=False)
    monkeypatch.setitem(POLICIES, "sign", record)
    for kernel in (runner.run, step._compiled_exchange):  # No later process could load these.
        monkeypatch.setattr(kernel.__wrapped__._cache, "save_overload", lambda *_: None)

    design = simple(0.0, policy="sign")
    assert design.evaluate().average_cost == pytest.approx(1.0)
    controller = pickle.loads(pickle.dumps(design)).controller()
    controller.act(design.encoder().encode(-3.0))
    assert controller.estimate == -0.8
