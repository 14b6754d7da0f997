"""Cross-compile exported C for an ATmega328P, and run it under simavr."""

import re
import subprocess
from pathlib import Path

from devices import STRICT
from support import inner

from fewbits.deploy.c.export import export

CHIP = ["-mmcu=atmega328p", "-Os", "-ffunction-sections", "-fdata-sections", "-Wl,--gc-sections"]

_ENCODER = """#include "p.h"
static p_end end;
int main(void)
{
    volatile double y = 0;
    for (p_start(&end);;)
        if (p_encode(&end, p_from_real(y))) p_lost(&end);
}
"""


def linked(design, folder, main, *flags):
    paths = export(inner(design), folder, "p", force=True)
    sources = [path for path in paths if path.suffix == ".c" and "example" not in path.name]
    command = ["avr-gcc", *STRICT, *CHIP, *flags, f"-I{folder}", main, *sources]
    subprocess.run([*command, "-o", folder / "p.elf"], check=True)
    return folder / "p.elf"


def sizes(program):
    """Its bytes of flash, and of RAM without the stack."""
    table = subprocess.check_output(["avr-size", program], text=True)
    code, data, zeroed = map(int, table.splitlines()[1].split()[:3])
    return code + data, data + zeroed


def encoder_sizes(design, folder):
    """Those of a whole program that is a table's encoder."""
    (folder / "size.c").write_text(_ENCODER)
    return sizes(linked(design, folder, folder / "size.c"))


def on_an_avr(design, folder, readings, *flags):
    """What `c/avr.c` prints for these readings, as bytes, one string a line."""
    (folder / "readings.h").write_text(", ".join(map(repr, readings)))
    return printed(linked(design, folder, Path(__file__).parent / "c" / "avr.c", *flags))


def printed(program):
    """The lines of hexadecimal that a program writes to its serial port, each within < and >."""
    command = ["simavr", "-m", "atmega328p", "-f", "16000000", program]
    out = subprocess.check_output(command, stderr=subprocess.STDOUT, text=True, timeout=40)
    return [bytes.fromhex(line) for line in re.findall("<([0-9a-fA-F]*)>", out)]
