"""Radios: time on the wire, the budget as a hard limit, and its best use."""

import json
from pathlib import Path

import numpy as np
import pytest
from devices import SANITIZED, CSender, built, running
from support import REFERENCE, inner

import fewbits as fb
from fewbits.base.errors import collected_warnings

pytestmark = pytest.mark.filterwarnings("ignore:the simulated cost is known")

KEY = "0123456789abcdef"
FAIR_USE = {"kind": "lorawan", "sf": 9, "airtime": 30}


def on(radio, dt, a=1.05, **link):
    return fb.design(fb.Plant(a, noise="normal", dt=dt), fb.Link(radio=radio, **link))


def most_within(sent, steps):
    """The most frames in any so many steps in a row."""
    total = np.cumsum(np.append(0, sent))
    return (total[steps:] - total[:-steps]).max()


@pytest.mark.parametrize("case", REFERENCE["lora_airtime"])
def test_lora_airtime(case):
    for kind, overhead in (("lora", 0), ("lorawan", 13)):
        radio = fb.Link(radio={"kind": kind, "sf": case["sf"]}).radio
        assert 1000 * radio.seconds(case["bytes"] - overhead) == pytest.approx(case["ms"])


@pytest.mark.parametrize(
    ("radio", "payload", "seconds", "largest"),
    [
        ("can", 8, 135 / 500e3, 8),
        ("can, bitrate=125000, extended=true", 8, 160 / 125e3, 8),
        ("sigfox", 12, 3 * 2.08, 12),
        ("sigfox", 2, 3 * 1.44, 12),
        ("uart, baud=9600", 1, 30 / 9600, 65_535),
        ("lorawan, sf=10, region=us915", 11, 0.370688, 11),
        ("lorawan, sf=12", 51, 2.793472, 51),
    ],
)
def test_the_other_formulas(radio, payload, seconds, largest):
    radio = fb.Link(radio=radio).radio
    assert (radio.seconds(payload), radio.largest) == (pytest.approx(seconds), largest)


def test_design_says_whether_the_loop_fits(fewbits, write):
    text = '[plant]\na = 1.05\nnoise = "normal"\ndt = {}\n[link]\npayload = 1\nradio = {}'
    radio = '{ kind = "lorawan", sf = 9, airtime = 30 }'
    for dt, words in ((600, "It fits"), (200, "It does not fit")):
        path = write("loop.toml", text.format(dt, radio))
        assert json.loads(fewbits("design", path, "--tolerance 0.05 --json")[1])["wire"] == {
            "bytes": 1,
            "packet_seconds": pytest.approx(0.164864),
            "packets_a_day": pytest.approx(86_400 / dt),
            "airtime_a_day": pytest.approx(0.164864 * 86_400 / dt),
            "fits": dt == 600,
        }
        out = fewbits("design", path, "--tolerance 0.05")[1]
        assert f"{words}. LoRaWAN at SF9: {86_400 // dt} packets and " in out


def test_time_on_the_wire_is_delay():
    slow = on("uart, baud=300", 0.1, 1.2, payload=1, delay=1)
    assert slow.evaluate(tolerance=0.05).ideal_cost == pytest.approx(1 + 1.44 + 1.44**2)
    assert inner(on("uart", 0.1, payload=1)).link.delay == 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_no_window_holds_more_than_the_budget(seed):
    rng = np.random.default_rng([15, seed])
    dt, sf, key = rng.uniform(5, 200), int(rng.integers(7, 13)), KEY if seed % 2 else None
    limits = {"duty": rng.uniform(0.001, 0.01), "airtime": rng.uniform(20, 200)}
    rate = {"send_rate": rng.uniform(0.05, 0.6)} if seed % 4 else {}
    design = on({"kind": "lorawan", "sf": sf} | limits, dt, 0.95, payload=8, **rate)
    with collected_warnings():  # A tag may take more than the design has left.
        sender = fb.Sender(design, key=key)
    steps = int(4 * 86_400 / dt)
    wild = np.resize(np.repeat([0.0, 1e3], steps // 3), steps)  # It saves up, and then is in need.
    frames = [sender.send(y) or b"" for y in wild * rng.normal(size=steps)]
    airtime = np.array([design.link.radio.seconds(len(f)) * bool(f) for f in frames])
    hour, day = (most_within(airtime, int(np.ceil(span / dt))) for span in (3600, 86_400))
    assert hour <= 3600 * limits["duty"]
    assert day <= limits["airtime"]
    asked = 86_400 / dt * rate.get("send_rate", 1) * airtime.max()
    assert day > 0.6 * min(limits["airtime"], 86_400 * limits["duty"], asked)


def test_the_budget_holds_on_another_plant_and_after_a_kick():
    design = on({"kind": "can", "packets": 300}, 86.4, 1.2, payload=1, send_rate=0.3)
    noise = np.random.default_rng(0).normal(size=6000)
    noise[3000] = 100
    for run in (design.simulate(noise=noise), design.simulate(noise=1.4 * noise)):
        assert 230 < most_within(run.symbols[0] >= 0, 1000) <= 300


@pytest.mark.slow
@pytest.mark.parametrize("key", [[], [KEY]])
def test_c_keeps_the_same_budget(key, tmp_path):
    design = on(FAIR_USE | {"duty": 0.0005}, 60, payload=10, send_rate=0.08)
    design.save(tmp_path / "stored.fewbits")
    sender = fb.Sender(fb.load(tmp_path / "stored.fewbits"), key=key[0] if key else None)
    ys = np.random.default_rng(0).normal(size=4000) * np.repeat([1, 50], 2000)
    with running(CSender, built(design, tmp_path, "-O1", *SANITIZED), *key) as in_c:
        frames = [in_c.send(y) for y in ys]
    assert frames == [sender.send(y) for y in ys]
    assert 100 < most_within(list(map(bool, frames)), 1440) <= 181


@pytest.mark.slow
def test_size_finds_the_best_use(fewbits, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = "--a 1.05 --dt 60 --radio lorawan,sf=9,airtime=30"
    found = json.loads(fewbits("size", flags, "--json")[1])
    assert (found["payload"], found["wire"]["fits"]) == (4, True)  # As long on the air as one.
    for rate in (0.08, 0.1, 0.12):
        other = on(FAIR_USE, 60, payload=1, send_rate=rate).evaluate(tolerance=0.01)
        assert found["average_cost"] < 1.03 * other.average_cost
    thrifty = json.loads(fewbits("size", flags, "--within 300% --json")[1])
    assert thrifty["average_cost"] <= 4
    assert thrifty["send_rate"] < 0.7 * found["send_rate"]
    assert "is the best use" in fewbits("size", flags)[1]
    assert fewbits("sweep", flags, "--vary sf=7,8 --jobs 1 --tolerance 0.05")[0] == 0
    assert len(Path("sweep.csv").read_text().splitlines()) == 3


def test_a_radio_given_as_a_flag_replaces_the_files_bits(fewbits, write):
    path = write("loop.toml", '[plant]\na = 1.2\nnoise = "normal"\ndt = 1\n[link]\nbits = 1')
    assert "frames of 2 bytes, one way" in fewbits("simulate", path, "--radio can")[1]
    assert "1 byte with 3 bits" in fewbits("simulate", path, "--radio can --bits 3")[1]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"radio": "lorwan"}, "lorawan"),
        ({"radio": {"kind": "lora"}}, "sf is missing"),
        ({"radio": "lora, sf=13"}, "7 to 12"),
        ({"radio": "can, sf=9"}, "sf"),
        ({"radio": "lora, sf=7, duty=10"}, "0.01 for 1%"),
        ({"radio": "lora, sf=7, bandwidth=125"}, "hertz"),
        ({"radio": "lorawan, sf=12, region=US915"}, "no uplink"),
        ({"radio": "sigfox", "payload": 13}, "12 or less"),
        ({"radio": "sigfox", "dt": None}, "plant.dt"),
        ({"radio": "sigfox", "dt": 0.001}, "faster radio"),
        ({"radio": "lorawan, sf=12, airtime=1"}, "allows none"),
        ({"radio": "can, baud=1000, bitrate=2000"}, "Keep one"),
        ({"radio": "can, bitrate=0"}, "radio.bitrate"),
        ({"radio": 7}, "not a radio"),
    ],
)
def test_what_cannot_work_is_refused(keys, cause):
    with pytest.raises(fb.FewbitsError, match=cause):
        on(**{"dt": 60} | keys)


def test_a_radio_as_people_write_it():
    assert fb.Link(radio="LoRaWAN SF9, duty = 0.1%") == fb.Link(
        radio={"kind": "lorawan", "sf": 9, "duty": 0.001}
    )


def test_a_tag_that_adds_a_step_is_warned_of():
    with pytest.warns(fb.FewbitsWarning, match="Add 1 to link.delay"):
        fb.Sender(on("uart, baud=9600", 0.01, send_rate=0.45), key=KEY)


def test_a_budget_is_not_cured_by_sampling_faster(fewbits):
    out = fewbits("design --a 1.5 --dt 1 --radio lorawan,sf=12 --payload 51")[1]
    assert "no coder with frames of up to 7 bytes" in out
    assert "the budget for a send_rate above" in out
    assert "sampling" not in out
    assert "Send rate" not in out


@pytest.mark.slow
def test_a_rough_evaluation_waits_for_the_savings():
    design = on(FAIR_USE, 60, 0.98, loss=0.1)
    rough, fine = (design.evaluate(tolerance=each).average_cost for each in (0.02, 0.004))
    assert rough == pytest.approx(fine, rel=0.025)


def test_sketches_take_the_radios_baud_and_say_what_they_need(fewbits, tmp_path):
    flags = "--a 1.2 --dt 1 --radio uart,baud=9600 --target arduino --prefix p --out"
    assert "needs a Mega" in fewbits("export", flags, tmp_path)[2]
    sketches = list(tmp_path.rglob("*.ino"))
    assert ["Serial.begin(9600)" in sketch.read_text() for sketch in sketches] == [True, True]
