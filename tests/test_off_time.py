"""LoRaWAN's wait from one frame to the next: the off-time, and the receive windows."""

import json

import numpy as np
import pytest
from devices import CSender, built, running
from support import DATA, inner

import fewbits as fb
from fewbits.coders.one_way import sensor
from fewbits.coders.one_way.runner import first_sensor

pytestmark = pytest.mark.filterwarnings("ignore:the simulated cost is known")

RELEASED = DATA / "lorawan-format-1"


def on(radio, dt, a=0.9, **link):
    return fb.design(fb.Plant(a, noise="normal", dt=dt), fb.Link(radio=radio, payload=2, **link))


def steps_with_a_frame(sender, readings):
    return np.flatnonzero([sender.send(y) is not None for y in readings])


@pytest.mark.parametrize(
    ("radio", "dt", "gap"),
    [
        ("lorawan, sf=9", 1, 17),  # 165 ms, at 1%.
        ("lorawan, sf=9", 10, 2),
        ("lorawan, sf=9", 17, 1),
        ("lorawan, sf=9, region=AS923", 1, 17),
        ("lorawan, sf=9, duty=0.1", 1, 3),  # The receive windows outlast the off-time.
        ("lorawan, sf=7, region=US915", 1, 3),
        ("lorawan, sf=7, region=AU915, rx_delay=5", 1, 7),
        ("lora, sf=9, duty=0.01", 1, 1),  # No stack stands in the way.
        ("uart, baud=100", 0.1, 4),
    ],
)
def test_the_gap(radio, dt, gap):
    assert inner(on(radio, dt)).link.budget.gap == gap


@pytest.mark.parametrize("region", ["US915", "AU915", "AS923"])
def test_the_largest_payload_is_within_the_dwell_time(region):
    for sf in range(7, 11):
        radio = fb.Link(radio={"kind": "lorawan", "sf": sf, "region": region}).radio
        assert radio.seconds(radio.largest) <= 0.4
        assert radio.seconds(radio.largest + 1) > 0.4 or radio.largest + 13 == 255  # A full frame.
    with pytest.raises(fb.FewbitsError, match="dwell time of 400 ms"):
        fb.Link(radio={"kind": "lorawan", "sf": 11, "region": region})


@pytest.mark.slow
def test_a_frame_a_second_does_not_fit_on_us915(fewbits):
    flags = "design --a 0.9 --payload 2 --radio lorawan,sf=7,region=US915 --tolerance 0.1 --dt"
    out = " ".join(fewbits(flags, 1)[1].split())
    for words in ("It does not fit", "receive windows", "uplinks only", "rx_delay = 5"):
        assert words in out


def test_a_schedule_with_slots_in_a_row_does_not_fit():
    for bits, fits in (([4, 0], True), ([4, 4, 0, 0], False)):
        link = inner(on("lorawan, sf=9", 10, bits=bits)).link
        assert link.budget.wire(link.asked).fits == fits


@pytest.mark.parametrize("seed", range(12))
def test_a_clocked_sensor_waits_and_still_reaches_its_rate(seed):
    rng, steps = np.random.default_rng([18, seed]), 3000
    region, sf = str(rng.choice(["EU868", "US915", "AS923", "AU915"])), int(rng.integers(7, 11))
    radio = {"kind": "lorawan", "sf": sf, "region": region, "airtime": 10 ** rng.uniform(2.5, 4)}
    dt = rng.uniform(0.5, 4)
    budget = inner(on(radio, dt)).link.budget
    rate = budget.rate * (1 if seed % 2 else rng.uniform(0.7, 1))
    rules = inner(fb.load(RELEASED / "every-second.fewbits")).start[0]
    cells = sensor.budgeted(rules.cells._replace(rate=rate), budget)
    state, chosen = first_sensor(rules._replace(cells=cells)), np.zeros(1, np.int64)
    marks = [sensor.sense(cells, state, np.ones(1), chosen) for _ in range(steps)]
    sent, each = np.flatnonzero(np.array(marks) != sensor.NOTHING), budget.radio.seconds(2)
    assert np.diff(sent).min() * dt >= max(each + 2, each / 0.01 * (region in ("EU868", "AS923")))
    assert len(sent) == pytest.approx(steps * rate, abs=1.5)


@pytest.mark.slow
def test_no_frame_of_a_trigger_comes_too_early_for_lmic(tmp_path):
    design = on("lorawan, sf=9", 1, 1.01, send_rate=0.05)
    readings = design.simulate(3000).states[0]
    sent = steps_with_a_frame(fb.Sender(design), readings)
    assert np.diff(sent).min() >= 0.164864 / 0.01
    with running(CSender, built(design, tmp_path, "-O1")) as in_c:
        assert np.array_equal(steps_with_a_frame(in_c, readings), sent)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["every-second", "triggered"])
def test_a_released_design_loads_and_is_said_not_to_fit(name, fewbits):
    path = RELEASED / f"{name}.fewbits"
    receiver = fb.Receiver(fb.load(path))
    for frame in json.loads((RELEASED / "frames.json").read_text())[name]:
        if frame:
            assert receiver.receive(bytes.fromhex(frame))
        receiver.act()
    out = " ".join(fewbits("design", path, "--tolerance 0.1")[1].split())
    assert "the sensor of this stored design does not wait" in out
