"""What a receiver keeps across a restart."""

import json

import numpy as np
import pytest
from devices import sample
from support import simple

import fewbits as fb


def run(sender, receiver, x, steps, load, setpoint=None):
    states = []
    for noise in np.random.default_rng(0).normal(size=steps):
        receiver.receive(sender.send(x, setpoint=setpoint))
        x = 0.9 * x + receiver.act(setpoint=setpoint) + load + noise
        sender.receive(receiver.reply() or b"")
        states.append(x)
    return np.array(states)


def test_a_resumed_receiver_keeps_its_setpoint_and_its_load():
    design = simple(0.9, bits=3, policy="table", states=8, integral=True)
    sender, receiver, resumed = fb.Sender(design), fb.Receiver(design), fb.Receiver(design)
    before = run(sender, receiver, 0.0, 1000, load=8.0, setpoint=30.0)
    resumed.resume(json.loads(json.dumps(receiver.learnt())))
    assert resumed.learnt() == receiver.learnt()
    assert run(sender, resumed, before[-1], 40, load=8.0)[10:].mean() == pytest.approx(30, abs=1)


def test_what_does_not_fit_is_refused_and_changes_nothing():
    receiver = fb.Receiver(simple(0.9, bits=3, policy="table", states=8, integral=True))
    good = receiver.learnt()
    wrong = [[], {}, fb.Receiver(sample("plain")).learnt(), good | {"setpoint": [1, 2]}]
    wrong += [good | {"setpoint": 1, "load": load} for load in (None, "x", [1e300], [1, 2])]
    for each in wrong:
        with pytest.raises(fb.FewbitsError):
            receiver.resume(each)
    with pytest.raises(fb.FewbitsError, match="setpoint"):
        receiver.check_setpoint([1, 2])
    receiver.check_setpoint(5)
    assert (receiver.learnt(), receiver.safe_action) == (good, 0)


def test_a_setpoint_is_resumed_without_integral_action_too():
    receiver, resumed = fb.Receiver(sample("plain")), fb.Receiver(sample("plain"))
    receiver.act(setpoint=7.0)
    resumed.resume(receiver.learnt())
    assert resumed.learnt()["setpoint"] == [7.0]
