"""Hold the TCLab emulator through a program built from heater_ends.c, and through a PI controller.

Usage: python heater_loop.py PROGRAM
"""

import contextlib
import io
import random
import subprocess
import sys
from collections.abc import Callable

import numpy as np
import tclab

SETPOINTS, SECONDS = (50.0, 60.0, 45.0), 1200


def errors(control: Callable[[float, float], float], ambient: float, power: float) -> np.ndarray:
    """The readings less the setpoint from a cold start, one row for each setpoint."""
    random.seed(1)
    with contextlib.redirect_stdout(io.StringIO()):
        lab = tclab.TCLabModel(synced=False)
    # The emulator has no other way to start in another room.
    vars(lab).update(dict.fromkeys(("Ta", "_T1", "_T2", "_H1", "_H2"), ambient))
    lab.P1, found = power * lab.P1, []
    for second, setpoint in enumerate(np.repeat(SETPOINTS, SECONDS).tolist()):
        lab.update(second)
        found.append(lab.T1 - setpoint)
        lab.Q1(control(found[-1] + setpoint, setpoint))
    return np.reshape(found, (len(SETPOINTS), -1))


def through(program: str, ambient: float, power: float, zero: float = 0.0) -> np.ndarray:
    """`errors` under the generated C. `zero` is 0 °C in the units of its log."""
    pipe = subprocess.PIPE
    with subprocess.Popen([program], stdin=pipe, stdout=pipe, text=True) as ends:

        def control(y: float, setpoint: float) -> float:
            print(y + zero, setpoint + zero, file=ends.stdin, flush=True)
            return float(ends.stdout.readline())

        return errors(control, ambient, power)


def pi_controller(gain: float = 7.0, seconds: float = 140.0) -> Callable[[float, float], float]:
    """It sees every reading whole. Its tuning cancels the slow pole, and it cannot wind up."""
    held = 0.0

    def control(y: float, setpoint: float) -> float:
        nonlocal held
        u = min(max(held + gain * (setpoint - y), 0.0), 100.0)
        held += (u - held) / seconds
        return u

    return control


if __name__ == "__main__":
    print("room  heater  controller        overshoot  worst offset  RMS error")
    for room, strength in ((21, 1.0), (16, 0.8), (26, 1.2)):
        runs = {
            "one bit, in C": through(sys.argv[1], room, strength),
            "PI, unlimited": errors(pi_controller(), room, strength),
        }
        for name, run in runs.items():
            late = run[:, SECONDS * 2 // 3 :]
            figures = run[0].max(), np.abs(late.mean(axis=1)).max(), np.sqrt(np.mean(late**2))
            print(f"{room:>4}  {strength:>6.0%}  {name:<14}", *(f"{x:>12.2f}" for x in figures))
