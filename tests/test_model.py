import numpy as np
import pytest
from scipy import linalg, stats
from support import simple

import fewbits as fb


def gain(a, b, q, r, horizon=None, step=1):
    plant = fb.Plant(a, b, noise="normal")
    return fb.design(plant, fb.Link(2), fb.Cost(q, r, horizon=horizon)).gain(step)


def test_steady_gains():
    assert gain(2, 1, 0, 1) == 1.5
    assert gain(2, 1, 1, 0) == 2
    assert gain(0.5, 0, 1, 1) == 0
    assert gain(0.5, 1, 0, 1) == 0
    with pytest.raises(ValueError, match="the input cannot move the plant"):
        gain(2, 0, 1, 1)


@pytest.mark.parametrize("seed", range(10))
def test_gains_agree_with_scipy_and_with_a_long_horizon(seed):
    a, b, q, r = np.random.default_rng(seed).uniform([-3, -2, 0.01, 0.01], [3, 2, 5, 5])
    s = linalg.solve_discrete_are([[a]], [[b]], [[q]], [[r]])[0, 0]
    assert gain(a, b, q, r) == pytest.approx(a * b * s / (r + b * b * s), rel=1e-9)
    assert gain(a, b, q, r, horizon=3000) == pytest.approx(gain(a, b, q, r), rel=1e-9)
    assert gain(a, b, q, r, horizon=5, step=5) == 0


def test_the_offset_for_a_noise_mean_is_optimal():
    # With no randomness to speak of, the optimum is a least-squares problem in the actions.
    a, b, drift, first, r, steps = 1.3, 0.7, 2.0, -1.0, 0.8, 6
    reach = np.tril(a ** np.subtract.outer(np.arange(steps), np.arange(steps)))
    free = reach @ np.r_[first, np.full(steps - 1, drift)]
    system = np.vstack([b * reach[:, 1:], np.sqrt(r) * np.eye(steps - 1)])
    residual = np.linalg.lstsq(system, -np.r_[free, np.zeros(steps - 1)])[1][0]
    plant = fb.Plant(a, b, noise=stats.norm(drift, 1e-9), initial=stats.norm(first, 1e-9))
    result = fb.design(plant, fb.Link(1), fb.Cost(1, r, horizon=steps)).evaluate()
    assert result.average_cost == pytest.approx(residual / steps, rel=1e-10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fb.Plant(np.nan, noise="normal"), "plant.a = nan"),
        (lambda: fb.Plant("1.2", noise="normal"), "plant.a = '1.2'"),
        (lambda: fb.Plant(10**400, noise="normal"), "plant.a = a number of more"),
        (lambda: fb.Plant(1.2), "plant.noise and plant.initial"),
        (lambda: fb.Plant(1.2, nosie="normal"), "Did you mean 'noise'"),
        (lambda: fb.Plant(1.2, noise={"std": -1}), "plant.noise.std = -1 is negative"),
        (lambda: fb.Plant(1.2, noise={"sdt": 1}), "Did you mean 'std'"),
        (lambda: fb.Plant(1.2, noise=stats.cauchy()), "plant.noise: .*variance"),
        (fb.Link, "link.bits is missing"),
        (lambda: fb.Link(-1), "link.bits = -1"),
        (lambda: fb.Link(1.5), "use levels"),
        (lambda: fb.Link(64), "from 0 to 16"),
        (lambda: fb.Link([]), "link.bits has 0 entries"),
        (lambda: fb.Link([1, None]), r"link.bits\[1\] = None"),
        (lambda: fb.Link(range(10**12)), "link.bits has 1,000,000,000,000 entries"),
        (lambda: fb.Link(1, levels=2), "Keep one"),
        (lambda: fb.Link(1, loss=1.5), "link.loss = 1.5"),
        (lambda: fb.Link(1, loss=0.1, trace=[1]), "Keep one"),
        (lambda: fb.Link(1, trace=[1, 2]), r"link.trace\[1\] = 2"),
        (lambda: fb.Link([1] * 1009, trace=[1] * 1013), "repeat together"),
        (lambda: fb.Cost(q=-1), "cost.q = -1 is negative"),
        (lambda: fb.Cost(r=[0, -1], horizon=2), r"cost.r\[1\] = -1 is negative"),
        (
            lambda: fb.design(
                fb.Plant(1, noise="normal"), fb.Link(1), fb.Cost(q=[1, 2], horizon=3)
            ),
            "cost.q has 2 entries, but cost.horizon = 3",
        ),
        (
            lambda: fb.design(fb.Plant(1, noise="normal"), fb.Link(1), fb.Cost(q=[1, 2])),
            "horizon = 2",
        ),
        (lambda: fb.Cost(horizon=10**12), "1,000,000"),
        (lambda: gain(1, 1, 0, 1), "positive q"),
        (lambda: gain(1, 1, 1, 1, horizon=3, step=4), "step = 4"),
        (lambda: fb.design(1.2, fb.Link(1)), "not a Plant"),
        (lambda: fb.design(simple().plant, fb.Link(1), gaurd=True), "Did you mean 'guard'"),
        (lambda: fb.design(simple().plant, fb.Link(1), policy="gredy"), "Did you mean 'greedy'"),
        (lambda: simple().evaluate(tolerance=0), "tolerance = 0"),
        (lambda: simple().simulate(10**6, 10**6), "past the limit"),
        (lambda: simple().simulate(seed=-1), "seed = -1"),
        (lambda: simple(horizon=3).simulate(4), "past cost.horizon"),
        (lambda: simple().simulate(3, noise=[1, 2]), "noise has shape"),
    ],
)
def test_bad_input_names_its_cause(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_noise_that_is_not_log_concave_runs_with_a_warning():
    with pytest.warns(fb.FewbitsWarning, match="plant.noise is not log-concave"):
        design = simple(0.9, stats.t(6), horizon=3)
    with pytest.warns(fb.FewbitsWarning):
        first = fb.lloyd_max(stats.t(6), 2).distortion
    assert design.evaluate().step_costs[1] == pytest.approx(1.5 + 0.81 * first, rel=1e-9)
