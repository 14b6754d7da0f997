"""Which messages from a broker a controller takes, and how old it thinks they are."""

import base64
import json
from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

import fewbits as fb
from fewbits.deploy.live import inbox
from fewbits.deploy.live.dating import Timing
from fewbits.deploy.live.uplinks import read_uplink

EPOCH, AIRTIME = 1.7e9, 0.164864
EVERY_STEP = Timing(period=1.0, window=12)
TRIGGERED = EVERY_STEP._replace(every_step=False)


def date(seconds):
    return datetime.fromtimestamp(EPOCH + seconds, UTC).isoformat()


def things_stack(ended, counter, device="heater", frame=b"ab"):
    uplink = {"f_port": 1, "frm_payload": base64.b64encode(frame).decode()}
    uplink |= {"received_at": date(ended), "consumed_airtime": f"{AIRTIME}s"}
    uplink |= {"f_cnt": counter} if counter else {}
    return json.dumps({"end_device_ids": {"device_id": device}, "uplink_message": uplink}).encode()


def chirpstack(ended, counter, device="heater", frame=b"ab", by_gateway=None, gateway="g1"):
    """With no `ended`, it has only its gateway's time."""
    by_gateway = date(ended if by_gateway is None else by_gateway)
    heard = {"gatewayId": gateway, "gwTime": by_gateway}
    event = {
        "time": by_gateway,
        "deviceInfo": {"devEui": device},
        "fPort": 1,
        "data": base64.b64encode(frame).decode(),
        "rxInfo": [heard | ({} if ended is None else {"nsTime": date(ended)})],
        "txInfo": {"modulation": {"lora": {"bandwidth": 125_000, "spreadingFactor": 9}}},
    }
    return json.dumps(event | ({"fCnt": counter} if counter else {})).encode()


@pytest.fixture
def taken(monkeypatch):
    """Runs (arrival, message) pairs through an inbox. Returns what it takes, and what it says."""

    def run(arrivals, timing=EVERY_STEP, own_error=lambda _: 0.0, **listening):
        now, told, frames, waiting = [0.0], [], [], list(arrivals)

        def get(timeout):
            if not waiting or waiting[0][0] > now[0] + timeout:
                now[0] += timeout
                raise inbox.Empty
            now[0] = max(now[0], waiting[0][0])
            return waiting.pop(0)

        clock = SimpleNamespace(
            perf_counter=lambda: now[0], time=lambda: EPOCH + now[0] + own_error(now[0])
        )
        monkeypatch.setattr(inbox, "time", clock)
        monkeypatch.setattr(inbox, "Queue", lambda _: SimpleNamespace(get=get))
        box = inbox.Inbox(inbox.Listening(timing, **listening), told.append)
        while found := box.receive(1e4):
            frames.append((found[0], found[1].age))
        return frames, told

    return run


def sent(server, steps, error=lambda _: 0.0, latency=lambda _: 0.0):
    """An uplink at each of these steps, with the step as its frame."""
    uplinks = [
        (
            step + AIRTIME + 0.1 + latency(step),
            server(step + AIRTIME + error(step), count, frame=bytes([step % 256, 0])),
        )
        for count, step in enumerate(steps, start=1)
    ]
    return sorted(uplinks, key=lambda pair: pair[0])


def whole_ages(frames):
    return {frame[0]: int(age) for frame, age in frames}


def test_the_servers_time_is_used_less_the_airtime():
    assert read_uplink(chirpstack(100, 1, by_gateway=82)).sent == pytest.approx(
        EPOCH + 100 - AIRTIME, abs=1e-3
    )
    bare = json.loads(chirpstack(100, 1)) | {"txInfo": {}}
    radio = fb.Link(radio="lorawan, sf=12").radio
    sent_at = read_uplink(json.dumps(bare).encode(), radio).sent
    assert sent_at == pytest.approx(EPOCH + 100 - 1.155, abs=1e-3)


@pytest.mark.parametrize("error", [-18, -3, 3, 18])
def test_a_wrong_gateway_does_not_matter_beside_the_server(taken, error):
    def server(ended, counter, frame):
        return chirpstack(ended, counter, frame=frame, by_gateway=ended + error)

    frames, told = taken(sent(server, range(20)))
    assert (whole_ages(frames), told) == (dict.fromkeys(range(20), 0), [])


@pytest.mark.parametrize("server", [things_stack, chirpstack])
@pytest.mark.parametrize("error", [-3600, -18, -3, 3, 18, 3600])
@pytest.mark.parametrize("delay", [0, 2])
def test_a_wrong_clock_is_named_and_real_lateness_still_shows(taken, server, error, delay):
    steps = range(0, 100, 5)
    uplinks = sent(server, steps, lambda _: error, lambda step: delay + 3 * (step == 50))
    frames, told = taken(uplinks, TRIGGERED._replace(delay=delay))
    expected = {step: delay + 3 * (step == 50) for step in steps}
    assert whole_ages(frames).items() <= expected.items()
    assert len(frames) >= len(steps) - 2
    assert "dated by their arrival" in told[-1]
    assert ("in the future" in told[-1]) == (error > 0)


@pytest.mark.parametrize("seed", range(20))
def test_a_clock_that_steps_spoils_two_frames_at_most(taken, seed):
    rng = np.random.default_rng([18, seed])
    jump, when, gap = rng.choice([-1, 1]) * rng.uniform(1, 40), rng.integers(30, 60), seed % 4 + 1
    steps = range(0, 200, gap)
    uplinks = sent(
        things_stack, steps, lambda step: jump * (step >= when), lambda _: rng.uniform(0, 0.3)
    )
    ages = whole_ages(taken(uplinks, EVERY_STEP if gap == 1 else TRIGGERED)[0])
    assert sum(ages.get(step) != 0 for step in steps) <= 2


@pytest.mark.parametrize("jump", [-18, 18])
def test_our_own_clock_may_step_too(taken, jump):
    frames, _ = taken(sent(things_stack, range(40)), own_error=lambda now: jump * (now > 20))
    assert whole_ages(frames) == dict.fromkeys(range(40), 0)


def test_two_gateways_may_disagree(taken):
    def server(ended, counter, frame):
        error, gateway = ((0, "right"), (-18, "slow"))[counter % 2]
        return chirpstack(None, counter, frame=frame, by_gateway=ended + error, gateway=gateway)

    frames, told = taken(sent(server, range(40)))
    assert (len(frames), set(whole_ages(frames).values())) == (38, {0})
    assert "the gateway slow" in told[-1]


def test_a_slow_spell_of_the_network_is_not_taken_for_a_clock(taken):
    def latency(step):
        return min(3, max(33 - step, 0)) * (step >= 20)

    frames, told = taken(sent(things_stack, range(50), latency=latency))
    assert (whole_ages(frames), told) == ({step: latency(step) for step in range(50)}, [])


@pytest.mark.parametrize("error", [0, -18, 18])
@pytest.mark.parametrize("timing", [EVERY_STEP, TRIGGERED])
def test_what_a_stalled_broker_held_back_is_dropped_or_dated(taken, error, timing):
    def latency(step):
        return max(120 - step, 0) * (step >= 20)

    frames, told = taken(sent(things_stack, range(140), lambda _: error, latency), timing)
    ages = whole_ages(frames)
    assert {step: ages.get(step) for step in range(10, 140)} == {
        step: latency(step) if latency(step) <= timing.window else None for step in range(10, 140)
    }
    assert any("stale" in line for line in told)


def test_bare_frames_that_were_held_back_are_dropped(taken):
    arrivals = [(30.5 if 10 <= step <= 30 else step, bytes([step])) for step in range(40)]
    frames, told = taken(arrivals)
    assert [frame[0] for frame, _ in frames] == [*range(10), *range(31, 40)]
    assert "held back" in told[0]


def test_a_bare_frame_after_a_silence_is_taken_though_it_comes_twice(taken):
    frames, told = taken([(0, b"a"), (10, b"b"), (10.001, b"b"), (20, b"c")], TRIGGERED)
    assert ({frame for frame, _ in frames}, told) == ({b"a", b"b", b"c"}, [])


@pytest.mark.parametrize("server", [things_stack, chirpstack])
def test_uplinks_without_a_counter_are_heard(taken, server):
    counters = [None, None, 7, None, 7, 8]
    arrivals = [(step, server(step, counter)) for step, counter in enumerate(counters)]
    frames, _ = taken([*arrivals[:2], arrivals[1], *arrivals[2:]])
    assert len(frames) == 5  # Both repeats are dropped.


@pytest.mark.parametrize("server", [things_stack, chirpstack])
@pytest.mark.parametrize(("named", "heard"), [(None, b"aa"), ("B", b"bb")])
def test_only_one_device_is_heard(taken, server, named, heard):
    devices = [("meter", b"another size"), ("a", b"aa"), ("b", b"bb")]
    arrivals = [(t, server(t, t + 1, *device)) for t in range(5) for device in devices]
    frames, told = taken(arrivals, device=named, frame_bytes=2)
    assert [frame for frame, _ in frames] == [heard] * 5
    assert "--mqtt-device" in told[1]
