"""What must hold of any ordinary loop. FEWBITS_LOOPS=300 tries that many, not the usual few."""

import itertools
import os
import re
from dataclasses import replace

import numpy as np
import pytest
from random_loops import in_coordinates, random_loop
from support import designed, inner

import fewbits as fb
from fewbits.files.loop_text import loop_text

QUICK, COUNT = (0,), int(os.environ.get("FEWBITS_LOOPS", "16"))

pytestmark = [
    pytest.mark.filterwarnings("ignore:the (simulated )?cost is known"),
    pytest.mark.parametrize(
        "seed", [pytest.param(n, marks=[pytest.mark.slow] * (n not in QUICK)) for n in range(COUNT)]
    ),
]


def evaluated(loop, **link):
    result = designed(loop | {"link": loop["link"] | link}).evaluate(tolerance=0.01)
    assert result.verdict == "stable"
    assert result.lower_bound <= result.average_cost * (1 + 1e-9) + 4 * result.cost_error
    return result


def plain_costs(design, steps, rng, setpoint=None):
    """The cost of each step of a loop over the public ends, with nothing but the public model.

    Both ends are told of a `setpoint` at step 20, and all costs are measured from it.
    """
    plant, cost = design.plant, design.cost
    cost = cost if setpoint is None else replace(cost, setpoint=setpoint)
    a, b, c, q, r = map(np.atleast_2d, (plant.a, plant.b, plant.c, cost.q, cost.r))
    rest = np.zeros(sum(b.shape))
    if cost.setpoint is not None:
        system = np.block([[a - np.eye(len(a)), b], [c, np.zeros((len(c), b.shape[1]))]])
        rows, columns = np.append(np.abs(b).max(axis=1), np.ones(len(c))), np.abs(c).max(axis=0)
        columns = np.append(columns, np.ones(b.shape[1]))
        wanted = np.append(np.zeros(len(a)), cost.setpoint)
        rest = np.linalg.lstsq(system / rows[:, None] / columns, wanted / rows)[0] / columns
    noise = plant.noise.draw(rng, steps + 1).reshape(steps + 1, -1)
    blur = plant.sensor_noise.draw(rng, steps) if plant.sensor_noise else np.zeros(steps)
    arrived = inner(design).link.losses.draw(rng, 1, steps)[0]
    encoder, controller, x, costs = design.encoder(), design.controller(), noise[-1], []
    for t in range(steps):
        told = {"setpoint": setpoint} if t == 20 else {}
        symbol = encoder.encode(c @ x + blur[t], **told)
        if not arrived[t]:
            encoder.lost()
        u = np.atleast_1d(controller.act(symbol if arrived[t] else fb.LOST, **told))
        dx, du = x - rest[: len(a)], u - rest[len(a) :]
        costs.append(dx @ q @ dx + du @ r @ du)
        x = a @ x + b @ u + noise[t]
    return np.array(costs)


def test_the_commands_answer_in_words(seed, fewbits, write, tmp_path):
    loop = random_loop(seed)
    path, page = write("loop.toml", loop_text(loop)), tmp_path / "report.html"
    code, out, _ = fewbits("design", path, "--tolerance 0.02 --report", page)
    assert (code, out[:3]) == (0, "Yes")
    cost, bound = (
        float(re.search(rf"{label} +([^ ]+)", out)[1].replace(",", ""))
        for label in ("Cost a step", "Lower bound")
    )
    assert bound < 1.05 * cost
    assert out.splitlines()[0].replace('"', "&quot;") in page.read_text()
    assert not re.search(r"\bnan\b", out)

    code, out, _ = fewbits("simulate", path, "--steps 200 --runs 4")
    assert (code, "Cost a step" in out, "Diverged" in out) == (0, True, False)
    if seed % 2:  # A table takes seconds to build.
        command = "export", path, "--states 24 --out", tmp_path / "c"
        code, out, errors = fewbits(*command)
        if code and loop["link"].get("delay"):  # A device then runs the one-way coder.
            assert "with link.delay a device cannot use them" in errors
            deployed = inner(designed(loop)).deployed
            assert deployed.evaluate(tolerance=0.02).verdict != "stable"
            code, out, errors = fewbits(*command, "--unproven")
        assert (code, "Wrote" in out) == (0, True), errors


def test_more_bits_never_cost_more_and_approach_the_ideal(seed):
    loop = random_loop(seed)
    bits, states = loop["link"]["bits"], len(loop["plant"]["a"])
    results = [evaluated(loop, bits=more) for more in (bits, bits + 1, bits + states + 1)]
    for fewer, more in itertools.pairwise(results):
        doubt = 4 * np.hypot(fewer.cost_error, more.cost_error)
        assert more.average_cost <= 1.01 * fewer.average_cost + doubt
    free = {key: value for key, value in loop["plant"].items() if not key.startswith("u_")}
    loop["link"] = {key: value for key, value in loop["link"].items() if key in ("bits", "delay")}
    best = evaluated(
        loop | {"plant": free}, bits=min(6 * states, 16), loss=0, trace=None, send_rate=None
    )
    assert best.average_cost == pytest.approx(best.ideal_cost, rel=0.1 if states > 3 else 0.02)


def test_a_change_of_coordinates_changes_little(seed):
    loop, rng = random_loop(seed), np.random.default_rng(seed)
    states = len(loop["plant"]["a"])
    turn = np.linalg.qr(rng.normal(size=(states, states)))[0]
    change = (
        10 ** rng.uniform(-2, 2, (states, 1)) * turn / np.diag(loop["plant"]["noise"]["cov"]) ** 0.5
    )
    one, other = evaluated(loop), evaluated(in_coordinates(loop, change))
    doubt = 4 * np.hypot(one.cost_error, other.cost_error)
    assert other.average_cost == pytest.approx(
        one.average_cost, abs=0.05 * one.average_cost + doubt
    )
    assert other.ideal_cost == pytest.approx(one.ideal_cost, rel=1e-6)
    assert other.lower_bound == pytest.approx(one.lower_bound, rel=0.02)


def test_evaluate_agrees_with_a_plain_loop(seed):
    loop, rng = random_loop(seed), np.random.default_rng(seed)
    design, result = designed(loop), evaluated(loop)
    if design.link.trace:  # Its cost is that of one pass from the start.
        means = np.array(
            [plain_costs(design, len(design.link.trace), rng).mean() for _ in range(40)]
        )
    else:
        means = plain_costs(design, 10_000, rng)[2000:].reshape(16, -1).mean(axis=1)
    doubt = 4 * np.hypot(result.cost_error, means.std(ddof=1) / len(means) ** 0.5)
    assert means.mean() == pytest.approx(
        result.average_cost, abs=0.02 * result.average_cost + doubt
    )


def test_a_setpoint_told_to_both_ends_is_as_good_as_a_stated_one(seed):
    loop, rng = random_loop(seed), np.random.default_rng(seed)
    a, b, c = (loop["plant"][key] for key in "abc")
    move = c @ np.linalg.solve(np.eye(len(a)) - a, b @ rng.uniform(-0.5, 0.5, b.shape[1]))
    setpoint = (loop["cost"].get("setpoint", 0) + move).tolist()
    stated = designed(loop | {"cost": loop["cost"] | {"setpoint": setpoint}})
    one, other = (
        plain_costs(design, 3000, np.random.default_rng(seed), told)[1000:].reshape(10, -1).mean(1)
        for design, told in ((stated, None), (designed(loop), setpoint))
    )
    doubt = 4 * (one - other).std(ddof=1) / len(one) ** 0.5
    assert other.mean() == pytest.approx(one.mean(), abs=0.05 * one.mean() + doubt)


def test_a_further_plant_is_held_no_worse_for_being_listed(seed):
    loop = random_loop(seed)
    plain, plant = designed(loop), loop["plant"]
    growth = 1.0 if "setpoint" in loop["cost"] else 1.002  # Or it might not rest at the setpoint.
    other = fb.Plant(**plant | {"a": growth * plant["a"], "b": 0.98 * plant["b"]})
    both = fb.design(plain.plant, plain.link, plain.cost, also=[other], **loop["coder"])
    result = both.evaluate(tolerance=0.03)
    before = [plain.evaluate(tolerance=0.03, plant=true) for true in (None, other)]
    worst, known = (
        max(each, key=lambda found: found.average_cost) for each in ((result, *result.also), before)
    )
    doubt = 4 * np.hypot(worst.cost_error, known.cost_error)
    assert worst.average_cost <= 1.05 * known.average_cost + doubt
