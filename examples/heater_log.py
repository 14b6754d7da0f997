"""Write heater.csv: a simulated log of a heater, as a stand-in for one of your own."""

from pathlib import Path

import numpy as np

rng, temperature, rows = np.random.default_rng(0), 21.0, ["time (s),heater (%),temperature (C)"]
for second in range(1500):
    heater = (0, 80, 20, 60, 40)[(second + 280) // 300 % 5]
    rows.append(f"{second},{heater},{temperature + 0.1 * rng.normal():.2f}")
    temperature += (21 + 0.5 * heater - temperature) / 120 + 0.03 * rng.normal()
Path("heater.csv").write_text("\n".join(rows) + "\n")
