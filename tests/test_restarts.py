"""A sensor that restarts is heard again, whatever its session number; old frames do no harm."""

import functools
import pickle
import secrets

import numpy as np
import pytest
from devices import sample
from network import across, faultless
from support import DATA, simple
from upsets import Trial, Upset, in_c, in_python

import fewbits as fb

KEY = "correct horse battery staple"


@functools.cache
def held_at(setpoint):
    plant = fb.Plant(1.2, noise="normal", initial={"std": 1}, dt=1)
    return fb.design(plant, fb.Link(1), fb.Cost(setpoint=setpoint), states=8)


def under_one_number(design, key=None):
    """A sender with the session number that a board with no boot counter has at every start."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(secrets, "randbits", lambda _: 0)
        return fb.Sender(design, key=key)


@pytest.mark.parametrize("lost", [0, 3])
@pytest.mark.parametrize(("key", "replies"), [(None, True), (None, False), (KEY, True)])
def test_a_restart_under_the_same_session_number_takes_a_few_frames(key, replies, lost):
    design = sample("plain")
    ends = in_python(design, key)._replace(sender=lambda: under_one_number(design, key))
    upset = Upset(reboot="sender", lost=lost, replies=replies, moments=(100,), steps=130)
    assert set(Trial(design, 0).run(ends, upset).statuses[102 + lost :]) == {"in step"}


@pytest.mark.slow
def test_a_sensor_that_restarts_far_from_its_first_belief_does_not_kick_the_plant():
    design = held_at(1000)
    upset = Upset(reboot="sender", moments=(100,), steps=200)
    states = Trial(design, 0).run(in_python(design), upset).states
    assert np.abs(states[90:] - 1000).max() < 10


@pytest.mark.parametrize("key", [None, KEY])
def test_old_key_frames_among_new_ones_change_no_action(key):
    design, old = sample("plain"), []

    def with_old_ones(step, frame):
        old.extend([frame] * (len(frame) > 60 and step < 40))
        return [(0, old[step % len(old)])] * (step > 50) + [(0, frame)]

    plain, upset = (
        across(design, fb.Sender(design, key=key), fb.Receiver(design, key=key), 100, fate)
        for fate in (faultless, with_old_ones)
    )
    np.testing.assert_array_equal(upset, plain)


def test_a_stray_key_frame_of_another_session_does_not_lock_the_sensor_out():
    design = sample("plain")
    stray = fb.Sender(design).send(0.0)
    sender, receiver = fb.Sender(design), fb.Receiver(design)
    across(design, sender, receiver, 60, lambda t, f: [(0, f)] + [(0, stray)] * (t == 54))
    assert receiver.status == "in step"


def test_a_replayed_start_is_not_taken_for_a_restart_where_there_is_a_key():
    design, recorded = sample("plain"), []
    receiver = fb.Receiver(design, key=KEY, timeout=5)
    across(
        design,
        under_one_number(design, KEY),
        receiver,
        40,
        lambda _, frame: recorded.append(frame) or [(0, frame)],
    )
    for frame in recorded:
        assert not receiver.receive(frame)
        receiver.act()
    assert receiver.status == "timed out"


@pytest.mark.slow
@pytest.mark.parametrize("integral", [False, True])
def test_a_table_in_c_gives_the_same_actions_and_statuses_under_upsets(integral, tmp_path):
    design = simple(0.9, bits=2, states=8, integral=integral, adapt=not integral)
    trial, both = Trial(design, 0), ("sender", "receiver")
    trial.setpoint *= 3
    python = in_python(design)._replace(sender=lambda: under_one_number(design))
    upsets = [
        Upset(reboot="sender", lost=3, told=both),
        Upset(reboot="receiver", told=both, replies=False),
        Upset(told=("receiver",), kick=100),
        Upset(gain=-1, spell=200, moments=(50,), told=both, steps=800),
        Upset(gain=-1, spell=200, moments=(50,), steps=800),
        Upset(stuck=True, spell=100, moments=(50,)),
    ]
    with in_c(design, tmp_path) as device:
        for upset in upsets:
            ours, theirs = trial.run(python, upset), trial.run(device, upset)
            assert ours.statuses == theirs.statuses
            np.testing.assert_array_equal(ours.states, theirs.states)


@pytest.mark.slow
def test_the_frames_and_the_pickled_ends_of_the_last_release_still_serve():
    old = pickle.loads((DATA / "live-ends-format-1.pickle").read_bytes())
    receiver = fb.Receiver(simple(0.9, bits=3, policy="table", states=8))
    for step, (_, frame, action) in enumerate(old["rows"]):
        assert receiver.receive(bytes.fromhex(frame))
        assert receiver.act(setpoint=5.0 if step >= 20 else None) == action
        assert receiver.status == "in step"
    for y in np.random.default_rng(0).normal(5, size=20):
        frame = old["sender"].send(y)
        assert old["receiver"].receive(frame)
        assert receiver.receive(frame)
        assert old["receiver"].act() == receiver.act()
