"""Logs as the Arduino monitor and plotter write them."""

import itertools
import re

import numpy as np
import pytest

import fewbits as fb
from fewbits.model.logs.deliveries import read_trace
from fewbits.studies.fit.log import read_log
from fewbits.text.delimited import number, read_table

ROWS = [[str(255 * (k // 3 % 2)), f"{20 + 0.25 * k:.2f}"] for k in range(40)]
ESP32 = [
    "ets Jun  8 2016 00:22:57",
    "",
    "rst:0x1 (POWERON_RESET),boot:0x13 (SPI_FAST_FLASH_BOOT)",
    "configsip: 0, SPIWP:0xee",
    "clk_drv:0x00,q_drv:0x00,d_drv:0x00,cs0_drv:0x00,hd_drv:0x00,wp_drv:0x00",
    "mode:DIO, clock div:1",
    "load:0x3fff0030,len:1184",
    "ho 0 tail 12 room 4",
    "entry 0x400805e4",
]
BOOTS = [[], ["Ready"], ["Heater sketch v 1.2", "Sensors found: 1", "Starting the loop..."], ESP32]


def stamped(lines, arrow="->"):
    return [f"14:{k // 60:02}:{k % 60:02}.120 {arrow} {line}" for k, line in enumerate(lines)]


def table_of(write, lines, end="\r\n"):
    return read_table(write("log.txt", "\r\n".join(lines) + end), lambda c: number(c) is not None)


@pytest.mark.parametrize("between", [",", ", ", "\t", " "])
@pytest.mark.parametrize("style", ["bare", "header", ":", ": ", " = "])
def test_every_combination(write, style, between):
    named = style != "bare"
    forms = ["{}", "{}"] if style in ("bare", "header") else [f"pwm{style}{{}}", f"T1{style}{{}}"]
    body = [between.join(forms).format(*row) for row in ROWS]
    header = [f"pwm{between}T1"] * (style == "header")
    cuts = [[], [body[5][-2:]], [body[5][-6:]], [body[5][1:]] * (forms[0] != "{}")]
    for boot, cut, stamps in itertools.product(BOOTS, cuts, (False, True)):
        lines = cut + boot + header + body
        table = table_of(write, stamped(lines) if stamps else lines)
        assert [row[stamps:] for row in table.rows] == ROWS, lines[:12]
        assert table.lines[-1] == len(lines)
        if named:
            assert table.names == ["timestamp"] * stamps + ["pwm", "T1"], lines[:12]
        if stamps:
            assert table.rows[-1][0] == stamped(lines)[-1][:12]


@pytest.mark.parametrize(
    ("form", "names"),
    [
        ("Heater power: {}%  Temperature: {}°C", ["Heater power", "Temperature"]),
        ("u:{}, y:{} C", ["u", "y"]),
        ("u:{},y:{},", ["u", "y"]),
        ("u:\t{}\ty:\t{}", ["u", "y"]),
        ("u:{}\r\ny:{}", ["u", "y"]),
        ("{} y:{}", ["", "y"]),
    ],
)
def test_labels_as_sketches_print_them(write, form, names):
    table = table_of(write, [form.format(*row) for row in ROWS])
    assert (table.names, table.rows) == (names, ROWS)


def test_values_go_by_their_labels_and_not_their_places(write):
    lines = [f"u:{u},y:{y}" for u, y in ROWS]
    lines[3:6] = ["y:7,u:8", "u:9", "u:1,y:nan"]
    assert table_of(write, lines).rows[3:6] == [["8", "7"], ["9", ""], ["1", "nan"]]


@pytest.mark.parametrize("form", ["{},{}", "u:{} y:{}"])
def test_a_message_among_the_rows_is_named_and_a_cut_last_line_dropped(write, form):
    lines = [form.format(*row) for row in ROWS]
    lines = stamped([*lines[:9], "WiFi lost after 3 tries", *lines[9:], lines[0][:-4]], ">")
    with pytest.warns(fb.FewbitsWarning, match="line 10: 'WiFi lost"):
        assert [row[1:] for row in table_of(write, lines, end="").rows] == ROWS


@pytest.mark.parametrize("remark", ["http://host:80/a", "rssi:-70", "AA:BB:01", "Jan 5 12:00:01"])
def test_a_colon_in_a_table_is_no_label(write, remark):
    table = table_of(write, ["u,y,remark", *(f"{u},{y},{remark}" for u, y in ROWS)])
    assert (table.names, table.rows[0]) == (["u", "y", "remark"], [*ROWS[0], remark])


@pytest.mark.parametrize("form", ["{1}", "seq:{0},delivered:{1}", "delivered: {1}"])
def test_a_delivery_trace_from_the_monitor(write, form):
    arrived = [int(k % 4 != 1) for k in range(30)]
    lines = stamped(["Radio is up", *(form.format(*row) for row in enumerate(arrived))])
    np.testing.assert_array_equal(read_trace(write("trace.txt", "\n".join(lines))), arrived)


def heater(steps=300):
    """Rows of power and temperature, with a time constant of 19.5 steps and a gain of 0.4."""
    rng, x, rows = np.random.default_rng(0), 0.0, []
    for step in range(steps):
        u = 50 * (step // 40 % 2)
        rows.append((u, f"{20 + x + 0.03 * rng.normal():.2f}"))
        x = 0.95 * x + 0.02 * u
    return rows


@pytest.mark.parametrize(
    "form", ["{1},{2}", "temp:{2}\tpwm:{1}", "{0} {1} {2}", "millis:{0},a:{1},b:{2}"]
)
def test_a_fit_from_the_monitor(fewbits, write, form):
    lines = stamped(ESP32 + [form.format(1000 * k, *row) for k, row in enumerate(heater())])
    err = fewbits("fit", write("log.txt", "\n".join(lines)))[2]
    found = re.search(r"time constant (\S+).*gain ([\d.]*\d)", err, re.DOTALL).groups()
    assert list(map(float, found)) == pytest.approx([19.5, 0.4], rel=0.01)


def test_stamps_that_come_in_batches(write):
    lines = [f"14:00:{k // 4 * 0.04:06.3f} -> {u},{y}" for k, (u, y) in enumerate(heater())]
    log = read_log(write("log.txt", "\n".join(lines)), None, [], [], None)
    assert (log.dt, len(log.inputs)) == pytest.approx((0.01, 300), rel=1e-3)


def test_numbers_cut_short_at_either_end(write):
    text = "\n".join(f"{50_000 + 100 * k},{u},{y}" for k, (u, y) in enumerate(heater()))
    log = read_log(write("log.txt", text[2:-4]), None, [], [], None)
    assert log.outputs[:, 0].tolist() == [float(y) for _, y in heater()[1:-1]]
    assert "line 1," in log.notes[1]
