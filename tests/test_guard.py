from contextlib import nullcontext

import numpy as np
import pytest
from devices import CEnds, built, running
from support import LAWS, kicked, simple


def after_kick(design, size, steps):
    return np.abs(kicked(design, size, steps).states[:, 20:])


def assert_recovered(states, deadline):
    """Every run has had ten calm steps by the deadline. Later bursts are only the usual ones.

    Left alone, these loops have an RMS of up to 2.5 and peaks of up to 26. For a while after an
    escape the guard is quick to ask, and overshoots in 3 runs of 1,000: one such run is allowed.
    """
    stretches = np.lib.stride_tricks.sliding_window_view(states[:, :deadline], 10, axis=1)
    assert stretches.max(axis=2).min(axis=1).max() < 10
    later = states[np.argsort(states[:, deadline:].max(axis=1)), deadline:]
    assert later[-1].max() < 200
    assert later[:-1].max() < 30
    assert np.sqrt(np.mean(later[:-1] ** 2)) < 3


@pytest.mark.parametrize("law", LAWS)
@pytest.mark.parametrize("a", [0.99, 1.2, 1.5, -1.5])
class TestRecovery:
    @pytest.mark.parametrize(("size", "steps"), [(100, 60), (1e6, 200)])
    def test_from_a_kick(self, law, a, size, steps):
        assert_recovered(after_kick(simple(a, law), size, steps + 40), steps + 10)

    def test_from_fifty_losses(self, law, a):
        run = simple(a, law, trace=[1] * 10 + [0] * 50 + [1] * 190).simulate(runs=10)
        assert_recovered(np.abs(run.states[:, 60:]), 140)

    def test_with_ten_times_the_noise(self, law, a):
        run = simple(a, law).simulate(1500, 4, noise={"law": law, "std": 10})
        assert np.abs(run.states).max() < 1e5
        assert np.median(np.abs(run.states[:, 1000:])) < 100


@pytest.mark.parametrize(
    ("a", "link"), [(3, {"bits": 2}), (-20, {"bits": 6}), (1.2, {"bits": [1, 0, 2], "loss": 0.2})]
)
def test_other_links_recover_too(a, link):
    design = simple(a, **link)
    usual = np.median(np.abs(design.simulate(300, 4).states))
    assert np.median(after_kick(design, 1e6, 300)[:, 250:], axis=1).max() < 5 * usual


def test_without_the_guard_a_kick_is_fatal():
    assert after_kick(simple(1.5, guard=False), 100, 2000)[:, -1].min() == np.inf


@pytest.mark.slow
@pytest.mark.parametrize("law", LAWS)
def test_the_guard_costs_under_one_percent(law):
    # Two runs on the same noise agree until the guard first acts, and after that differ by chance.
    # So many short runs measure its cost to 0.2%, where a few long ones would give 2%.
    runs = (simple(1.5, law, guard=guard).simulate(64, 40_000) for guard in (True, False))
    guarded, bare = (run.step_costs[32:].mean() for run in runs)
    assert guarded != bare
    assert guarded < 1.01 * bare


@pytest.mark.parametrize("ends", ["python", pytest.param("c", marks=pytest.mark.slow)])
@pytest.mark.parametrize(("states", "bits"), [(2, 2), (4, 8)])
def test_a_kick_in_one_of_several_like_states(states, bits, ends, tmp_path):
    """The cuts along the other states stay calm, and must not talk the guard out of its alarm."""
    design, rng = simple(1.1 * np.eye(states), bits=bits), np.random.default_rng(0)
    program = built(design, tmp_path) if ends == "c" else None
    for kick in 100 * np.vstack([np.eye(states), -np.eye(states)]):
        with running(CEnds, program) if program else nullcontext() as in_c:
            encoder, controller = in_c or design.encoder(), in_c or design.controller()
            x, sizes = np.zeros(states), []
            for t, w in enumerate(rng.normal(size=(300, states))):
                x = 1.1 * x + controller.act(encoder.encode(x)) + w + kick * (t == 20)
                sizes.append(np.abs(x).max())
        assert max(sizes[200:]) < 15
