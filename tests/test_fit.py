import json
import re
from datetime import datetime, timedelta

import numpy as np
import pytest
from support import ROOT

import fewbits as fb
from fewbits.studies.fit.log import read_log


def logged(a, b, process, sensor, steps=3000, feedback=0.0, seed=0):
    """Rows of time, input and output about the operating point u = 20, y = 50."""
    rng, a, rows = np.random.default_rng(seed), np.atleast_2d(a), []
    x, pushes = np.zeros(len(a)), rng.choice([-1.0, 1.0], steps // 25 + 1).repeat(25)
    for step in range(steps):
        y = x[0] + sensor * rng.normal()
        u = pushes[step] - feedback * y
        rows.append((0.5 * step, 20 + u, 50 + y))
        x = a @ x + np.multiply(b, u) + process * rng.normal(size=len(a))
    return rows


def as_text(rows, between=",", header="t,u,y\n"):
    return header.replace(",", between) + "".join(
        between.join(map(str, row)) + "\n" for row in rows
    )


@pytest.mark.parametrize(
    ("a", "process", "sensor", "feedback"),
    [(0.95, 0.1, 0.5, 0), (0.8, 0.3, 0.2, 0), (-0.8, 0.2, 0.3, 0), (1.1, 0.1, 0.2, 1.0)],
)
def test_known_truth_is_found_through_gaps(fewbits, write, a, process, sensor, feedback):
    # Slow steps in the input show little of a pole near -1, so that takes a longer log.
    rows = logged(a, 0.4, process, sensor, 3000 if a > 0 else 20_000, feedback)
    if not feedback:
        del rows[1001:1020]
    plant = json.loads(fewbits("fit --json", write("log.csv", as_text(rows)))[1])["plant"]
    assert (plant["a"], plant["b"], plant["dt"]) == pytest.approx((a, 0.4, 0.5), abs=0.03)
    assert (plant["noise"]["std"], plant["sensor_noise"]["std"]) == pytest.approx(
        (process, sensor), rel=0.2
    )
    assert plant["a"] * 50 + plant["b"] * 20 + plant["noise"]["mean"] == pytest.approx(50, abs=0.03)


@pytest.mark.slow
def test_a_swinging_plant_of_second_order(fewbits, write):
    a = [[0.95, 0.2], [-0.2, 0.95]]
    _, out, err = fewbits(
        "fit --order 2", write("log.csv", as_text(logged(a, [0, 0.2], 0.01, 0.1, 1200)))
    )
    design = fb.load(write("loop.toml", out))
    np.testing.assert_allclose(
        np.sort(np.linalg.eigvals(design.plant.a)), [0.95 - 0.2j, 0.95 + 0.2j], atol=0.003
    )
    assert "swinging" in err
    assert design.simulate(400).states[0, 0].mean() == pytest.approx(design.cost.setpoint, abs=0.05)


@pytest.mark.slow
def test_a_log_without_noise(fewbits, write):
    out = fewbits("fit", write("log.csv", as_text(logged(0.9, 0.4, 0, 0, 300))))[1]
    design = fb.load(write("loop.toml", out))
    assert (design.plant.a, design.plant.b) == pytest.approx((0.9, 0.4), rel=1e-5)
    assert design.evaluate().verdict == "stable"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "constants"),
    [
        ("tclab_step_test", "", (150, 170)),
        ("buck_id", "--order 2", (2e-4, 2e-3)),
        ("tclab_two_heaters", "--input 2 --input 3 --output 4 --output 5", (100, 400)),
    ],
)
def test_measured_logs(fewbits, write, name, flags, constants):
    path = ROOT.parent / "shared" / "data" / f"{name}.csv"
    if not path.exists():
        pytest.skip("the measured logs are not distributed with the project")
    _, out, err = fewbits("fit", path, flags)
    assert constants[0] < float(re.search(r"time constant (\S+)", err)[1]) < constants[1]
    assert fewbits("design", write("loop.toml", out))[1].startswith("Yes")


ROWS = [(0.5 * k, k // 3 % 2, round(20 + 0.25 * k, 2)) for k in range(12)]
CLEAN = as_text(ROWS)


def stamped(form, start=datetime(2026, 1, 31, 23, 59, 58)):
    return [((start + timedelta(seconds=t)).strftime(form), u, y) for t, u, y in ROWS]


@pytest.mark.parametrize(
    "content",
    [
        as_text(ROWS, header=""),
        "Heater run, day 2\n\n" + CLEAN,
        as_text(ROWS, ";").replace(".", ","),
        as_text(ROWS, "\t").encode("utf-16"),
        "\ufeff" + CLEAN.replace("\n", "\r\n\r\n"),
        as_text(ROWS, header="time,heat,temp\ns,%,K\n"),
        as_text([(1000 * t, u, y) for t, u, y in ROWS], header="time (ms),u,y\n"),
        as_text([(y, u, t) for t, u, y in ROWS], header="y,u,Time\n"),
        as_text([(t + 0.1 * (-1) ** k * (k in (5, 6)), u, y) for k, (t, u, y) in enumerate(ROWS)]),
        as_text([(*row, "ok") for row in ROWS], header="t,u,y,status\n"),
        as_text([(k, *row) for k, row in enumerate(ROWS)], header=",time,u,y\n") + "End of log\n",
        as_text([(1_700_000_000_000 + 1000 * t, u, y) for t, u, y in ROWS]),
        as_text(ROWS, " ").replace(".", ","),
        *(
            as_text([(t / unit, u, y) for t, u, y in ROWS], header=f"{heading},u,y\n")
            for heading, unit in {
                "time (milliseconds)": 1e-3,
                "timeMs": 1e-3,
                "time [uS]": 1e-6,
                "time_ns": 1e-9,
                "time (mins)": 60,
                "Time (hrs)": 3600,
                "time (days)": 86400,
                "time of day (s)": 1,
            }.items()
        ),
        *(
            as_text([(t, y, u) for t, u, y in ROWS], header=f"time,{headings}\n")
            for headings in ("speed,input", "temp_C,heater_pct", "y1,u1", "temperature,power")
        ),
        as_text(ROWS, header="time,heater output,heater temp\n"),
        as_text(ROWS[:5]) + as_text(ROWS[5:]),
        as_text(stamped("%Y-%m-%dT%H:%M:%S.%f+01:00")),
        as_text(stamped("%d.%m.%Y %H:%M:%S.%f"), ";"),
        as_text(stamped("%m/%d/%Y %I:%M:%S.%f %p", datetime(2026, 3, 4, 23, 59, 58))),
        as_text(stamped("%H:%M:%S.%f"), header=""),
        as_text(stamped("%Y-%m-%d %H:%M:%S.%f"), " ", ""),
    ],
)
def test_a_log_as_people_save_it(write, content):
    log = read_log(write("log.csv", content), None, [], [], None)
    assert log.dt == pytest.approx(0.5, rel=0.005)
    np.testing.assert_array_equal(np.hstack([log.inputs, log.outputs]), np.array(ROWS)[:, 1:])


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (CLEAN.replace("20.5", "20.5 K"), "", "line 4: column 'y' holds '20.5 K'"),
        (CLEAN.replace("20.5", "#DIV/0!"), "", "line 4"),
        (CLEAN.replace("20.5", '"1,205"'), "", "line 4.*decimals or thousands"),
        (CLEAN.replace("1.0,0", "0.5,0"), "", "line 4.*repeats"),
        (CLEAN.replace("1.0,0", "0.2,0"), "", "line 4.*goes back"),
        (CLEAN.replace("5.5,", "5000,"), "", "line 13.*jumps"),
        (CLEAN.replace(",1,", ",0,"), "", "never changes"),
        (as_text([(*row, 1) for row in ROWS], header=""), "", "Choose with"),
        (as_text([row[1:] for row in ROWS], header=""), "", "--dt"),
        (as_text([(f"00:{k:02}", k % 2, k) for k in range(50)]), "", "minutes and seconds"),
        (as_text([(k, k % 2, -999 if k == 9 else k % 5) for k in range(99)]), "", "line 11.*-999"),
        (as_text([(k, k % 2, -999 if k > 79 else k % 5) for k in range(99)]), "", "line 82.*-999"),
        (as_text([(k, k % 2, -127 if k == 9 else k % 50) for k in range(99)]), "", "line 11.*-127"),
        (as_text([(k, -999 if k == 9 else k % 2, k) for k in range(99)]), "", "line 11.*-999"),
        (CLEAN.replace(".", ","), "--time 1 --input 2 --output 3", "line 2.*commas mark decimals"),
        (as_text(ROWS, header="time (ticks),u,y\n"), "", "no unit of time"),
        (as_text(ROWS, header="time (10 ms),u,y\n"), "", "no unit of time"),
        (CLEAN, "--input v", "--input 'v' names no columns"),
        (CLEAN, "--input u --output 2", "two roles"),
        (CLEAN, "", "longer log"),
        (CLEAN, "--order 0", "--order"),
    ],
)
def test_an_unclear_log_is_refused(fewbits, write, content, flags, message):
    code, out, err = fewbits("fit", write("log.csv", content), flags)
    assert (code, out) == (2, "")
    assert re.search(message, err)


@pytest.mark.parametrize("header", ["time,level,pump\n", "time,rpm,volts\n", ""])
def test_columns_that_may_be_the_other_way_round_need_flags(fewbits, write, header):
    rows = logged(0.9, 0.4, 0.05, 0.05, 400)
    read_log(write("right.csv", as_text(rows, header=header)), None, [], [], None)
    path = write("log.csv", as_text([(t, y, u) for t, u, y in rows], header=header))
    code, out, err = fewbits("fit", path)
    assert (code, out) == (2, "")
    assert "--input 3 --output 2" in err
    plant = json.loads(fewbits("fit --json --input 3 --output 2", path)[1])["plant"]
    assert plant["b"] == pytest.approx(0.4, abs=0.02)


def test_a_smooth_input_in_the_last_column_needs_flags(fewbits, write):
    lines = (ROOT / "tests" / "data" / "false_rest.csv").read_text().split()
    turned = [(t, y, u) for t, u, y in (line.split(",") for line in lines)]
    code, _, err = fewbits("fit", write("log.csv", as_text(turned, header="")))
    assert (code, "--input 3 --output 2" in err) == (2, True)


def test_headings_that_mislead_are_not_followed_in_silence(fewbits, write):
    """A controller's output is the plant's input."""
    rows = logged(0.9, 0.4, 0.05, 0.05, 400)
    code, _, err = fewbits("fit", write("log.csv", as_text(rows, header="time,output,level\n")))
    assert (code, "--input 2 --output 3" in err) == (2, True)
    turned = as_text([(t, y, u) for t, u, y in rows], header="time,Input,Output\n")
    assert "other way round" in read_log(write("log.csv", turned), None, [], [], None).notes[-1]
