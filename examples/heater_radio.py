"""Hold the TCLab emulator through a stored design's frames, and count what goes on the air.

Usage: python heater_radio.py DESIGN
"""

import random
import sys

import numpy as np
from heater_loop import SECONDS, errors

import fewbits as fb


def over_the_air(design: fb.Design, ambient: float, power: float) -> tuple[np.ndarray, int]:
    """The `errors` where the link loses what the design expects, and the frames that were sent."""
    sender, receiver = fb.Sender(design), fb.Receiver(design)
    luck, frames = random.Random(2), []

    def control(y: float, setpoint: float) -> float:
        if frame := sender.send(y):  # The sensor is never told the setpoint.
            frames.append(frame)
            if luck.random() >= design.link.loss:
                receiver.receive(frame)
        return float(np.ravel(receiver.act(setpoint=setpoint))[0])

    return errors(control, ambient, power), len(frames)


if __name__ == "__main__":
    print("room  heater  overshoot  worst offset  RMS error  frames an hour")
    for room, strength in ((21, 1.0), (16, 0.8), (26, 1.2)):
        run, sent = over_the_air(fb.load(sys.argv[1]), room, strength)
        late = run[:, SECONDS * 2 // 3 :]
        figures = run[0].max(), np.abs(late.mean(axis=1)).max(), np.sqrt(np.mean(late**2))
        print(f"{room:>4}  {strength:>6.0%}", *(f"{x:>11.2f}" for x in figures), f"{sent:>15}")
