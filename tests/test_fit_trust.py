"""A fit is right, wherever the log starts, or it says that it cannot be trusted."""

import tomllib

import numpy as np
import pytest
from random_logs import KINDS, Logged, random_log
from scipy import signal
from support import ROOT

from fewbits.studies.fit.identification import identify

WARNING = "this fit cannot be trusted"


@pytest.fixture
def fit(fewbits, write):
    """Returns the largest pole's size, the steady gain, and the remarks."""

    def run(text, order=1):
        code, out, err = fewbits(f"fit --order {order}", write("log.csv", text))
        assert code == 0, err
        assert (WARNING in out) == (WARNING in err)
        a, b = (np.atleast_2d(tomllib.loads(out)["plant"][key]) for key in "ab")
        return abs(np.linalg.eigvals(a)).max(), np.linalg.solve(np.eye(order) - a, b)[0, 0], err

    return run


def cases(kinds, quick):
    return [
        pytest.param(kind, order, marks=[] if (kind, order) in quick else [pytest.mark.slow])
        for kind in kinds
        for order in (1, 2, 3)
    ]


def steps(rng, count=600):
    return rng.uniform(-1, 1, count // 20).repeat(20)


def test_quiet_first_rows_are_not_taken_for_rest(fit):
    header, *rows = (ROOT / "tests" / "data" / "false_rest.csv").read_text().splitlines(True)
    for first in (0, 10, 30):
        _, gain, err = fit(header + "".join(rows[first:]))
        assert gain == pytest.approx(6.5, rel=0.03)
        assert "order 2 differs" in err
    _, gain, err = fit(header + "".join(rows), 2)
    assert (gain, WARNING in err) == (pytest.approx(4, rel=0.01), False)


@pytest.mark.slow
def test_a_short_step_test_does_not_turn_on_its_first_rows(fit):
    u = np.repeat([0.0, 1, 0, 1], [10, 200, 200, 150])
    y = signal.lfilter([0, 0, 0.01 * 0.05], np.poly([0.99, 0.95]), u)
    log = Logged(u, y + 0.002 * np.random.default_rng(0).normal(size=len(u)), 0.99, 1)
    gains = [fit(log.text(first))[1] for first in (0, 30)]
    assert gains[0] == pytest.approx(gains[1], rel=0.03)
    assert gains[0] == pytest.approx(1, rel=0.15)


SOUND = ("stable", "swinging", "integrating", "unstable", "tanks")


@pytest.mark.parametrize(("kind", "order"), cases(SOUND[:4], {(kind, 1) for kind in SOUND[2:]}))
def test_a_good_log_gives_its_plant_and_no_warning(fit, kind, order):
    log = random_log(kind, order, seed=0)
    radius, gain, err = fit(log.text(first=7 * order), order)
    assert WARNING not in err
    if kind == "integrating":
        assert (radius, "integrator" in err) == (pytest.approx(1, abs=0.003), True)
    else:
        assert (1 - radius, gain) == pytest.approx((1 - log.radius, log.gain), rel=0.2)


@pytest.mark.parametrize(
    ("kind", "order"),
    cases([kind for kind in KINDS if kind not in SOUND[:4]], {("undithered", 1), ("feeble", 1)}),
)
def test_a_hard_log_gives_its_plant_or_a_warning(fit, kind, order):
    log = random_log(kind, order, seed=1)
    radius, gain, err = fit(log.text(), order)
    right = (1 - radius, gain) == pytest.approx((1 - log.radius, log.gain), rel=0.4)
    assert WARNING in err or (right and kind not in ("undithered", "feeble"))
    assert ("as under feedback" in err) == (kind == "undithered")


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["unstable", "swinging"])
def test_too_low_an_order_is_not_passed_off(fit, kind):
    assert "--order 2" in fit(random_log(kind, 2, seed=0).text())[2].split(WARNING)[1]


def test_a_plant_that_changes(fit):
    rng = np.random.default_rng(0)
    u = steps(rng)
    y = signal.lfilter([0, 0.1], [1, -0.9], u * np.repeat([1, 2], 300) + 0.2 * rng.normal(size=600))
    assert "halves of the log disagree" in fit(Logged(u, y, 0.9, 1).text())[2]


def test_an_input_that_does_nothing(fit):
    rng = np.random.default_rng(0)
    y = signal.lfilter([1], [1, -0.8], rng.normal(size=600))
    assert "explains only" in fit(Logged(steps(rng), y, 0.8, 0).text())[2]


def test_an_operating_input_that_was_never_tried(fit):
    """The output falls all the while from a height that no logged input could hold."""
    rng = np.random.default_rng(0)
    u = steps(rng)
    y = signal.lfilter([0, 0.01], [1, -0.99], u) + 30 * 0.99 ** np.arange(600)
    err = fit(Logged(u, y + 0.01 * rng.normal(size=600), 0.99, 1).text())[2]
    assert "outside the log's range" in err


@pytest.mark.slow
def test_the_covariance_is_that_of_repeated_fits():
    rng = np.random.default_rng(0)
    u, scores = 50 * steps(rng), []
    for _ in range(40):
        y = signal.lfilter([0, 0.004], [1, -0.9], u + 10 * rng.normal(size=600))
        model = identify(u[:, None], y + 0.1 * rng.normal(size=600), 1)
        error, root = [model.a.item() - 0.9, model.b.item() - 0.004], model.covariance_root
        scores.append(error @ np.linalg.solve(root @ root.T, error))
    # Each is chi-squared with two degrees of freedom, so the mean is 2 ± 0.32.
    assert np.mean(scores) == pytest.approx(2, abs=1)
