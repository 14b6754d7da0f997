"""Readings that contradict the model, and ends that disagree on the setpoint, are told of."""

import functools
from typing import NamedTuple

import numpy as np
import pytest
from devices import sample
from support import inner, simple
from upsets import in_c, in_python

import fewbits as fb

STABLE = 0.9

#: The mean square of the stable plant with no control.
UNCONTROLLED = 1 / (1 - STABLE**2)


@functools.cache
def loop(name):
    if name == "unstable":
        return sample("plain")
    if name == "two states":
        plant = fb.Plant([[STABLE, 0], [0.2, 0.7]], np.eye(2), noise="normal")
        return fb.design(plant, fb.Link(4), fb.Cost(r=0.1))
    return simple(STABLE, bits=3, policy="table", states=8, integral=name == "integral")


class Log(NamedTuple):
    states: np.ndarray
    actions: np.ndarray
    statuses: list
    complaints: list


def closed(design, steps, *, until=10**9, read=None, move=None, told=None, ends=None):
    """From step 100 `until` some step, the reading is `read(y)` and the push `move(b u)`.

    `told(step)` gives the setpoints of the sender and the receiver.
    """
    (a, b, c), ends = inner(design).plant.matrices, ends or in_python(design)
    sender, receiver, x, rows = ends.sender(), ends.receiver(), np.zeros(len(a)), []
    for step, noise in enumerate(np.random.default_rng(1).normal(size=(steps, len(a)))):
        faulty, aims = 100 <= step < until, told(step) if told else (None, None)
        if frame := sender.send(read(c @ x) if read and faulty else c @ x, setpoint=aims[0]):
            receiver.receive(frame)
        u = np.ravel(receiver.act(setpoint=aims[1]))
        if request := receiver.reply():
            sender.receive(request)
        x = a @ x + (move(b @ u) if move and faulty else b @ u) + noise
        rows.append((x[0], u[0], receiver.status, getattr(receiver, "complaint", None)))
    states, actions, statuses, complaints = zip(*rows, strict=True)
    return Log(np.array(states), np.array(actions), list(statuses), list(complaints))


FAULTS = {
    "a wrong sign": {"move": np.negative},
    "four times the gain": {"move": lambda push: 4 * push},
    "a reversed sensor": {"read": np.negative},
}


@pytest.mark.parametrize(
    ("name", "fault"),
    [("table", fault) for fault in FAULTS]
    + [("integral", "a wrong sign"), ("two states", "a wrong sign")],
)
@pytest.mark.slow
def test_a_stable_plant_comes_to_no_great_harm_and_control_returns(name, fault):
    log = closed(loop(name), 900, until=400, **FAULTS[fault])
    assert set(log.statuses[150:400]) == {"lost track"}
    assert "contradicting" in log.complaints[399]
    assert np.mean(log.actions[130:400] == 0) > 0.8
    assert np.mean(log.states[100:400] ** 2) < 10 * UNCONTROLLED
    assert (set(log.statuses[800:]), log.complaints[-1]) == ({"in step"}, None)
    assert np.mean(log.states[800:] ** 2) < 2


@pytest.mark.parametrize("name", ["table", "integral"])
@pytest.mark.slow
def test_a_dead_actuator_is_told_of(name):
    log = closed(loop(name), 400, move=np.zeros_like, told=lambda _: (30, 30))
    assert set(log.statuses[5:100]) == {"in step"}
    assert set(log.statuses[140:]) == {"lost track"}


@pytest.mark.parametrize("name", ["table", "integral"])
@pytest.mark.slow
def test_a_stuck_sensor_ends_in_the_safe_action_until_it_moves(name):
    log = closed(loop(name), 400, until=300, read=lambda _: 0.01)
    assert "in step" not in log.statuses[135:300]
    assert not log.actions[190:300].any()
    assert set(log.statuses[300:]) == {"in step"}


@pytest.mark.slow
def test_integral_action_still_learns_a_large_load():
    log = closed(loop("integral"), 900, move=lambda push: push + 30)
    assert set(log.statuses[700:]) == {"in step"}
    assert np.mean(log.states[700:] ** 2) < 2


@pytest.mark.slow
def test_adaptation_takes_more_noise_for_usual_but_not_a_wrong_sign():
    plant = fb.Plant(STABLE, noise="normal", u_min=-4, u_max=4)
    design, rng = fb.design(plant, fb.Link(1), adapt=True, states=8), np.random.default_rng(2)
    log = closed(design, 1500, move=np.negative)
    assert "in step" not in log.statuses[300:]
    assert np.mean(log.states[100:] ** 2) < 10 * UNCONTROLLED
    design = simple(STABLE, bits=3, policy="table", states=8, adapt=True)
    log = closed(design, 1500, move=lambda push: push + 10 * rng.normal())
    assert set(log.statuses[1000:]) == {"in step"}


@pytest.mark.slow
def test_control_goes_on_where_it_helps():
    log = closed(loop("table"), 600, move=lambda push: push + 10)
    assert set(log.statuses[130:]) == {"lost track"}
    assert log.states[300:].mean() < 20  # With no control it is 100.


@pytest.mark.parametrize("kick", [100, 1e6])
def test_an_unstable_plant_is_found_at_once_after_a_kick(kick):
    log = closed(loop("unstable"), 200, until=101, move=lambda push: push + kick)
    assert set(log.statuses) == {"in step"}
    assert np.abs(log.states[105:]).max() < 10


def test_one_wild_reading_moves_the_plant_little():
    log = closed(loop("unstable"), 200, until=101, read=lambda y: y + 1e6)
    assert np.abs(log.states).max() < 10


@pytest.mark.parametrize(
    ("name", "device"),
    [
        ("unstable", False),
        pytest.param("two states", False, marks=pytest.mark.slow),
        pytest.param("two states", True, marks=pytest.mark.slow),
    ],
)
@pytest.mark.parametrize("first", [0, 1], ids=["sender", "receiver"])
def test_a_setpoint_at_one_end_is_told_of_until_both_have_it(name, device, first, tmp_path):
    design = loop(name)
    setpoint = np.full(inner(design).plant.sizes[2], 3.0)

    def told(step):
        return [setpoint if step >= (50 if end == first else 150) else None for end in (0, 1)]

    if device:
        with in_c(design, tmp_path) as ends:
            log = closed(design, 250, told=told, ends=ends)
    else:
        log = closed(design, 250, told=told)
        assert "another setpoint" in log.complaints[149]
    assert log.statuses == ["in step"] * 50 + ["lost track"] * 100 + ["in step"] * 100
    assert log.states[55:150].mean() == pytest.approx(3 * (first == 0), abs=0.6)
    assert log.states[155:].mean() == pytest.approx(3, abs=0.6)


@pytest.mark.slow
def test_with_integral_action_the_controller_alone_will_do_but_not_the_sensor():
    log = closed(loop("integral"), 100, told=lambda step: (None, 50 if step > 20 else None))
    assert set(log.statuses) == {"in step"}
    assert log.states[40:].mean() == pytest.approx(50, abs=2)
    log = closed(loop("integral"), 40, told=lambda step: (5 if step > 20 else None, None))
    assert log.statuses[-1] == "lost track"
    assert "was not given" in log.complaints[-1]
