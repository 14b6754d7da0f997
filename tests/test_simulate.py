import numpy as np
import pytest
from scipy import stats
from support import inner, simple

import fewbits as fb
from fewbits.analysis.monte_carlo import recording
from fewbits.analysis.monte_carlo.recording import recorded
from fewbits.base import parallel


def test_shapes_and_bookkeeping():
    run = simple(r=2, loss=0.25, bits=[1, 0]).simulate(steps=301, runs=7)
    assert run.states.shape == run.actions.shape == run.symbols.shape == (7, 301)
    assert run.average_cost == pytest.approx(np.mean(run.states**2 + 2 * run.actions**2))
    assert run.send_rate == 0.5
    assert run.delivered.mean() == pytest.approx(0.75, abs=0.04)


def test_a_seed_decides_all_whatever_the_cores_runs_and_slices(monkeypatch):
    design = simple(loss=0.1)
    many = design.simulate(300, 20, seed=3).states
    assert not np.array_equal(many, design.simulate(300, 20, seed=4).states)
    assert len(np.unique(many[:, 0])) == 20
    monkeypatch.setattr(parallel, "cores", lambda: 1)
    monkeypatch.setattr(recording, "_SLICE", 500)
    np.testing.assert_array_equal(design.simulate(300, 9, seed=3).states, many[:9])


def test_tabulated_noise_is_drawn_from_its_law():
    law = stats.gamma(2, loc=-1)
    run = simple(0.0, law, bits=0).simulate(4000)
    assert stats.kstest(run.states[0, 1:] + law.mean(), law.cdf).pvalue > 0.01


def test_the_horizon_is_the_default_length_and_its_last_action_is_zero():
    run = simple(horizon=5, r=1).simulate(runs=3)
    assert run.states.shape == (3, 5)
    assert not run.actions[:, -1].any()


def test_a_diverging_run_ends_infinite():
    run = simple(3.0).simulate(30_000, 2)
    assert run.average_cost == np.inf
    assert np.isinf(run.states[:, -1]).all()
    assert not np.isnan(run.states).any()


def test_progress_ends_at_one_and_an_interrupt_stops_the_work():
    shares = []
    simple().simulate(100, 3, progress=shares.append)
    assert shares[-1] == 1

    def interrupt(share):
        shares.append(share)
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        simple().simulate(10**6, 8, progress=interrupt)
    assert shares[-1] < 1


def test_progress_must_be_a_function():
    for work in (simple().simulate, simple().evaluate):
        with pytest.raises(ValueError, match="progress = True"):
            work(progress=True)


@pytest.mark.slow
@pytest.mark.parametrize("acknowledged", [True, False])
def test_ends_that_run_apart_are_the_public_ones(acknowledged):
    design = simple(loss=0.1, guard=False)
    noise, loop, ends = (
        np.random.default_rng(0).normal(size=30),
        inner(design).loop,
        inner(design).start,
    )
    record = recorded(loop, ends, 30, 1, (1,), noise, None, apart=True, acknowledged=acknowledged)
    assert not record.delivered.all()
    encoder, controller, x = design.encoder(), design.controller(), 0.0
    for w, arrived, action in zip(noise, record.delivered[0], record.actions[0], strict=True):
        symbol = encoder.encode(x + w)
        if acknowledged and not arrived:
            encoder.lost()
        u = controller.act(symbol if arrived else fb.LOST)
        assert u == pytest.approx(action, abs=1e-9)
        x = 1.2 * (x + w) + u
