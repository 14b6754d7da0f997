"""Close the loop across `fewbits sensor` and `fewbits controller`, around a simulated plant."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np

import fewbits as fb

LOOP, STEPS = Path(__file__).with_name("loop.toml"), 500


def start(*words: object) -> "subprocess.Popen[str]":
    """One of the two processes."""
    command, pipe = [sys.executable, "-m", "fewbits", *map(str, words)], subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, bufsize=1)


def ready(process: "subprocess.Popen[str]") -> str:
    """Wait until a process names its port, and return that."""
    assert process.stderr
    for line in process.stderr:
        if found := re.search(r"UDP (\S+)\.$", line):
            return found[1]
    raise SystemExit("A process did not start.")


plant, rng, states = fb.load(LOOP).plant, np.random.default_rng(0), [0.0]
with start("controller", LOOP, "--udp", 0, "--period", 2, "--json") as controller:
    try:
        with start("sensor", LOOP, "--udp", ready(controller)) as sensor:
            assert controller.stdout
            ready(sensor)
            for _ in range(STEPS):
                print(states[-1], file=sensor.stdin)
                # Until the first frame, the controller has been writing its safe action.
                answers = map(json.loads, controller.stdout)
                u = next(answer for answer in answers if answer["status"] != "timed out")["action"]
                states.append(plant.a * states[-1] + plant.b * u + rng.normal())
    finally:
        controller.terminate()
print(f"{STEPS} steps over UDP: mean x² = {np.mean(np.square(states)):.2f}.")
