"""Exported C from C++, and on an AVR, whose int has 2 bytes and whose double has 4."""

import functools
import subprocess
from pathlib import Path

import numpy as np
import pytest
from avr import encoder_sizes, linked, on_an_avr, printed
from devices import STRICT, needs, sample
from support import inner, simple

import fewbits as fb
from fewbits.deploy.c.export import export


@functools.cache
def board(name):
    plant = fb.Plant(1.2, noise="normal")
    if name == "bare bit":
        return fb.design(plant, fb.Link(bits=1, acknowledged=False))
    if name == "integral":
        return simple(policy="table", states=24, integral=True)
    if name == "adaptive":
        return simple(policy="table", states=24, adapt=True)
    return sample(name)


@pytest.mark.parametrize("name", ["plain", "cart-pole", "bare bit"])
def test_a_program_in_cpp_links(name, tmp_path):
    needs("c++")
    paths = export(inner(board(name)), tmp_path, "p", force=False)
    sources = [path for path in paths if path.suffix == ".c" and "example" not in path.name]
    subprocess.run(["cc", *STRICT, "-c", *sources], cwd=tmp_path, check=True)
    (tmp_path / "main.cpp").write_text(
        '#include "p_link.h"\n'
        "int main() {\n"
        "    static p_receiver receiver;\n"
        "    uint8_t wrapped[2];\n"
        "    p_receiver_start(&receiver, 1, nullptr, 0);\n"
        "    p_act(&receiver.guess, FEWBITS_LOST);\n"
        "    fewbits_slip_wrap(nullptr, 0, wrapped);\n"
        "    return p_tick(&receiver) != FEWBITS_TIMED_OUT;\n"
        "}\n"
    )
    command = ["c++", "-std=c++11", *STRICT[1:], "main.cpp", *tmp_path.glob("*.o")]
    subprocess.run(command, cwd=tmp_path, check=True)
    subprocess.run(tmp_path / "a.out", check=True)


def test_the_default_encoder_fits_an_atmega328p(tmp_path):
    needs("avr-gcc")
    flash, ram = encoder_sizes(sample("plain"), tmp_path)
    assert flash <= 14_000
    assert ram <= 128


def test_a_program_on_an_avr_can_read_the_limits(tmp_path):
    needs("simavr")
    (tmp_path / "main.c").write_text(
        '#include <avr/io.h>\n#include <avr/sleep.h>\n#include "p.h"\n'
        "static void put(char c) { while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = (uint8_t)c; }\n"
        "int main(void) {\n"
        "    double sum = p_to_real(p_design.lowest + p_design.highest);\n"
        '    const char *line = sum > -70.5 && sum < -69.5 ? "<01>\\n" : "<00>\\n";\n'
        "    for (UCSR0B = 1 << TXEN0; *line; line++) put(*line);\n"
        "    sleep_cpu();\n"
        "    return 0;\n"
        "}\n"
    )
    assert printed(linked(sample("full"), tmp_path, tmp_path / "main.c")) == [b"\x01"]


def readings_of(design, steps):
    """Those of a loop with a kick, in which every seventh symbol is lost, as in `c/avr.c`."""
    plant, encoder, controller, x = design.plant, design.encoder(), design.controller(), 0.0
    kick = 1 if inner(design).link.one_way else 1e4
    noise = plant.noise.draw(np.random.default_rng(0), steps)
    noise[steps // 2] += kick
    for step, w in enumerate(noise.tolist()):
        yield float(plant.c * x)
        symbol = encoder.encode(plant.c * x)
        if step % 7 == 6:
            encoder.lost()
            symbol = fb.LOST
        x = plant.a * x + plant.b * controller.act(symbol) + w


def on_both(design, folder, readings, *flags):
    needs("avr-gcc")
    needs("simavr")
    needs("cc")
    lines = on_an_avr(design, folder, readings, *flags)
    sources = [path for path in folder.glob("*.c") if "example" not in path.name]
    main = Path(__file__).parent / "c" / "avr.c"
    subprocess.run(["cc", *flags, "-I.", main, *sources], cwd=folder, check=True)
    host = subprocess.check_output(folder / "a.out", text=True).split()
    assert len(host) == len(readings)
    return lines, [bytes.fromhex(line.strip("<>")) for line in host]


@pytest.mark.parametrize(
    ("name", "flags"),
    [(name, ()) for name in ("plain", "triggered", "full", "adaptive", "integral")]
    + [("triggered", ("-DFRAMES",))],
)
def test_a_table_gives_the_hosts_bits_on_an_avr(name, flags, tmp_path):
    design = board(name)
    units = [int(y * inner(design).start[0].per_y) for y in readings_of(design, 300)]
    avr, host = on_both(design, tmp_path, units + [2**62] * 30 + [-(2**62)] * 30, *flags)
    assert avr == host


@pytest.mark.slow
def test_a_bare_bit_follows_the_host_on_an_avr(tmp_path):
    design = board("bare bit")
    avr, host = (
        np.frombuffer(b"".join(lines), [("symbol", "i1"), ("millionths", "<i8")])
        for lines in on_both(design, tmp_path, list(readings_of(design, 20)), "-Wno-conversion")
    )
    np.testing.assert_array_equal(avr["symbol"], host["symbol"])
    # A hundredth of the noise's deviation: the belief's sums have seven digits.
    np.testing.assert_allclose(avr["millionths"], host["millionths"], atol=1e4)
