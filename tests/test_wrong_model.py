"""The true plant, the margins, one design for several plants, and costs in the user's units."""

import json
import math
import tomllib

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import plain_loop, simple

import fewbits as fb

pytestmark = pytest.mark.filterwarnings("ignore:the simulated cost is known")


def plant(a, b=1.0, **keys):
    return fb.Plant(a, b, **{"noise": "normal"} | keys)


def test_the_true_plant_is_what_is_simulated():
    design, noise = simple(r=0.3), np.random.default_rng(0).normal(size=40)
    run = design.simulate(noise=noise, plant=plant(1.1, 0.8, c=1.05, u_min=-1.5))
    encoder, controller, x = design.encoder(), design.controller(), 0.0
    for w, state, action in zip(noise, run.states[0], run.actions[0], strict=True):
        u = max(controller.act(encoder.encode(1.05 * (x := x + w))), -1.5)
        assert (x, u) == pytest.approx((state, action))
        x = 1.1 * x + 0.8 * u


@pytest.mark.parametrize("keys", [{}, {"sensor_noise": "normal"}, {"noise": {"mean": 0.2}}])
def test_evaluate_agrees_with_runs_on_the_true_plant(keys):
    design = fb.design(plant(0.9, **keys), fb.Link(2, delay=1), fb.Cost(r=0.5, setpoint=2))
    true = plant(1.0, 0.8, **keys)
    result, runs = (
        design.evaluate(plant=true, tolerance=0.005),
        design.simulate(4000, 30, plant=true),
    )
    assert (result.verdict, result.simulated) == ("stable", True)
    assert result.average_cost == pytest.approx(runs.average_cost, rel=0.04)
    assert result.rms_error == pytest.approx(runs.rms_error, rel=0.02)
    assert result.lower_bound < result.average_cost


def test_a_lost_plant_is_not_called_stable():
    assert simple().evaluate(plant=plant(1.6)).verdict == "unsettled"
    assert simple().evaluate(plant=plant(2.1)).verdict == "impossible"


@pytest.mark.parametrize(
    ("other", "cause"),
    [(1.3, "not a Plant"), (plant(np.eye(2)), "same size"), (plant(1.2, dt=2), "same step")],
)
def test_a_plant_that_does_not_fit_is_refused(other, cause):
    stated = plant(1.2, dt=1)
    with pytest.raises(fb.FewbitsError, match=cause):
        fb.design(stated, fb.Link(1)).simulate(plant=other)
    with pytest.raises(fb.FewbitsError, match=cause):
        fb.design(stated, fb.Link(1), also=[other])


@pytest.mark.slow
def test_the_cost_doubles_at_the_margins():
    design = simple()
    found = design.margins()
    ends = [plant(1.2 * found.growth[1]), *(plant(1.2, b) for b in found.gain)]
    for true in ends:
        assert design.simulate(5000, 60, 1, plant=true).average_cost == pytest.approx(
            4.23, rel=0.25
        )
    # With an unlimited link the pole is 1.2 (factor - 1), and the cost 1 / (1 - pole²).
    reach = math.sqrt(0.5) / 1.2
    for free in (found.unlimited.growth, found.unlimited.gain):
        assert free == pytest.approx((1 - reach, 1 + reach), abs=0.03)
    assert len(found.plot().lines) == 3


@pytest.mark.slow
def test_one_design_holds_three_plants(tmp_path):
    design = fb.design(plant(1.2), fb.Link(1), also=[plant(0.96), plant(1.44)], states=8)
    result = design.evaluate(tolerance=0.01)
    assert result.average_cost <= 2.7
    assert [other.verdict for other in result.also] == ["stable"] * 2
    assert max(other.average_cost for other in result.also) <= 4.0
    design.save(tmp_path / "d.fewbits")
    loaded, noise = fb.load(tmp_path / "d.fewbits"), np.random.default_rng(0).normal(size=30)
    np.testing.assert_array_equal(plain_loop(loaded, noise)[1], plain_loop(design, noise)[1])
    assert (loaded.plant.a, loaded.gain()) == (1.2, design.gain())


@pytest.mark.slow
def test_the_commands(fewbits, write):
    text = '[plant]\na = 1.1\nnoise = { law = "laplace", std = 2 }\n[link]\nbits = 2\n'
    loop = write("loop.toml", f"{text}[[also]]\na = 1.5\n[[also]]\nnoise = {{ mean = 0.5 }}\n")
    code, out, _ = fewbits("design", loop, "--tolerance 0.02")
    assert (code, out.count("Cost on also")) == (0, 2)
    assert "laplace (mean 0.5, std 2)" in out

    true, page = write("true.toml", "[plant]\na = 1.28\nnoise = 'normal'"), loop.with_name("r.html")
    out = fewbits(
        "design --a 1.2 --bits 1 --tolerance .02 --margins --plant", true, "--report", page
    )[1]
    assert all(label in out for label in ("True plant", "Margin on a", "Margin on b", "RMS error"))
    assert "If the model is wrong" in page.read_text()
    costs = [
        json.loads(fewbits("simulate --a 1.2 --bits 1 --json --runs 20", *flags)[1])["average_cost"]
        for flags in ((), ("--plant", true))
    ]
    assert costs[1] > 1.1 * costs[0]
    assert "no key 'bits'" in fewbits("design", write("bad.toml", f"{text}[[also]]\nbits = 1"))[2]


@pytest.mark.parametrize(
    ("flags", "warned"),
    [("--a 1.2 --bits 1", False), ("--a 1.7 --bits 1", True), ("--a 25 --bits 8", True)],
)
def test_a_fragile_design_is_warned_of(flags, warned, fewbits):
    out = fewbits("design --tolerance 0.05", flags)[1]
    assert (out[:3], "5% larger would lose the plant" in out.replace("that is ", "")) == (
        "Yes",
        warned,
    )


@pytest.mark.parametrize("horizon", [None, 6])
@pytest.mark.parametrize("limit", [None, 1e6])
def test_the_rms_figures_make_up_the_cost(horizon, limit):
    stated = plant(1.1, 2.0, c=3.0, u_max=limit, noise={"std": 0.5, "mean": 1})
    design = fb.design(stated, fb.Link(2), fb.Cost(2, 0.7, horizon=horizon, setpoint=4))
    result = design.evaluate(tolerance=0.005)
    cost = 2 * (result.rms_error / 3) ** 2 + 0.7 * result.rms_action**2
    assert cost == pytest.approx(result.average_cost, rel=0.05 if limit else 1e-9)


def test_each_output_has_its_rms_error():
    design = fb.design(plant(np.diag([0.9, 0.5]), c=[[1, 0], [0, 10], [1, 1]]), fb.Link(4))
    run = design.simulate(500, 4)
    outputs = np.einsum("ij,rjt->irt", design.plant.c, run.states)
    np.testing.assert_allclose(run.rms_error, np.sqrt((outputs**2).mean(axis=(1, 2))))
    np.testing.assert_allclose(design.evaluate(tolerance=0.02).rms_error, run.rms_error, rtol=0.06)


def test_fit_lists_the_plants_that_a_short_log_allows(fewbits, write):
    rng, x, rows = np.random.default_rng(0), 0.0, ["time,input,output"]
    for step in range(60):
        u = -0.7 * x + rng.choice([-1.0, 1.0])
        rows.append(f"{step},{u},{x + 5}")
        x = 1.2 * x + u + 0.8 * rng.normal()
    flags = "--input input --output output"
    loop = tomllib.loads(fewbits("fit", write("log.csv", "\n".join(rows)), flags)[1])
    assert loop["also"][0]["a"] < 1.2 < loop["also"][1]["a"]
    assert loop["coder"] == {"integral": True}


def test_a_stable_plant_is_told_what_the_warning_means(fewbits):
    out = fewbits("design --a 0.995 --r 1e5 --bits 1 --tolerance 0.05")[1]
    assert "5% larger would lose the plant. That would make it unstable" in out


def test_a_further_plant_that_cannot_be_controlled_is_named():
    with pytest.raises(fb.FewbitsError, match=r"number 2: plant\.b = 0"):
        fb.design(plant(1.1), fb.Link(2), also=[plant(1.2), plant(1.1, 0.0)])


@pytest.mark.slow
@pytest.mark.parametrize(("keys", "cure"), [("a = 9", "Add bits"), ("b = -1", "differ less")])
def test_a_further_plant_that_is_lost_gets_the_right_cure(keys, cure, fewbits, write):
    text = f'[plant]\na = 1.1\nnoise = "normal"\n[link]\nbits = 2\n[[also]]\n{keys}'
    assert cure in fewbits("design --tolerance 0.05", write("loop.toml", text))[1]


def test_the_picture_of_a_simulated_cost_is_not_its_noise():
    result = simple(1.1, bits=2, integral=True).evaluate(tolerance=0.03)
    drawn = result.plot(Figure().subplots()).lines[0].get_ydata()
    assert drawn[:10] == pytest.approx(result.step_costs[:10])
    assert drawn[500:] == pytest.approx(result.average_cost, rel=0.08)
