"""An exported design as an Arduino library, with a sketch for each end."""

from typing import Any

from fewbits.base.checks import shown
from fewbits.base.errors import FewbitsError
from fewbits.coders.table.machine import Machine
from fewbits.deploy.c.one_way import controller_reals
from fewbits.designs.blueprint import Blueprint
from fewbits.model.radio import serial_baud

#: The template of each file that the library adds to the C.
FILES = {
    "library.properties": "library.properties",
    "examples/Sensor/Sensor.ino": "sensor.ino",
    "examples/Controller/Controller.ino": "controller.ino",
}

#: Seconds a step, for a plant that states none.
_PERIOD = 1.0

#: The longest step, in seconds, for micros(): a sketch compares times up to 35 minutes apart.
_LONGEST_IN_MICROS = 600

#: The bytes of RAM that these boards have beside a sketch's constants, buffers and stack.
_UNO, _MEGA = 1250, 7000

_REQUESTS = """\
  static fewbits_slip slip;
  static uint8_t request[FEWBITS_OVERHEAD];
  while (Serial.available()) {
    size_t length = fewbits_slip_take(&slip, Serial.read(), request, sizeof request);
    if (length) fewbits_sender_receive(&sender.link, request, length);
  }
"""

_REPLY = """
  uint8_t request[FEWBITS_OVERHEAD], wrapped[2 * FEWBITS_OVERHEAD + 2];
  size_t length = fewbits_reply(&receiver.link, request);
  if (length) Serial.write(wrapped, fewbits_slip_wrap(request, length, wrapped));
"""


def check(design: Blueprint, prefix: str) -> None:
    """Refuse what the sketches could not be built with."""
    if prefix.lower() in ("arduino", "eeprom"):
        raise FewbitsError(
            f"--prefix {shown(prefix)} would hide a header of Arduino's. Use another."
        )
    if not design.link.one_way and not isinstance(design.start[0], Machine):
        raise FewbitsError(
            "--target arduino has no sketches for the acknowledged coder of a vector plant. "
            "Give --no-acknowledged, or --target c and copy the files beside your own sketch."
        )


def caution(design: Blueprint) -> list[str]:
    """Where the controller's state leaves no room on an Uno."""
    if not design.link.one_way or (size := 4 * controller_reals(design.start[0])) <= _UNO:
        return []
    board = "a Mega" if size <= _MEGA else "a larger board than a Mega,"
    less = " Bare symbols take less than frames with a payload." * design.link.framed
    return [
        f"Warning: the controller keeps {size:,} bytes in RAM on an AVR, and twice that with "
        f"doubles of 8 bytes. It needs {board} or `fewbits controller` on a computer.{less}"
    ]


def values(design: Blueprint, prefix: str) -> dict[str, Any]:
    """What the templates are filled with."""
    link, period = design.link, design.plant.dt or _PERIOD
    clock, ticks = ("micros", 1e6) if period <= _LONGEST_IN_MICROS else ("millis", 1e3)
    shared = {
        "p": prefix,
        "P": prefix.upper(),
        "baud": serial_baud(link.keys.radio),
        "clock": clock,
        "period": round(period * ticks),
        "gappy": "true" if link.one_way and link.send_rate is not None else "false",
    }
    if link.one_way:
        return shared | {
            "outputs": f"{prefix.upper()}_OUTPUTS",
            "inputs": f"{prefix.upper()}_INPUTS",
            "reading": "y",
            "act": f"  {prefix}_tick(&receiver);\n  apply({prefix}_action(&receiver.guess));\n",
            "requests": "",
        }
    return shared | {
        "outputs": 1,
        "inputs": 1,
        "reading": f"{prefix}_from_real(y[0])",
        "act": f"  bool safe = {prefix}_tick(&receiver) == FEWBITS_TIMED_OUT;\n"
        f"  double u = {prefix}_to_real(safe ? {prefix}_safe_action() : "
        f"{prefix}_action(&receiver.guess));\n  apply(&u);\n{_REPLY}",
        "requests": _REQUESTS,
    }
