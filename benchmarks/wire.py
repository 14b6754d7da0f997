"""Our one-way coder against the plain ways, as the tables of the manual.

Usage: python wire.py [DATA], where DATA has sigfox_delivery.csv and segway.json. They are not part
of fewbits, and their rows are skipped without them.
"""

import json
import sys
from pathlib import Path

import fewbits as fb
from fewbits.designs.blueprint import Blueprint
from fewbits.designs.design import blueprint_of
from fewbits.studies.plain import alternatives, packet_bytes, plain

PLANT = fb.Plant(1.2, noise="normal")


def cost(design: Blueprint | fb.Design) -> tuple[float, float]:
    """The cost and the packets a step, on noise that no design was tuned on."""
    design = blueprint_of(design)
    runs = design.simulate(200_000 if design.plant.scalar else 20_000, 5, seed=1)
    return runs.average_cost, runs.send_rate


def bare(name: str, **link: object) -> None:
    """One bit, with and without acknowledgements."""
    ours = cost(fb.design(PLANT, fb.Link(1, acknowledged=False, **link)))[0]
    told = "" if "flip" in link else f"{cost(fb.design(PLANT, fb.Link(1, **link)))[0]:.2f}"
    print(f"| {name} | {ours:.2f} | {told} |", flush=True)


def framed(name: str, design: fb.Design) -> None:
    """Small frames, beside each plain way."""
    ours = blueprint_of(design)
    for each in (ours, *(plain(ours, way) for way in alternatives(ours))):
        found, rate = cost(each)
        way, size = each.loop.policy.name, packet_bytes(each)
        print(f"| {name} | {way} | {size} | {rate:.2f} | {found:.2f} |", flush=True)


def main(data: Path) -> None:
    """Print both tables."""
    bare("Clean")
    bare("10% lost", loss=0.1)
    if (trace := data / "sigfox_delivery.csv").exists():
        bare("A measured Sigfox trace", trace=trace)
    bare("1% of bits flipped", flip=0.01)
    bare("A delay of 1, and 10% lost", delay=1, loss=0.1)
    framed("10% lost", fb.design(PLANT, fb.Link(payload=1, loss=0.1)))
    framed("Two steps late", fb.design(PLANT, fb.Link(payload=1, delay=2)))
    framed("Rate 0.32, 10% lost", fb.design(PLANT, fb.Link(payload=1, loss=0.1, send_rate=0.32)))
    if (path := data / "segway.json").exists():
        robot = fb.Plant(**json.loads(path.read_text()), noise={"std": 0.01})
        framed("Robot, 10% lost", fb.design(robot, fb.Link(payload=2, loss=0.1), fb.Cost(r=0.1)))


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else "."))
