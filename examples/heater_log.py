"""Write heater.csv: a step test of the TCLab emulator, as a stand-in for a log of your own."""

import random
from pathlib import Path

import tclab

random.seed(0)
lab, rows = tclab.TCLabModel(synced=False), ["time (s),heater (%),temperature (C)"]
for second in range(1500):
    lab.update(second)
    power = lab.Q1((0, 80, 20, 60, 40)[(second + 280) // 300 % 5])
    rows.append(f"{second},{power},{lab.T1:.2f}")
Path("heater.csv").write_text("\n".join(rows) + "\n")
