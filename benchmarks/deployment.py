"""The table coder on two chips, and the cost of a live link. An argument names a delivery trace."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import fewbits as fb

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from avr import encoder_sizes
from cortex import on_a_cortex
from network import across, faulty, traced

PLANT, STEPS = fb.Plant(1.2, noise="normal"), 160_000
design = fb.design(PLANT, fb.Link(1), policy="table")

if not shutil.which("arm-none-eabi-gcc"):
    print("Skipped: Cortex-M, as arm-none-eabi-gcc is not installed.")
for cpu in ("cortex-m0", "cortex-m4") if shutil.which("arm-none-eabi-gcc") else ():
    with tempfile.TemporaryDirectory() as folder:
        flash, ram, _, counts = on_a_cortex(
            design, Path(folder), cpu, design.simulate(500).states[0]
        )
    calls = ", ".join(
        f"{name} {np.median(each):.0f} (worst {max(each)})" for name, each in counts.items()
    )
    print(f"{cpu}: {flash:,} bytes of flash, {ram} of RAM an end; instructions: {calls}")

if shutil.which("avr-gcc"):
    with tempfile.TemporaryDirectory() as folder:
        flash, ram = encoder_sizes(design, Path(folder))
    print(f"atmega328p: {flash:,} bytes of flash and {ram} of RAM for a whole encoder")

# Of the seeded faults, a lost, a late and a damaged frame each miss their step.
links = {"seeded faults": (faulty(0), fb.Link(1, loss=0.12))}
for path in sys.argv[1:]:
    link = fb.Link(1, trace=path)
    links[Path(path).name] = traced(link.trace), link
for name, (fate, link) in links.items():
    cost = np.mean(
        across(design, fb.Sender(design), fb.Receiver(design), STEPS, fate, back=False) ** 2
    )
    ideal = fb.design(PLANT, link).evaluate().average_cost
    print(
        f"{name}: {cost:.2f} one-way, {ideal:.2f} with ideal acknowledgements; ratio "
        f"{cost / ideal:.2f}"
    )
